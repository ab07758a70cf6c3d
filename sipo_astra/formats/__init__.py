"""One reader for each kind of file. None of them trusts a size that a file claims."""
