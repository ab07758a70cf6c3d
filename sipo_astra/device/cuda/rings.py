"""The rings' synthesis by cuBLAS and cuFFT, with no pass that only transposes.

Two neighbouring real values count as one complex value, which cuFFT transforms in place.
"""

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
    order = np.arange(len(table.entries))
    for run, _, conjugate in table.runs(len(order)):
        order[run] = order[run][:: -1 if conjugate else 1]
    count, rows, columns = table.entries.shape
    entries = cupy.zeros((count, rows, columns + -columns % 4), dtype)  # tensor cores read in fours
    entries[..., :columns] = cupy.asarray(table.entries)[cupy.asarray(order)]
    return replace(table, entries=entries)


class CudaRings(RingSynthesis):
    def __init__(self, cupy: Any, fft: PlannedFft, blas: Blas, launch: Launcher) -> None:
        self._xp, self._fft, self._blas, self._launch = cupy, fft, blas, launch

    def values(self, table: RingTable, spectrum: DeviceArray) -> DeviceArray:
        (count, rows, _), layers = table.entries.shape, spectrum.shape[2]
        products = self._xp.empty((count, rows, 2 * layers), np.float32)
        for run, entries, parts in _factors(table, spectrum):
            self._blas.multiply(entries, parts, products[run], table.unit, add=False)
        pairs = self._xp.empty((table.samples, -(-rows * layers // 2) * 2), np.float32)
        threads = (table.samples // 2 + 1) * pairs.shape[1] // 2
        self._launch("pair_up", threads, products, *_sizes(table, layers), pairs)
        self._fft.along_first(pairs.view(np.complex64), inverse=True)
        return pairs[:, : rows * layers].reshape(table.samples, rows, layers)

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
            self._blas.multiply(turned, given[run], parts, table.unit, add=True)


def _factors(table: RingTable, spectrum: DeviceArray) -> list[tuple[slice, Any, Any]]:
    """Each run of harmonics, with its matrices and the part of the spectrum that they read."""
    entries, parts, found = (
        table.entries.astype(np.float32, copy=False),
        spectrum.view(np.float32),
        [],
    )
    for run, source, conjugate in table.runs(len(entries)):
        width = int(table.widths[run].max())
        source = slice(source.stop + 1, source.start + 1) if conjugate else source
        found.append((run, entries[run, :, :width], parts[source, :width]))
    return found


def _sizes(table: RingTable, layers: int) -> tuple[int, ...]:
    count, rows, _ = table.entries.shape
    return count, table.angles, table.samples, rows * layers, table.even_rows * layers
