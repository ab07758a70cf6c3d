"""Photographs and films, as the light that the camera saw."""
