"""The Python interface. The command is a thin layer over it."""
