"""A quicker `Solid.contains`, for a mesh that is asked about millions of points."""

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_of
from ..device.compiling import kernel
from ..formats.triangles import boxes
from .solid import Solid

_CELLS_A_TRIANGLE, _MOST_CELLS = 64, 1 << 24
_OUTSIDE, _INSIDE, _TOUCHED = 0, 1, 2
_SLACK = 0.01  # cells, for rounding


class Occupancy:
    """A grid of cells. One that no triangle's box touches lies wholly inside or outside."""

    def __init__(self, solid: Solid) -> None:
        low, high = boxes(solid.triangles)
        box = box_of(solid.triangles)
        sides = box[1] - box[0]
        sides = np.maximum(sides, 0.01 * sides.max() + 1e-9)
        size = (sides.prod() / min(_MOST_CELLS, _CELLS_A_TRIANGLE * len(low))) ** (1 / 3)
        # Long, slanting triangles have large boxes.
        while ((high - low) / size + 1).prod(axis=1).sum() > 8 * max(_MOST_CELLS, len(low)):
            size *= 2
        self._solid, self._size, self._corner = solid, size, box[0] - 1.5 * size
        first = ((low - self._corner) / size - _SLACK).astype(np.int32)
        last = ((high - self._corner) / size + _SLACK).astype(np.int32)
        self._cells = cells = np.zeros(box_of(last)[1] + 2, np.uint8)  # (x, y, z)
        _touch(first, last, cells)
        cells[..., -1] = _TOUCHED  # so that each run of clear cells is upright, and takes one test
        is_clear = cells.ravel() != _TOUCHED
        edges = np.flatnonzero(is_clear[1:] != is_clear[:-1]) + 1
        places = np.stack(np.unravel_index(edges[1::2], cells.shape), axis=1)
        kinds = np.full(len(edges) + 1, _TOUCHED, np.uint8)
        kinds[0], kinds[2::2] = _OUTSIDE, solid.contains(self._corner + (places + 0.5) * size)
        cells.ravel()[:] = kinds.repeat(np.diff(edges, prepend=0, append=cells.size))

    def contains(self, points: Array) -> Array:
        kinds, at = np.zeros(len(points), np.uint8), np.ascontiguousarray(points, np.float32)
        _look_up(at, self._corner, self._size, self._cells, kinds)
        unsure = np.flatnonzero(kinds == _TOUCHED)
        kinds[unsure] = self._solid.contains(points.take(unsure, axis=0))
        return kinds == _INSIDE


@kernel(nogil=True, _nrt=False)
def _touch(first: Array, last: Array, cells: Array) -> None:
    for k in range(len(first)):
        for x in range(first[k, 0], last[k, 0] + 1):
            for y in range(first[k, 1], last[k, 1] + 1):
                for z in range(first[k, 2], last[k, 2] + 1):
                    cells[x, y, z] = _TOUCHED


@kernel(nogil=True, _nrt=False, error_model="numpy")
def _look_up(points: Array, corner: Array, size: float, cells: Array, kinds: Array) -> None:
    (width, depth, height), scale = cells.shape, 1 / size
    for k in range(len(points)):
        x, y = (points[k, 0] - corner[0]) * scale, (points[k, 1] - corner[1]) * scale
        z = (points[k, 2] - corner[2]) * scale
        if 0 <= x < width and 0 <= y < depth and 0 <= z < height:
            kinds[k] = cells[int(x), int(y), int(z)]
