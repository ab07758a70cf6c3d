"""The middles of walls, struts, gaps and channels that are too thin for the tolerance to see.

A middle is a place from which the depth rises in no direction. Along the inside of a sharp edge it
does rise, so an edge has none.
"""

import numpy as np

from ..arrays import Array, connected, dots, numbers_of, picked
from .shapes import Shape

_STEPS = 0.45 * 0.62 ** np.arange(8)  # of the climb, in the greatest depth that is thin
_PROBE, _PROBES = 0.08, 4  # voxels, and how many
_LEVEL = 0.2  # the steepest rise along a middle: that of a wedge of 23 degrees
_NEAR_MISS = 0.9
_CREASE = 0.9  # two faces whose cosine is under this meet in a crease
_BESIDE, _ACROSS = 0.4, 0.04  # voxels


def middles(shape: Shape, seeds: Array, depths: Array, inward: Array, thin: float) -> Array:
    """Those that some seeds climb to, if they lie less deep than `thin`."""
    # Few seeds fall within a very thin feature, so those beside the surface also step across it.
    near = np.flatnonzero(np.abs(depths) < _BESIDE)
    way = (depths + np.sign(depths) * _ACROSS)[near]
    across = picked(seeds, near) - picked(inward, near) * way[:, None]
    given, stepped = (seeds, depths, inward), (across, *shape.depth(across, 2 * thin))
    seeds, depths, inward = map(np.concatenate, zip(given, stepped, strict=True))
    within = np.flatnonzero((np.abs(depths) < thin) & (depths != 0))
    points, sides = picked(seeds, within), np.sign(depths[within])[:, None]
    ways, reach = picked(inward, within) * sides, 2 * thin

    def climb(points: Array) -> tuple[Array, Array]:
        depths, inward = shape.depth(points, reach)
        return depths * sides[:, 0], inward * sides

    # In a thick body, a straight step is all gain.
    ends, enough = (
        points + ways * (1.2 * thin - np.abs(depths[within]))[:, None],
        _NEAR_MISS * 1.2 * thin,
    )
    kept = shape.depth(ends, 1.001 * enough)[0] * sides[:, 0] < enough
    for step in (_STEPS * thin).astype("f"):
        kept = numbers_of(kept)
        points, sides = picked(points, kept) + step * picked(ways, kept), picked(sides, kept)
        heights, ways = climb(points)
        kept = heights < thin
    kept = numbers_of(kept & (heights > 0))
    points, sides, rise = (picked(array, kept) for array in (points, sides, ways))
    # The steepest rise is the shortest mean of the gradients around a point.
    for _ in range(_PROBES):
        length = np.maximum(np.sqrt(dots(rise, rise))[:, None], 1e-6)
        change = climb(points + rise * (np.float32(_PROBE) / length))[1] - rise
        share = -dots(rise, change) / np.maximum(dots(change, change), 1e-9)
        rise = rise + share.clip(0, 1)[:, None] * change
    return picked(points, np.sqrt(dots(rise, rise)) < _LEVEL)


def along_crease(way: Array, normals: Array, earlier: Array, most: float) -> Array:
    """The move that goes so far along these normals. In a crease, it keeps to the earlier plane."""
    cosine = dots(normals, earlier)
    sideways = normals - cosine[:, None] * earlier
    sine = np.sqrt(np.maximum(1 - cosine * cosine, 1e-6))
    length = np.clip(way / sine, -most, most) / sine
    return np.where(cosine[:, None] < _CREASE, sideways * length[:, None], normals * way[:, None])


def clusters(points: Array, width: float) -> Array:
    """A number for each point, shared by those that chains of neighbouring cells join."""
    from scipy.spatial import KDTree  # slow to import

    cells, of_point = np.unique(np.floor(points / width), axis=0, return_inverse=True)
    pairs = KDTree(cells).query_pairs(1.8, output_type="ndarray")
    return connected(pairs[:, 0], pairs[:, 1], len(cells))[of_point.ravel()]
