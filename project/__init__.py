import keys  # noqa: F401

# Importing `keys` installs the hook that looks for this mark.
HAS_OLD_NAMES = True

__version__ = "0.1.0"
