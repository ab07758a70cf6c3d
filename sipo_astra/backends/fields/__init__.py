"""The dose of real optics at any points: a field on rings or on a grid, and its sampling."""
