"""The processes of a run: ranks, signals, memory and progress."""
