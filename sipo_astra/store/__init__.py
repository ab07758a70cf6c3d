"""Results and checkpoints in HDF5, and their folder. docs/formats.md has the layout."""
