"""The rings' synthesis by cuBLAS and cuFFT, with a kernel between each two layouts."""

from typing import Any

import numpy as np

from ...arrays import DeviceArray
from ..rings import RingSynthesis, RingTable
from .launch import Launcher


class CudaRings(RingSynthesis):
    def __init__(self, cupy: Any, fft: Any, launch: Launcher) -> None:
        self._xp, self._fft, self._launch = cupy, fft, launch

    def values(self, table: RingTable, spectrum: DeviceArray) -> DeviceArray:
        xp, (count, rows, columns), layers = self._xp, table.entries.shape, spectrum.shape[2]
        given = xp.empty((count, columns, 2 * layers), np.float32)
        self._launch("read_aliases", given.size, *_cut(spectrum, table), given)
        products = xp.matmul(table.entries, given)
        lines = xp.empty((rows, layers, table.samples // 2 + 1), np.complex64)
        sizes = count, rows, table.even_rows, layers, lines.shape[2]
        self._launch("write_lines", lines.size, products, *sizes, lines.view(np.float32))
        del given, products
        return self._fft.irfft(lines, table.samples, axis=2, norm="forward").transpose(2, 0, 1)

    def add_transposed(self, table: RingTable, values: DeviceArray, spectrum: DeviceArray) -> None:
        xp, (count, rows, columns), layers = self._xp, table.entries.shape, spectrum.shape[2]
        lines = self._fft.rfft(values.transpose(1, 2, 0), axis=2)
        # The table is the second factor, since CuPy would copy it to transpose it.
        given = xp.empty((count, 2 * layers, rows), np.float32)
        sizes = rows, table.even_rows, layers, lines.shape[2]
        self._launch("read_lines", given.size // 2, lines.view(np.float32), *sizes, given)
        threads = min(count, len(spectrum)) * columns * 2 * layers
        products = xp.matmul(given, table.entries)
        self._launch("add_aliases", threads, *_cut(spectrum, table), count, products)


def _cut(spectrum: DeviceArray, table: RingTable) -> tuple[Any, ...]:
    """Some of a spectrum's layers, as the kernels take them."""
    apart, across = (stride // 4 for stride in spectrum.strides[:2])
    sizes = table.angles, table.entries.shape[2], 2 * spectrum.shape[2]
    return spectrum[0, 0].view(np.float32), apart, across, *sizes
