"""How the dose of patterns is computed quickly, on any backend."""
