"""One PDHG engine, for every device and any number of ranks."""
