"""From the patterns' spectrum to samples on a band of rings, and back."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import Array, DeviceArray


@dataclass(frozen=True, eq=False)
class RingTable:
    """Harmonic m on the rings is a real matrix times harmonic m of the patterns."""

    entries: DeviceArray  # (harmonic, row, column), C-contiguous
    unit: float  # of the entries
    widths: Array  # for each harmonic, the columns from which on its entries are 0
    even_rows: int  # the others stand for imaginary entries
    samples: int  # around a ring
    angles: int  # of the patterns. Higher harmonics than half of these are aliases.

    def runs(self, most: int) -> Iterator[tuple[slice, slice, bool]]:
        """Runs of so many harmonics at most.

        Each comes with the patterns' harmonics that it aliases, and whether with their conjugates.
        """
        angles, count, start = self.angles, len(self.entries), 0
        while start < count:
            first = start % angles
            conjugate = first > angles // 2
            left = (angles if conjugate else angles // 2 + 1) - first
            length = min(max(1, most), count - start, left)
            source = slice(first, first + length)
            if conjugate:
                source = slice(angles - first, angles - first - length, -1)
            yield slice(start, start + length), source, conjugate
            start += length


class RingSynthesis(ABC):
    """A spectrum is complex (harmonic, column, layer). Values are real (sample, row, layer)."""

    @abstractmethod
    def values(self, table: RingTable, spectrum: DeviceArray) -> DeviceArray:
        """They hold until this thread's next call."""

    @abstractmethod
    def room(self, shape: tuple[int, ...], dtype: type) -> DeviceArray:
        """For values, until this thread's next call."""

    @abstractmethod
    def add_transposed(self, table: RingTable, values: DeviceArray, spectrum: DeviceArray) -> None:
        """Half the transpose of `values`, where a harmonic counts once. It may spoil them."""


class ArrayRings(RingSynthesis):
    def __init__(self, xp: ModuleType, fft: Any, cached_values: int) -> None:
        self._xp, self._fft, self._cached_values = xp, fft, cached_values

    def values(self, table: RingTable, spectrum: DeviceArray) -> DeviceArray:
        xp, real, (count, rows, _) = self._xp, spectrum.real.dtype, table.entries.shape
        harmonics = xp.empty((table.samples // 2 + 1, rows, spectrum.shape[2]), spectrum.dtype)
        harmonics[count:] = 0
        for run, source, conjugate in table.runs(self._cached_values // harmonics[0].size):
            out = harmonics[run]
            self._multiply(table, run, spectrum.view(real)[source], out.view(real))
            if conjugate:
                xp.conjugate(out, out=out)
            out[:, table.even_rows :] *= 1j
        return self._fft.irfft(harmonics, table.samples, axis=0, norm="forward")

    def room(self, shape: tuple[int, ...], dtype: type) -> DeviceArray:
        return self._xp.empty(shape, dtype)

    def add_transposed(self, table: RingTable, values: DeviceArray, spectrum: DeviceArray) -> None:
        xp, real = self._xp, values.dtype
        harmonics = xp.ascontiguousarray(self._fft.rfft(values, axis=0)[: len(table.entries)])
        harmonics[0] *= 0.5
        for run, sink, conjugate in table.runs(self._cached_values // spectrum[0].size):
            given = harmonics[run]
            given[:, table.even_rows :] *= -1j
            if conjugate:
                xp.conjugate(given, out=given)
            self._add_product(table, run, given.view(real), spectrum.view(real)[sink])

    def _multiply(self, table: RingTable, run: slice, given: DeviceArray, out: DeviceArray) -> None:
        width = table.widths[run].max()
        np.matmul(table.entries[run, :, :width], given[:, :width], out=out)
        out *= table.unit

    def _add_product(
        self, table: RingTable, run: slice, given: DeviceArray, out: DeviceArray
    ) -> None:
        """With the transposed matrices."""
        width = table.widths[run].max()
        out[:, :width] += table.entries[run, :, :width].transpose(0, 2, 1) @ (given * table.unit)
