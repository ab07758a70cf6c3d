"""How light gets from a pixel into the resin, and through it."""
