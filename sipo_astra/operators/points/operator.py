"""The dose of patterns at scattered points, on each scenario, and its exact transpose."""

from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...arrays import Array, DeviceArray, length_of, order_of, picked
from ...backends.base import Backend, Sampling
from ..real_optics import RealOptics
from . import splines
from .base import Crop, Field, Patch, Wanted
from .heights import heights_for


@dataclass(frozen=True)
class Placed:
    """Points as a field's kernels read them. They are sorted by patch, and then by cell."""

    patches: Array
    cells: Array
    fractions: Array
    dry: Array  # (point, scenario), or no columns: see `RealOptics.dry`

    def __getitem__(self, which: Array) -> "Placed":
        return Placed(*(picked(array, which) for array in vars(self).values()))

    @property
    def order(self) -> Array:
        return order_of(self.patches.astype(np.int64) << 31 | self.cells)


class PointOperator:
    """Patterns are (row, angle, column), for `rows` alone. Doses are (scenario, point)."""

    def __init__(
        self, backend: Backend, real: RealOptics, field: Field, span: tuple[float, float],
        dtype: type = np.float32,
    ) -> None:  # fmt: skip
        """For points between the heights of `span`. It has none until `at` gives it some."""
        self._backend, self._xp, self._field, self._dtype = backend, backend.xp, field, dtype
        self._heights = heights = heights_for(real, field.blurs_along, span, field.terms)
        self.rows, self._levels = heights.rows, len(heights.of_levels)
        self._shape = (self.rows.stop - self.rows.start, *real.pattern_shape[1:])
        self._plane, whites = field.on(backend, dtype, heights), real.optics.whites
        self._whites = None if whites is None else self._upload(whites[self.rows, None])
        self._weights, self._taps = self._upload(field.weights), self._upload(heights.taps)
        self._scenarios = self._upload(field.scenarios)
        self._samplings: dict[int, Sampling] = {}
        self._wanted: Wanted = {}
        self._real, self.count = real, 0
        self._dry: DeviceArray | None = None

    def place(self, points: Array) -> Placed:
        """Not yet sorted: see `Placed.order`."""
        patch, outer, inner = self._field.locate(points[:, 0], points[:, 1])
        shapes = np.array([[p.outer, p.inner] for p in self._field.patches], np.int32)
        (outer, across), (inner, along) = splines.locate(outer), splines.locate(inner)
        level, up = self._heights.locate(points[:, 2])
        column = outer % shapes[patch, 0] * len(self._taps) * shapes[patch, 1] + inner
        cells = (column * self._levels + level).astype(np.int32)
        dry = self._real.dry(points)
        dry = np.zeros((len(points), 0), bool) if dry is None else np.ascontiguousarray(dry.T)
        return Placed(patch, cells, np.stack([across, along, up], axis=1), dry)

    def at(self, placed: Placed) -> "PointOperator":
        """The same operator, for these points."""
        other, xp = copy(self), self._xp
        other.count, other._samplings, other._wanted = len(placed.cells), {}, {}
        ends = np.searchsorted(placed.patches, np.arange(len(self._field.patches) + 1)).tolist()
        runs = {k: slice(*run) for k, run in enumerate(pairwise(ends)) if run[0] < run[1]}
        cells = placed.cells.copy()
        other._dry = xp.asarray(np.ascontiguousarray(placed.dry.T)) if placed.dry.any() else None
        for index, run in runs.items():
            other._wanted[index], cells[run] = self._cropped(self._field.patches[index], cells[run])
        cells, fractions = xp.asarray(cells), xp.asarray(placed.fractions)
        for index, run in runs.items():
            patch, wanted = self._field.patches[index], other._wanted[index]
            levels = length_of(wanted.levels)
            channel = length_of(wanted.inner) * levels
            starts = np.arange(len(self._taps)) * channel + self._heights.starts
            other._samplings[index] = Sampling(
                patch.outer * len(starts) * channel, len(starts) * channel, levels,
                xp.asarray(starts.astype(np.int32)), self._weights, self._taps, cells,
                fractions, run.start, run.stop,
            )  # fmt: skip
        return other

    def _cropped(self, patch: Patch, cells: Array) -> tuple[Crop, Array]:
        """What these points read of their patch, and their cells in that.

        A crop along `inner` may cost the field a copy of its table, so it has to save half.
        """
        column, level = np.divmod(cells, self._levels)
        row, inner = np.divmod(column, patch.inner)
        used = slice(int(inner.min()), int(inner.max()) + 4)
        crop = Crop(
            used if length_of(used) <= patch.inner // 2 else slice(0, patch.inner),
            slice(int(level.min()), int(level.max() + self._heights.starts.max()) + 4),
        )
        column = row * length_of(crop.inner) + inner - crop.inner.start
        return crop, column * length_of(crop.levels) + level - crop.levels.start

    def new_patterns(self) -> DeviceArray:
        return self._xp.zeros(self._shape, self._dtype)

    def new_dose(self) -> DeviceArray:
        return self._xp.zeros((len(self._scenarios), self.count), self._dtype)

    def dose(self, patterns: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        xp, light = self._xp, patterns if self._whites is None else patterns * self._whites
        channels = xp.empty((len(self._taps), self.count), self._dtype)
        out = self.new_dose() if out is None else out

        def read(patch: int, values: DeviceArray) -> None:
            points = self._samplings[patch]
            self._backend.sample(xp.ascontiguousarray(values).reshape(-1), points, channels)
            own = slice(points.first, points.last)
            xp.matmul(self._scenarios, channels[:, own], out=out[:, own])

        self._plane.forward(light, self._wanted, read)
        if self._dry is not None:
            out[...] = xp.where(self._dry, out[0], out)
        return out

    def on_columns(self, patterns: Array, plane: Array, heights: Array) -> Array:
        """(scenario, column, height), above each (x, y) of `plane`. For the host alone.

        It is many times as quick as the same points one by one.
        """
        from scipy import sparse  # slow to import

        field, count, four = self._field, len(self._taps), np.arange(4)
        patches, outer, inner = field.locate(plane[:, 0], plane[:, 1])
        (outer, across), (inner, along) = splines.locate(outer), splines.locate(inner)
        level, up = self._heights.locate(heights)
        upwards = [
            splines.reading(level + start, up, taps, self._levels).T
            for start, taps in zip(self._heights.starts, self._taps, strict=True)
        ]
        out: Array = np.empty((len(self._scenarios), len(plane), len(heights)), self._dtype)

        def read(index: int, values: Array) -> None:
            own, patch = np.flatnonzero(patches == index), field.patches[index]
            rows = (outer[own, None] + four) % patch.outer * count * patch.inner
            cells = rows[:, :, None] + (inner[own, None] + four)[:, None]
            weights = self._weights[across[own], :, None] * self._weights[along[own], None]
            values = np.ascontiguousarray(values).reshape(-1, self._levels)
            matrix = sparse.csr_array(
                (weights.ravel(), cells.ravel(), 16 * np.arange(len(own) + 1)),
                (len(own), len(values) - (count - 1) * patch.inner),
            )
            channels = [
                matrix @ values[channel * patch.inner :][: matrix.shape[1]] @ upwards[channel]
                for channel in range(count)
            ]
            out[:, own] = np.tensordot(self._scenarios, channels, 1)

        wanted = {
            index: Crop(slice(0, field.patches[index].inner), slice(0, self._levels))
            for index in np.unique(patches).tolist()
        }
        light = patterns if self._whites is None else patterns * self._whites
        self._plane.forward(light, wanted, read)
        return out

    def transposed(self, multipliers: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        xp = self._xp
        if self._dry is not None:
            moved, multipliers = (multipliers * self._dry).sum(axis=0), multipliers * ~self._dry
            multipliers[0] += moved
        channels = xp.empty((len(self._taps), self.count), self._dtype)

        def write(patch: int) -> DeviceArray:
            points = self._samplings[patch]
            own = slice(points.first, points.last)
            xp.matmul(self._scenarios.T, multipliers[:, own], out=channels[:, own])
            values = xp.zeros(points.size, self._dtype)
            self._backend.spread(values, points, channels)
            return values

        out = self.new_patterns() if out is None else out
        self._plane.backward(self._wanted, write, out)
        if self._whites is not None:
            out *= self._whites
        return out

    def _upload(self, array: Array) -> DeviceArray:
        return self._xp.asarray(np.ascontiguousarray(array, self._dtype))
