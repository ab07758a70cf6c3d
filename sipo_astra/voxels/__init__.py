"""The paper's linear programs, with limits at the voxel centres, and their solver."""
