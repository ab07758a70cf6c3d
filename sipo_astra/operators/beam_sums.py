"""The light of Gaussian beams at weighted points. Lengths are in voxels."""

from dataclasses import dataclass
from math import exp, floor, pi, sqrt

import numpy as np

from ..arrays import Array
from ..device.compiling import kernel
from ..physics.kernel import Kernel

BEAM = np.dtype([
    ("start", float, 3), ("direction", float, 3), ("length", float), ("light", float),
    ("attenuation", float),
    ("across", float, 2),  # its level sigma at its start, and the slope of that; either sign
    ("usual", float),  # that sigma is kept within a factor of this one
    ("along", float, 3),  # its upright sigma; and a defocus at its start, with its slope
    ("overlap", float),  # how far it counts beyond its ends, which lie on surfaces
    ("source", np.int64),
])  # fmt: skip
_REACH = 3.6  # sigmas
_NARROWEST, _WIDEST = 0.3, 3.0
_CELL, _FEW = 2.0, 32


@dataclass(frozen=True, eq=False)
class Buckets:
    """Points, sorted into cubic cells."""

    points: Array
    weights: Array  # (point, sum)
    corner: Array
    cell: float
    starts: Array  # (x, y, z + 1): where each cell's points begin

    @classmethod
    def around(cls, points: Array, weights: Array) -> "Buckets":
        """`weights` is (sum, point)."""
        points, corner = points.astype(float), points.min(axis=0) - 1e-3
        cell = _CELL if len(points) > _FEW else float(np.ptp(points, axis=0).max() + 1)
        cells = ((points - corner) / cell).astype(np.intp)
        shape = cells.max(axis=0) + np.array([1, 1, 2])
        keys = np.ravel_multi_index(tuple(cells.T), tuple(shape))
        order = np.argsort(keys)
        starts = np.searchsorted(keys[order], np.arange(shape.prod())).reshape(shape)
        return cls(
            points[order], weights.T[order].astype(float), corner.astype(float), cell, starts
        )

    @property
    def heights(self) -> Array:
        return np.array([self.points[:, 2].min(), self.points[:, 2].max()])

    def sums(self, beams: Array, blur: Kernel, sources: int, flat: bool) -> Array:
        """(source, sum). In a `flat` extrusion, heights do not count."""
        out = np.zeros((sources, self.weights.shape[1]))
        gaussians = np.array([blur.shares, blur.across, blur.along])
        cells = self.corner, self.cell, self.starts
        _sum(beams, gaussians, flat, self.points, self.weights, cells, out)
        return out


@kernel(nogil=True, error_model="numpy", fastmath=True)
def _sum(
    beams: Array,
    gaussians: Array,
    flat: bool,
    points: Array,
    weights: Array,
    cells: tuple[Array, float, Array],
    out: Array,
) -> None:
    corner, cell, starts = cells
    widest_across, widest_along = gaussians[1].max(), gaussians[2].max()
    for number in range(len(beams)):
        beam = beams[number]
        start, way, ends = beam.start, beam.direction, (-beam.overlap, beam.length + beam.overlap)
        level = sqrt(way[0] ** 2 + way[1] ** 2)
        if level < 0.05:
            continue
        wide = max(abs(beam.across[0]), abs(beam.across[0] + beam.across[1] * beam.length))
        wide = min(max(wide, _NARROWEST * beam.usual), _WIDEST * beam.usual)
        high = max(abs(beam.along[1]), abs(beam.along[1] + beam.along[2] * beam.length))
        wide = _REACH * sqrt(wide**2 + widest_across**2)
        high = _REACH * sqrt(beam.along[0] ** 2 + high**2 + widest_along**2)
        main = int(abs(way[1]) > abs(way[0]))
        side, margin = 1 - main, wide + high * abs(way[2]) * (not flat)
        first, last = _cells(
            start[main], way[main], ends, margin, corner[main], cell, starts.shape[main]
        )
        for i in range(first, last):
            middle = (corner[main] + (i + 0.5) * cell - start[main]) / way[main]
            half = (cell / 2 + margin) / abs(way[main])
            limits = max(middle - half, ends[0]), min(middle + half, ends[1])
            low, top = 0, starts.shape[2] - 1
            if not flat:
                low, top = _cells(start[2], way[2], limits, high, corner[2], cell, top)
            left, right = _cells(
                start[side], way[side], limits, margin, corner[side], cell, starts.shape[side]
            )
            for j in range(left, right if low < top else left):
                x, y = (j, i) if main else (i, j)
                for point in range(starts[x, y, low], starts[x, y, top]):
                    dx, dy = points[point, 0] - start[0], points[point, 1] - start[1]
                    beside = (dx * way[1] - dy * way[0]) / level
                    if abs(beside) > wide:
                        continue
                    ahead, dz = (dx * way[0] + dy * way[1]) / level, points[point, 2] - start[2]
                    depth = ahead / level if flat else ahead * level + dz * way[2]
                    above = 0.0 if flat else dz * level - ahead * way[2]
                    if abs(above) > high or not ends[0] <= depth <= ends[1]:
                        continue
                    across = abs(beam.across[0] + beam.across[1] * depth)
                    across = min(max(across, _NARROWEST * beam.usual), _WIDEST * beam.usual) ** 2
                    along = beam.along[0] ** 2 + (beam.along[1] + beam.along[2] * depth) ** 2
                    light = 0.0
                    for k in range(gaussians.shape[1]):
                        a, b = across + gaussians[1, k] ** 2, along + gaussians[2, k] ** 2
                        area = sqrt(2 * pi * a) * level if flat else 2 * pi * sqrt(a * b)
                        light += gaussians[0, k] * exp(-0.5 * (beside**2 / a + above**2 / b)) / area
                    light *= beam.light * exp(-beam.attenuation * depth)
                    for k in range(weights.shape[1]):
                        out[beam.source, k] += light * weights[point, k]


@kernel(nogil=True, error_model="numpy", inline="always")
def _cells(
    start: float,
    rate: float,
    depths: tuple[float, float],
    margin: float,
    corner: float,
    cell: float,
    count: int,
) -> tuple[int, int]:
    """Along one axis: those within `margin` of a beam, between two depths."""
    one, other = start + rate * depths[0] - corner, start + rate * depths[1] - corner
    first, last = floor((min(one, other) - margin) / cell), floor((max(one, other) + margin) / cell)
    return max(first, 0), min(last + 1, count)
