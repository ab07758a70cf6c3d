"""A table's lines, and the arrays in which a backend draws those between two heights."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from ...arrays import Array, DeviceArray
from ...arrays.picking import picked
from ...device.base import Backend
from ...device.tables import Lines
from ..printers import Printers

_SOURCES_A_TASK = 1 << 10


class Grid(Protocol):
    printers: Printers
    n: int  # samples along x and y
    strips: int  # to a row
    upright: bool  # whether every row has the same lines


@dataclass(frozen=True, eq=False)
class LineGroup:
    """Scenarios whose inserts lie alike, and their lines, with heights in rows.

    They go by row and then by pixel, so that neighbours draw on the same few layers.
    """

    scenarios: list[int]
    pixels: Array
    rows: Array
    numbers: Array  # see `Lines`
    courses: Array
    is_quick: Array

    def __getitem__(self, which: Array) -> "LineGroup":
        arrays = self.pixels, self.rows, self.numbers, self.courses, self.is_quick
        return LineGroup(self.scenarios, *(picked(array, which) for array in arrays))

    def quick(self, fineness: int) -> "LineGroup":
        group = self[np.flatnonzero(self.is_quick)]
        group.courses[:, 2] *= fineness
        return group


class Drawing:
    """One group's lines between two heights. Its values are (pixel, row, scenario)."""

    def __init__(self, field: Grid, group: LineGroup, layers: range, backend: Backend) -> None:
        self.scenarios, self._n, self._count = group.scenarios, field.n, len(layers)
        self._upright, self._strips, self._backend = field.upright, field.strips, backend
        numbers, courses, pixels = group.numbers, group.courses, group.pixels
        if field.upright:  # the lanes hold the layers too
            self.rows, sources = layers, pixels
            self._lanes = -(-len(layers) * len(self.scenarios) // 8) * 8
        else:
            ends = courses[:, 1], courses[:, 1] + courses[:, 4] * (numbers[:, 2] - 1)
            low, high = np.minimum(*ends), np.maximum(*ends)
            kept = np.flatnonzero((high > layers.start + 1e-3) & (low < layers.stop - 1e-3))
            numbers, courses, pixels, rows = (
                picked(a, kept) for a in (numbers, courses, pixels, group.rows)
            )
            courses[:, 1] -= layers.start
            courses *= np.array([1, field.strips, field.strips, 1, field.strips, 1], "f")
            # Always one row here, so that fewer lines, or none, never take other rows.
            here = min(max(layers.start, 0), field.printers.rows - 1)
            self.rows = range(rows.min(initial=here), rows.max(initial=here) + 1)
            sources = pixels * len(self.rows) + rows - self.rows.start
            unit = next(unit for unit in (2, 4, 8) if unit >= min(len(self.scenarios), 8))
            self._lanes = -(-len(self.scenarios) // unit) * unit
        numbers = np.column_stack([sources, numbers[:, 1:]]).astype(np.int32)
        starts = np.flatnonzero(np.diff(sources, prepend=-1))[::_SOURCES_A_TASK].tolist()
        parts = [slice(*ends) for ends in pairwise([*starts, len(pixels)])]
        self.lines = Lines(backend.xp.asarray(numbers), backend.xp.asarray(courses), parts)

    def new_values(self, pixels: int, dtype: type) -> tuple[DeviceArray, list[DeviceArray]]:
        """As the backend takes them, and each scenario's as (pixel, row)."""
        rows, numbers = len(self.rows), range(len(self.scenarios))
        if self._upright:
            values = self._backend.aligned((pixels, self._lanes), dtype)
            return values, [values[:, k * rows : (k + 1) * rows] for k in numbers]
        values = self._backend.aligned((pixels, rows, self._lanes), dtype)
        return values.reshape(-1, self._lanes), [values[:, :, k] for k in numbers]

    def new_lattice(self, dtype: type) -> tuple[DeviceArray, list[DeviceArray]]:
        """The same, with each scenario's as (y, strip, x, layer)."""
        n, count, numbers = self._n, self._count, range(len(self.scenarios))
        if self._upright:
            lattice = self._backend.aligned((n, n, 1, self._lanes), dtype)
            return lattice, [lattice[:, None, :, 0, k * count : (k + 1) * count] for k in numbers]
        lattice = self._backend.aligned((n, n, count * self._strips, self._lanes), dtype)
        by_scenario = lattice.reshape(n, n, count, self._strips, -1).transpose(4, 0, 3, 1, 2)
        return lattice, [by_scenario[k] for k in numbers]
