"""One field's dose at scattered points, and its exact transpose."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray, on_host
from ...arrays.picking import picked
from ...arrays.runs import even_runs, length_of, runs
from ...device.base import Backend
from ...device.tables import Sampling, SparseRows
from ...errors import InputError
from . import splines
from .base import Crop, Field, Patch, Span, Wanted

MOST_SAMPLES = 1 << 31  # in a patch, since the kernels number them in 32 bits
_Part = tuple[slice, Sampling]  # some points, and how they alone are read


@dataclass(frozen=True)
class Located:
    """Points as a field's kernels read them."""

    patches: Array
    cells: Array
    fractions: Array

    def __getitem__(self, which: Array) -> "Located":
        return Located(*(picked(array, which) for array in vars(self).values()))


class Reading:
    """Patterns are (row, angle, column), for `rows` alone. Doses are (scenario, point)."""

    def __init__(self, field: Field, span: Span, backend: Backend, dtype: type) -> None:
        self._backend, self._xp, self.field, self._dtype = backend, backend.xp, field, dtype
        self._plane = field.between(span, backend, dtype)
        self._heights, self.rows = self._plane.heights, self._plane.rows
        self._layers = len(self._heights.of_layers)
        self._weights, self._taps, self._scenarios = (
            self._xp.asarray(np.ascontiguousarray(table, dtype))
            for table in (field.weights, self._heights.taps, field.scenarios)
        )
        self._outers, self._inners = self._xp.asarray(
            np.array([(patch.outer, patch.inner) for patch in field.patches], np.int32).T.copy()
        )
        largest = max(patch.outer * patch.inner for patch in field.patches)
        if largest * len(self._taps) * self._layers >= MOST_SAMPLES:
            raise InputError("voxel_size: even a slab of this grid is too large; use larger voxels")
        self._quick = cache(lambda: Reading(field.quick, span, backend, dtype))  # its copies' too
        self._parts: dict[int, list[_Part]] = {}
        self._wanted: Wanted = {}
        # A field of one patch leaves the threads idle, so they share its points.
        self._shares = backend.workers if len(field.patches) == 1 else 1

    def place(self, points: Array) -> Located:
        parts = self._backend.in_parts(lambda part: self._place(points[part]), points)
        columns = zip(
            *(vars(located).values() for located in parts or [self._place(points)]), strict=True
        )
        return Located(*map(np.concatenate, columns))

    def _place(self, points: Array) -> Located:
        patch, outer, inner = self.field.locate(points[:, 0], points[:, 1])
        (outer, across), (inner, along) = splines.locate(outer), splines.locate(inner)
        layer, up = self._heights.locate(points[:, 2])
        column = outer % self._outers[patch] * len(self._taps) * self._inners[patch] + inner
        cells = (column * self._layers + layer).astype(np.int32)
        return Located(patch, cells, np.stack([across, along, up], axis=1))

    def at(self, placed: Located) -> "Reading":
        """The same, for these points. They are sorted by patch."""
        other, xp, cells = copy(self), self._xp, placed.cells.copy()
        crops: Wanted = {}
        numbers = xp.arange(len(self.field.patches) + 1, dtype=placed.patches.dtype)
        ends = np.searchsorted(placed.patches, numbers).tolist()
        of_patch = {k: slice(*run) for k, run in enumerate(pairwise(ends)) if run[0] < run[1]}

        def crop(index: int) -> None:
            run = of_patch[index]
            crops[index], cells[run] = self._cropped(self.field.patches[index], cells[run])

        self._backend.each(crop, list(of_patch))
        other._parts, other._wanted = {}, dict(sorted(crops.items()))
        for index, run in of_patch.items():
            patch, wanted = self.field.patches[index], other._wanted[index]
            layers = length_of(wanted.layers)
            channel = length_of(wanted.inner) * layers
            starts = np.arange(len(self._taps)) * channel + self._heights.starts
            whole = Sampling(
                size=patch.outer * len(starts) * channel,
                outer=len(starts) * channel,
                inner=layers,
                starts=xp.asarray(starts.astype(np.int32)),
                plane=self._weights,
                taps=self._taps,
                cells=cells,
                fractions=placed.fractions,
                first=run.start,
                last=run.stop,
            )
            other._parts[index] = self._in_parts(whole)
        return other

    def quick(self, points: Array) -> "Reading":
        """Of the field's quick likeness, for the points that it is at."""
        if self.field.quick is self.field:
            return self
        return self._quick().at(self._quick().place(points))

    def dose(self, patterns: DeviceArray, out: DeviceArray, add: bool) -> None:
        xp = self._xp

        def read(patch: int, values: DeviceArray) -> None:
            flat = xp.ascontiguousarray(values).reshape(-1)

            def sample(_: int, part: _Part) -> None:
                numbers, points = part
                channels = xp.empty((len(self._taps), points.last), self._dtype)
                self._backend.sample(flat, points, channels)
                if add:
                    out[:, numbers] += self._mixed(channels)
                else:
                    self._mixed(channels, out[:, numbers])

            self._share_out(sample, patch)

        self._plane.forward(patterns, self._wanted, read)

    def transposed(self, multipliers: DeviceArray, out: DeviceArray) -> None:
        def write(patch: int, room: DeviceArray) -> None:
            total = room.reshape(self._parts[patch][0][1].size)
            total.fill(0)
            values = [total, *(self._xp.zeros_like(total) for _ in range(self._shares - 1))]

            def spread(worker: int, part: _Part) -> None:
                channels = self._backend.matmul(self._scenarios.T, multipliers[:, part[0]])
                self._backend.spread(values[worker], part[1], channels)

            self._share_out(spread, patch)
            for other in values[1:]:
                total += other

        self._plane.backward(self._wanted, write, out)

    def _mixed(self, channels: DeviceArray, out: DeviceArray = None) -> DeviceArray:
        multiply = self._xp.multiply if len(channels) == 1 else self._backend.matmul
        return multiply(self._scenarios, channels, out=out)

    def _share_out(self, work: Callable[[int, _Part], None], patch: int) -> None:
        if self._shares > 1:
            return self._backend.side_by_side(work, self._parts[patch])
        for part in self._parts[patch]:
            work(0, part)

    def _in_parts(self, whole: Sampling) -> list[_Part]:
        """Each is small enough to cache, and the threads have as many each."""
        count, cells, fractions = whole.last - whole.first, whole.cells, whole.fractions
        each = ceil(count * len(self._taps) / (self._backend.cached_values * self._shares))
        parts = even_runs(count, each * self._shares)
        parts = [slice(whole.first + part.start, whole.first + part.stop) for part in parts]
        return [
            (
                part,
                whole._replace(
                    cells=cells[part], fractions=fractions[part], first=0, last=length_of(part)
                ),
            )
            for part in parts
        ]

    def _cropped(self, patch: Patch, cells: Array) -> tuple[Crop, Array]:
        """What these points read of their patch, and their cells in that.

        A crop along `inner` may cost the field a copy of its table, so it has to save half.
        """
        column, layer = np.divmod(cells, self._layers)
        row, inner = np.divmod(column, patch.inner)
        first, last, low, high = np.stack(
            [inner.min(), inner.max(), layer.min(), layer.max()]
        ).tolist()
        used = slice(first, last + 4)
        crop = Crop(
            used if length_of(used) <= patch.inner // 2 else slice(0, patch.inner),
            slice(low, high + int(self._heights.starts.max()) + 4),
            len(cells),
        )
        column = row * length_of(crop.inner) + inner - crop.inner.start
        return crop, column * length_of(crop.layers) + layer - crop.layers.start

    def on_columns(self, patterns: DeviceArray, plane: Array, heights: Array) -> DeviceArray:
        """As `PointOperator.on_columns`."""
        backend, xp, dtype = self._backend, self._xp, self._dtype
        field, count, four = self.field, len(self._taps), xp.arange(4)
        plane, table = xp.asarray(plane), xp.asarray(field.weights)
        patches, outer, inner = field.locate(plane[:, 0], plane[:, 1])
        (outer, across), (inner, along) = splines.locate(outer), splines.locate(inner)
        layer, up = self._heights.locate(heights)
        upwards = [
            xp.asarray(splines.reading(layer + start, up, taps, self._layers).T.astype(dtype))
            for start, taps in zip(self._heights.starts, self._heights.taps, strict=True)
        ]
        out = xp.empty((len(self._scenarios), len(plane), len(heights)), self._dtype)

        def read(index: int, values: DeviceArray) -> None:
            members = np.flatnonzero(patches == index)
            values = xp.ascontiguousarray(values).reshape(-1, self._layers)
            for run in runs(len(members), backend.cached_values // self._layers):
                read_some(members[run], field.patches[index], values)

        def read_some(members: Array, patch: Patch, values: DeviceArray) -> None:
            rows = (outer[members][:, None] + four) % patch.outer * count * patch.inner
            cells = rows[:, :, None] + (inner[members][:, None] + four)[:, None]
            weights = table[across[members]][:, :, None] * table[along[members]][:, None]
            arrays = (
                16 * xp.arange(len(members) + 1, dtype=np.int64),
                cells.astype(np.int32),
                weights.astype("f"),
            )
            matrix = SparseRows(*(array.ravel() for array in arrays))
            layers = xp.empty((len(members), self._layers), dtype)
            channels = xp.empty((count, len(members), len(heights)), dtype)
            for channel in range(count):
                backend.multiply_sparse(matrix, values[channel * patch.inner :], layers)
                xp.matmul(layers, upwards[channel], out=channels[channel])
            mixed = xp.matmul(self._scenarios, channels.reshape(count, -1))
            out[:, members] = mixed.reshape(-1, len(members), len(heights))

        wanted = {
            index: Crop(slice(0, field.patches[index].inner), slice(0, self._layers))
            for index in np.flatnonzero(on_host(np.bincount(patches))).tolist()
        }
        self._plane.forward(patterns, wanted, read)
        return out
