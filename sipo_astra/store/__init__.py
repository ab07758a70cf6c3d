"""Results and checkpoints in HDF5, and the folder that holds them. docs/formats.md has the layout."""
