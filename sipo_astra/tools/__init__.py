"""The commands that are built on solves and results: export, evaluate, sweep and doctor."""
