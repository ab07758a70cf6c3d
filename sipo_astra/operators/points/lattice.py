"""Values on a lattice, read between its samples."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, DeviceArray, beside, on_host
from ...arrays.runs import runs, span_of
from ...device.base import Backend
from ...device.tables import Sampling
from . import splines


@dataclass(frozen=True, eq=False)
class Lattice:
    values: DeviceArray  # (y, channel, x, z) float32, with four samples or more along each axis
    first: Array  # the (x, y, z) of the first sample
    spacings: tuple[float, float, float]
    backend: Backend

    def at(self, points: Array) -> Array:
        """(channel, point), where the points lie."""
        _, channels, columns, layers = self.values.shape
        backend, xp, row = self.backend, self.backend.xp, channels * columns * layers
        weights = xp.asarray(splines.lagrange().astype(np.float32))
        starts = xp.asarray(np.arange(channels, dtype=np.int32) * np.int32(columns * layers))
        taps, out = xp.stack([weights] * channels), xp.empty((channels, len(points)), np.float32)
        given = xp.asarray(points)

        def read(run: slice) -> None:
            (x, along), (y, across), (z, up) = (self._locate(given[run, k], k) for k in range(3))
            sampling = Sampling(
                size=self.values.size,
                outer=row,
                inner=layers,
                starts=starts,
                plane=weights,
                taps=taps,
                cells=(y * row + x * layers + z).astype(np.int32),
                fractions=np.stack([across, along, up], axis=1),
                first=0,
                last=len(x),
            )
            found = xp.empty((channels, len(x)), np.float32)
            backend.sample(self.values.reshape(-1), sampling, found)
            out[:, run] = found

        backend.each(read, runs(len(points), backend.cached_values))
        return beside(points, out)

    def on(self, x: Array, y: Array, z: Array) -> Array:
        """(channel, z, y, x), at every meeting of these places along each axis."""
        xp, readings = (
            self.backend.xp,
            [self._reading(places, k) for k, places in enumerate((x, y, z))],
        )
        (along, xs), (across, ys), (up, zs) = readings
        values = xp.matmul(along, xp.matmul(self.values[ys, :, xs, zs], up.T))
        values = xp.matmul(across, values.reshape(len(values), -1))
        values = values.reshape(len(y), -1, len(x), len(z)).transpose(1, 3, 0, 2)
        return on_host(values)

    def _reading(self, places: Array, axis: int) -> tuple[DeviceArray, slice]:
        """The (place, sample) weights, for the run of samples that they read."""
        count = self.values.shape[(2, 0, 3)[axis]]
        matrix = splines.reading(*self._locate(places, axis), splines.lagrange(), count)
        used = span_of(matrix.any(axis=0))
        return self.backend.xp.asarray(matrix[:, used].astype(np.float32)), used

    def _locate(self, places: Array, axis: int) -> tuple[Array, Array]:
        count = self.values.shape[(2, 0, 3)[axis]]
        return splines.locate(
            ((places - self.first[axis]) / self.spacings[axis]).clip(1, count - 2.001)
        )
