"""The dose of patterns at scattered points, on each scenario, as a sum of fields."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, DeviceArray
from ...arrays.picking import order_of, picked
from ...arrays.runs import length_of
from ...device.base import Backend
from ..printers import Printers
from .base import Field, Span
from .reading import Located, Reading


@dataclass(frozen=True)
class Placed:
    """Points as the operator reads them, once they are in `order`."""

    cells: tuple[Located, ...]  # for each field
    dry: Array  # (point, scenario), or no columns: see `Printers.dry`

    def __getitem__(self, which: Array) -> "Placed":
        return Placed(tuple(cell[which] for cell in self.cells), picked(self.dry, which))

    @property
    def order(self) -> Array:
        return order_of(self.cells[0].patches.astype(np.int64) << 31 | self.cells[0].cells)


class PointOperator:
    """Patterns are (row, angle, column), for `rows` alone. Doses are (scenario, point)."""

    def __init__(
        self,
        backend: Backend,
        printers: Printers,
        fields: Sequence[Field],
        span: Span,
        dtype: type = np.float32,
    ) -> None:
        """For points between the heights of `span`. It has none until `at` gives it some."""
        self._xp, self._printers, self._dtype, self.count = backend.xp, printers, dtype, 0
        self._readings = [Reading(field, span, backend, dtype) for field in fields]
        runs = [reading.rows for reading in self._readings]
        self.rows = slice(min(run.start for run in runs), max(run.stop for run in runs))
        self._whites: DeviceArray = None
        self._dry: DeviceArray = None
        if (whites := printers.optics.whites) is not None:
            self._whites = self._xp.asarray(whites[self.rows, None].astype(dtype))

    def place(self, points: Array) -> Placed:
        """They come to lie with the backend."""
        points = self._xp.asarray(points)
        dry = self._printers.dry(points)
        dry = self._xp.zeros((len(points), 0), bool) if dry is None else dry.T.copy()
        return Placed(tuple(reading.place(points) for reading in self._readings), dry)

    def at(self, placed: Placed) -> "PointOperator":
        """The same operator, for these points."""
        other, dry = copy(self), placed.dry
        other.count, pairs = len(dry), zip(self._readings, placed.cells, strict=True)
        other._readings = [reading.at(cells) for reading, cells in pairs]
        other._dry = dry.T.copy() if dry.size and dry.any() else None
        return other

    def quick(self, points: Array, keeps_faint: bool = False) -> "PointOperator | None":
        """With each field's quick likeness, unless that changes nothing. It is at these points."""
        other = copy(self)
        kept = (own for own in self._readings if keeps_faint or not own.field.is_faint)
        other._readings = [own.quick(points) for own in kept]
        return None if other._readings == self._readings else other

    @property
    def _rows(self) -> list[slice]:
        """Each reading's, among `rows`."""
        first = self.rows.start
        return [slice(own.rows.start - first, own.rows.stop - first) for own in self._readings]

    def new_patterns(self) -> DeviceArray:
        return self._xp.zeros(
            (length_of(self.rows), *self._printers.pattern_shape[1:]), self._dtype
        )

    def new_dose(self) -> DeviceArray:
        return self._xp.zeros((len(self._printers.scenarios), self.count), self._dtype)

    def dose(self, patterns: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        light = patterns if self._whites is None else patterns * self._whites
        out = self.new_dose() if out is None else out
        for number, (reading, rows) in enumerate(zip(self._readings, self._rows, strict=True)):
            reading.dose(light[rows], out, add=number > 0)
        if self._dry is not None:
            out[...] = self._xp.where(self._dry, out[0], out)
        return out

    def on_columns(self, patterns: DeviceArray, plane: Array, heights: Array) -> DeviceArray:
        """(scenario, column, height), above each (x, y) of `plane`.

        It is many times as quick as the same points one by one.
        """
        light = patterns if self._whites is None else patterns * self._whites
        pairs = zip(self._readings, self._rows, strict=True)
        parts = (reading.on_columns(light[rows], plane, heights) for reading, rows in pairs)
        total = next(parts)
        for part in parts:
            total += part
        return total

    def transposed(self, multipliers: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        if self._dry is not None:
            moved, multipliers = (multipliers * self._dry).sum(axis=0), multipliers * ~self._dry
            multipliers[0] += moved
        out = self.new_patterns() if out is None else out
        first = self._rows[0]
        out[: first.start], out[first.stop :] = 0, 0
        self._readings[0].transposed(multipliers, out[first])
        for reading, rows in zip(self._readings[1:], self._rows[1:], strict=True):
            part = self._xp.empty(out[rows].shape, self._dtype)
            reading.transposed(multipliers, part)
            out[rows] += part
        if self._whites is not None:
            out *= self._whites
        return out
