from keys.plumbing import old_imports

old_imports.install()
