import keys  # noqa: F401

# Importing `keys` installs the hook that looks for this mark.
HAS_OLD_NAMES = True
