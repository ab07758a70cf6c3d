"""One PDHG engine, for every backend and any number of ranks."""
