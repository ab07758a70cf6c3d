"""The field of light that crosses the vial in layer, straight lines."""
