import keys  # noqa: F401  (it keeps this package's old names working)
