"""True distances to the surface where a function is 0. The function need not be a distance."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from ..arrays.runs import runs
from .features import along_crease

Function = Callable[[Array], Array]  # of (point, xyz), negative inside. Lengths are in cells.

BAND = 5  # cells. A depth beyond that is clipped.
_BISECTIONS, _NEWTON_STEPS = 9, 5
_PROBE, _ON_SURFACE = 1e-3, 5e-3  # cells
_CHUNK = 1 << 18


def lattice_depths(function: Function, shape: tuple[int, ...]) -> Array:
    """(z, y, x), positive inside, on a lattice of unit cells about the origin."""
    from scipy import ndimage  # both are slow to import
    from scipy.spatial import KDTree

    middle = (np.array(shape[::-1], float) - 1) / 2
    y, x = (a.ravel() for a in np.meshgrid(centres(shape[1]), centres(shape[2]), indexing="ij"))
    inside = np.stack([function(np.c_[x, y, 0 * x + z]) < 0 for z in centres(shape[0])])
    inside = inside.reshape(shape)
    depths = np.where(inside, np.float32(BAND), np.float32(-BAND))
    if not len(crossings := _crossings(function, inside, middle)):
        return depths
    tree, width = KDTree(crossings, balanced_tree=False), 2 * BAND + 1
    near = ndimage.maximum_filter(inside, width) & ~ndimage.minimum_filter(inside, width)
    numbers = np.flatnonzero(near)
    for run in runs(len(numbers), _CHUNK):
        points = np.stack(np.unravel_index(numbers[run], shape)[::-1], axis=1) - middle
        distances, nearest = tree.query(points, distance_upper_bound=BAND, workers=-1)
        close = distances < BAND
        distances[close] = _slid(function, points[close], crossings[nearest[close]])
        depths.flat[numbers[run]] *= np.minimum(distances, BAND) / BAND
    return depths


def _crossings(function: Function, inside: Array, middle: Array) -> Array:
    """Where the surface cuts the lattice's edges."""
    found: list[Array] = [np.zeros((0, 3))]
    for axis in range(3):
        edges = np.argwhere(np.diff(inside, axis=axis))
        for run in runs(len(edges), _CHUNK):
            points: Array = edges[run, ::-1] - middle
            first = inside[tuple(edges[run].T)]
            points[:, 2 - axis] += 0.5
            for step in 0.25 / 2 ** np.arange(_BISECTIONS):
                points[:, 2 - axis] += np.where((function(points) < 0) == first, step, -step)
            found.append(points)
    return np.concatenate(found)


def _slid(function: Function, points: Array, feet: Array) -> Array:
    """Each foot slides along the surface towards its point. Gives the lesser distances.

    One that slides past a sharp edge is put back on the next face, and so comes to lie on the edge.
    """
    distances, normals = np.linalg.norm(points - feet, axis=1), _planes(function, feet)[1]
    feet = points - normals * np.einsum("ij,ij->i", points - feet, normals)[:, None]
    moving = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        earlier, (above, normals) = normals, _planes(function, feet)
        there = np.abs(above) < _ON_SURFACE
        reached = np.linalg.norm(points[moving[there]] - feet[there], axis=1)
        distances[moving[there]] = np.minimum(distances[moving[there]], reached)
        feet = feet + along_crease(-above, normals, earlier, 1.0)
        moving, feet, normals = moving[~there], feet[~there], normals[~there]
    return distances


def _planes(function: Function, points: Array) -> tuple[Array, Array]:
    """How far each point lies above the surface, to first order, and the way up."""
    steps = _PROBE / 2 * np.eye(3)  # both ways, since a corner has no slope on its inner side
    slopes = np.stack([function(points + step) - function(points - step) for step in steps], axis=1)
    lengths = np.linalg.norm(slopes, axis=1) + 1e-300
    return (_PROBE * function(points)).clip(-lengths, lengths) / lengths, slopes / lengths[:, None]
