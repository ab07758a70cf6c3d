"""The rings' synthesis by cuBLAS and cuFFT, with no pass that only transposes.

Two neighbouring real values count as one complex value, which cuFFT transforms in place.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import DeviceArray
from ..rings import RingSynthesis, RingTable
from .blas import Blas
from .fft import PlannedFft
from .launch import Launcher


def uploaded(cupy: Any, table: RingTable, dtype: type) -> RingTable:
    """Each run of conjugates is reversed, so that cuBLAS reads the spectrum forwards."""
    (count, rows, columns), given = table.entries.shape, cupy.asarray(table.entries)
    entries = cupy.zeros((count, rows, columns + -columns % 4), dtype)  # tensor cores read in fours
    for run, _, conjugate in table.runs(count):
        entries[run, :, :columns] = given[run][:: -1 if conjugate else 1]
    return replace(table, entries=entries)


class CudaRings(RingSynthesis):
    def __init__(self, cupy: Any, fft: PlannedFft, blas: Blas, launch: Launcher) -> None:
        self._xp, self._fft, self._blas, self._launch = cupy, fft, blas, launch

    def values(self, table: RingTable, spectrum: DeviceArray) -> DeviceArray:
        (count, rows, _), layers = table.entries.shape, spectrum.shape[2]
        products = self._xp.empty((count, rows, 2 * layers), np.float32)
        for run, entries, parts in _factors(table, spectrum):
            self._blas.multiply(entries, parts, products[run], scale=table.unit, may_round=True)
        pairs = self._xp.empty((table.samples, -(-rows * layers // 2) * 2), np.float32)
        threads = (table.samples // 2 + 1) * pairs.shape[1] // 2
        self._launch("pair_up", threads, products, *_sizes(table, layers), pairs)
        self._fft.along_first(pairs.view(np.complex64), inverse=True)
        return pairs[:, : rows * layers].reshape(table.samples, rows, layers)

    def room(self, shape: tuple[int, ...], dtype: type) -> DeviceArray:
        return self._xp.empty(shape, dtype)

    def add_transposed(self, table: RingTable, values: DeviceArray, spectrum: DeviceArray) -> None:
        (count, rows, _), layers = table.entries.shape, spectrum.shape[2]
        pairs = values.reshape(table.samples, -1)
        if pairs.shape[1] % 2:
            pairs = np.concatenate([pairs, self._xp.zeros((len(pairs), 1), np.float32)], axis=1)
        self._fft.along_first(pairs.view(np.complex64), inverse=False)
        given = self._xp.empty((count, rows, 2 * layers), np.float32)
        self._launch("unpair", given.size // 2, pairs, *_sizes(table, layers), given)
        for run, entries, parts in _factors(table, spectrum):
            turned = entries.transpose(0, 2, 1)
            self._blas.multiply(
                turned, given[run], parts, scale=table.unit, add=True, may_round=True
            )


def _factors(table: RingTable, spectrum: DeviceArray) -> Iterator[tuple[slice, Any, Any]]:
    """Each run of harmonics, with its matrices and the part of the spectrum that they read."""
    for run, source, conjugate in table.runs(len(table.entries)):
        entries, width = (
            table.entries[run].astype(np.float32, copy=False),
            int(table.widths[run].max()),
        )
        source = slice(source.stop + 1, source.start + 1) if conjugate else source
        yield run, entries[..., :width], spectrum.view(np.float32)[source, :width]


def _sizes(table: RingTable, layers: int) -> tuple[int, ...]:
    count, rows, _ = table.entries.shape
    return count, table.angles, table.samples, rows * layers, table.even_rows * layers
