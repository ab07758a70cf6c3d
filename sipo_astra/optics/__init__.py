"""How light gets from the projector's pixels to the voxels: geometry only, no bulk arithmetic."""
