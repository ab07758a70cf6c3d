"""The schedule for limits at points around the real surface."""
