"""The linear program with limits around the true surface, and its solver."""
