"""The symmetries of the square grid that a set of views shares."""

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...arrays.grid import centres, vial_mask
from ...device.views import Symmetry
from ...physics.light.beams import Beams, match_views

_SAME, _TURN = np.eye(2, dtype=int), np.array([[0, -1], [1, 0]])
_FLIP = np.diag([-1, 1])
_TURNS = [_SAME, _TURN, -_SAME, -_TURN]
_GROUPS = [
    _TURNS + [turn @ _FLIP for turn in _TURNS],
    _TURNS,
    [_SAME, -_SAME, _FLIP, -_FLIP],
    [_SAME, -_SAME],
    [_SAME, _FLIP],
]
_TILE = 16  # neighbouring orbits read neighbouring columns, which then stay in cache


@lru_cache(maxsize=6)
def symmetry_of(beams: Beams, most: int = 8) -> Symmetry:
    """The largest group, up to `most` elements, under which the views map onto each other."""
    for group in (group for group in _GROUPS if len(group) <= most):
        images = [image for element in group if (image := _view_images(beams, element))]
        if len(images) == len(group):
            break
    else:
        count = len(beams.views)
        group, images = [_SAME], [(np.arange(count), np.zeros(count, bool))]
    pixels = _orbits(beams.n, group)
    row, column = np.divmod(pixels[:, 0], beams.n)
    view_of, mirrored = (np.stack(part, axis=1) for part in zip(*images, strict=True))
    axis = centres(beams.n)
    return Symmetry(pixels, view_of.astype(np.int32), mirrored, axis[column], axis[row])


def _view_images(beams: Beams, element: Array) -> tuple[Array, Array] | None:
    views = beams.views
    moved = np.column_stack([views[:, :2] @ element.T, views[:, 2]])
    same, backwards = match_views(moved, views), match_views(-moved, views)
    mirrored = same < 0
    if beams.medium:  # light has a direction, so only a reflection reverses the columns
        mirrored = np.full(len(views), np.linalg.det(element) < 0)
    image = np.where(mirrored, backwards, same)
    return (image, mirrored) if np.array_equal(np.sort(image), np.arange(len(views))) else None


def _orbits(n: int, group: list[Array]) -> Array:
    inside = np.flatnonzero(vial_mask(n))
    row, column = np.divmod(inside, n)
    doubled = np.stack([2 * column - (n - 1), 2 * row - (n - 1)])
    images = np.stack([[1, n] @ ((element @ doubled + n - 1) // 2) for element in group], axis=1)
    first = images.max(axis=1) == inside
    images = images[first][np.lexsort((column[first] // _TILE, row[first] // _TILE))]
    for element in range(len(group) - 1, 0, -1):
        images[(images[:, :element] == images[:, [element]]).any(axis=1), element] = -1
    return np.ascontiguousarray(images, dtype=np.int32)
