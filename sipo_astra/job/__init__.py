"""Every setting, typed and checked once. Flags, keywords and TOML all become a `Job`."""
