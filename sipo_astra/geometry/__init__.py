"""Solids and their signed distances: mending, voxels, outlines and thin features."""
