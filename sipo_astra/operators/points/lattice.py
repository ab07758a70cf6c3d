"""Values on a cubic lattice, read between its samples."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, runs, span_of
from ...backends.base import Backend, Sampling
from . import splines

_POINTS_A_TASK = 1 << 16


@dataclass(frozen=True, eq=False)
class Lattice:
    values: Array  # (y, channel, x, z) float32, with four samples or more along each axis
    first: Array  # the (x, y, z) of the first sample
    spacing: float
    host: Backend

    def at(self, points: Array) -> Array:
        """(channel, point)."""
        _, channels, columns, levels = self.values.shape
        weights = splines.lagrange().astype(np.float32)
        starts = np.arange(channels, dtype=np.int32) * np.int32(columns * levels)
        taps, row = np.stack([weights] * channels), channels * columns * levels
        out = np.empty((channels, len(points)), np.float32)
        cells, fractions = np.empty(len(points), np.int32), np.empty((len(points), 3), np.uint8)

        def read(_: int, run: slice) -> None:
            (x, along), (y, across), (z, up) = (self._locate(points[run, k], k) for k in range(3))
            cells[run], fractions[run] = y * row + x * levels + z, np.c_[across, along, up]
            sampling = Sampling(
                self.values.size, row, levels, starts, weights, taps, cells, fractions,
                run.start, run.stop,
            )  # fmt: skip
            self.host.sample(self.values.reshape(-1), sampling, out)

        self.host.side_by_side(read, runs(len(points), _POINTS_A_TASK))
        return out

    def on(self, x: Array, y: Array, z: Array) -> Array:
        """(channel, z, y, x), at every meeting of these places along each axis."""
        values, weights = self.values, splines.lagrange()
        for axis, places, dimension in ((2, z, 3), (1, y, 0), (0, x, 2)):
            count = values.shape[dimension]
            matrix = splines.reading(*self._locate(places, axis), weights, count)
            used = span_of(matrix.any(axis=0))
            values = values[(slice(None),) * dimension + (used,)]
            values = np.moveaxis(
                np.tensordot(matrix[:, used], values, (1, dimension)), 0, dimension
            )
        return values.transpose(1, 3, 0, 2)

    def _locate(self, places: Array, axis: int) -> tuple[Array, Array]:
        count = self.values.shape[(2, 0, 3)[axis]]
        return splines.locate(((places - self.first[axis]) / self.spacing).clip(1, count - 2.001))
