"""Limits where the resin ends at a wall or an insert. The dose is often worst there."""

from math import ceil

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from .sampling import Domain, Sample

_ROUNDING = 0.01  # voxels from the border


def on_borders(domain: Domain, heights: Array, spacing: float) -> Sample:
    """Where the lines of a square lattice leave the resin, at each of these heights."""
    axis = (centres(2 * ceil(domain.radius / spacing) + 1) * spacing).astype("f")
    z, y, x = np.meshgrid(heights.astype("f"), axis, axis, indexing="ij")
    lattice = np.stack([x, y, z], axis=3)
    is_wet = np.reshape(
        domain.host.each(domain.holds, list(lattice.reshape(len(z), -1, 3))), x.shape
    )
    wet, dry = [], []
    for one, other in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[:, :, 1:], np.s_[:, :, :-1])):
        for near, far in ((one, other), (other, one)):
            leaves = is_wet[near] & ~is_wet[far]
            wet.append(lattice[near][leaves])
            dry.append(lattice[far][leaves])
    points, way = np.concatenate(wet), np.concatenate(dry) - np.concatenate(wet)
    while np.abs(way).max(initial=0) > _ROUNDING:
        way /= 2
        points += way * domain.holds(points + way)[:, None]
    return domain.limited(domain.backend.xp.asarray(points))
