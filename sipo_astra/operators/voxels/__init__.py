"""The dose at the voxel centres, for the paper's formulations."""
