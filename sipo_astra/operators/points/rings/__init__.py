"""The field of light that crosses the vial in level, straight lines."""
