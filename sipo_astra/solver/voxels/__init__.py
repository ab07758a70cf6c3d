"""The schedule for limits at the voxel centres: which slices to iterate, and towards what."""
