"""Bodies, channels and cavities of a solid on a lattice.

Solid cells that share a corner are joined, and empty ones only if they share a face.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..device.compiling import kernel

_OFFSETS = np.argwhere(np.ones((3, 3, 3))) - 1
_STEPS = np.abs(_OFFSETS[:, None] - _OFFSETS)
_AWAY = np.abs(_OFFSETS).sum(axis=1)


def _bits(chosen: Array) -> Array:
    return (chosen.astype(np.int64) << np.arange(27)).sum(axis=-1)


_BY_CORNER, _BY_FACE = _bits(_STEPS.max(axis=2) <= 1), _bits(_STEPS.sum(axis=2) <= 1)
_AROUND, _FACES_AND_EDGES, _FACES = (int(_bits((_AWAY > 0) & (k >= _AWAY))) for k in (3, 2, 1))


class Counts(NamedTuple):
    bodies: int
    channels: int  # ways through, which a thread could take
    cavities: int


def counts_of(solid: Array, bodies: int | None = None) -> Counts:
    """The lattice's border must be empty. The `bodies` may have been counted already."""
    from scipy import ndimage  # slow to import

    bodies = int(ndimage.label(solid, np.ones((3, 3, 3)))[1]) if bodies is None else bodies
    cavities = ndimage.label(~solid)[1] - 1
    return Counts(bodies, bodies + cavities - euler_number(solid), cavities)


def euler_number(solid: Array) -> int:
    """The corners, less the edges, plus the faces, less the cubes, of the solid cells' union."""
    pieces = [(np.pad(solid, 1), -1)]
    for axis in range(3):
        low, high = ((slice(None),) * axis + (run,) for run in (slice(-1), slice(1, None)))
        pieces += [(own[low] | own[high], -sign) for own, sign in pieces]
    return sum(sign * int(np.count_nonzero(own)) for own, sign in pieces)


def warped(solid: Array, goal: Array, depths: Array) -> Array:
    """`solid`, brought as near to `goal` as it can be with the same bodies, channels and cavities.

    The cells nearest its surface go first, so what still differs lies in the middle of features.
    """
    cells, found = np.flatnonzero(solid != goal), solid.copy()
    cells = cells[np.argsort(np.abs(depths.ravel()[cells]), kind="stable")]
    _warp(found.ravel(), cells, _OFFSETS @ np.array(found.strides), _BY_CORNER, _BY_FACE)
    return found


@kernel(nogil=True)
def _groups(cells: int, touching: int, neighbours: Array) -> int:
    """How many groups of these cells, given as bits, have one of those that are `touching`."""
    count = 0
    while cells & touching:
        seeds = cells & touching
        group, before = seeds & -seeds, 0
        while group != before:
            before = group
            for k in range(27):
                group |= neighbours[k] & cells & -(before >> k & 1)
        cells, count = cells & ~group, count + 1
    return count


@kernel(nogil=True)
def _warp(solid: Array, cells: Array, steps: Array, by_corner: Array, by_face: Array) -> None:
    """Flip each cell that is simple: one solid group lies around it, and one empty one."""
    count, before = len(cells), -1
    while count != before:
        before, count = count, 0
        for cell in cells[:before]:
            around = 0
            for k in range(27):
                around |= int(solid[cell + steps[k]]) << k
            if (
                _groups(around & _AROUND, _AROUND, by_corner) == 1
                and _groups(~around & _FACES_AND_EDGES, _FACES, by_face) == 1
            ):
                solid[cell] = not solid[cell]
            else:
                cells[count], count = cell, count + 1
