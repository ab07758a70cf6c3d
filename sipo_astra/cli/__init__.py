"""The `sipo` command. It imports nothing heavy until a command runs."""
