"""The rings' synthesis in one array for each thread, since fresh memory costs as much as an FFT.

The harmonics are laid out as FFTPACK has them, so that they are transformed in place. Each matrix
is kept in 16 bits, and is unpacked in the cache while the next is on its way there.
"""

import threading
from math import prod
from typing import Any

import ducc0
import numba
import numpy as np

from ...arrays import Array, aligned_zeros
from ..compiling import kernel
from ..rings import RingSynthesis, RingTable
from .lanes import WIDE, deinterleave, interleave, load_wide, multiply, splat_wide, store_wide
from .products import ROWS, STEP, WIDEST, product

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")


class InPlaceRings(RingSynthesis):
    """For float32, and spectra with at least `ROWS` columns and four layers."""

    def __init__(self) -> None:
        self._own = threading.local()

    def values(self, table: RingTable, spectrum: Array) -> Array:
        count, rows, _ = table.entries.shape
        values = self.room((table.samples, rows, spectrum.shape[2]), np.float32)
        _exchange(*_arguments(table, values, spectrum), False)
        values[2 * count - 1 :] = 0
        return ducc0.fft.r2r_fftpack(values, (0,), False, False, out=values)

    def room(self, shape: tuple[int, ...], dtype: type) -> Array:
        if len(getattr(self._own, "room", ())) < prod(shape):
            self._own.room = aligned_zeros(prod(shape), dtype)
        return self._own.room[: prod(shape)].reshape(shape)

    def add_transposed(self, table: RingTable, values: Array, spectrum: Array) -> None:
        ducc0.fft.r2r_fftpack(values, (0,), True, True, out=values)
        values[0] *= 0.5
        _exchange(*_arguments(table, values, spectrum), True)


def _arguments(table: RingTable, values: Array, spectrum: Array) -> tuple[Any, ...]:
    _, rows, layers = values.shape
    columns, lanes = table.entries.shape[2] + WIDE, -(-layers // WIDE) * 2 * WIDE
    matrix, harmonic = (
        aligned_zeros(max(rows, ROWS) * length, np.float32).reshape(-1, length)
        for length in (columns, lanes)
    )
    packed = table.entries, table.entries.reshape(-1), np.float32(table.unit), table.widths
    parts = spectrum[0, 0].view(np.float32), *(step // 4 for step in spectrum.strides[:2])
    sizes = table.even_rows, table.angles, WIDEST
    return packed, parts, values, (matrix, harmonic, STEP), sizes


@_kernel
def _exchange(
    packed: Any, spectrum: Any, values: Array, rooms: Any, sizes: Any, transposed: bool
) -> None:
    (entries, flat, unit, widths), (parts, apart, across) = packed, spectrum
    (matrix, harmonic, step), (even, angles, widest) = rooms, sizes
    count, rows, columns = entries.shape
    down, lanes = matrix.shape[1], 2 * values.shape[2]
    for m in range(count):
        width = max(widths[m], ROWS) if transposed else widths[m]
        for row in range(rows):
            for column in range(numba.uint64(min(columns, (width + WIDE - 1) // WIDE * WIDE))):
                matrix[row, column] = unit * np.float32(entries[m, row, column])
        alias, coming = m % angles, (m + 1) * rows * columns
        sign = np.float32(-1 if alias > angles // 2 else 1)
        start = min(alias, angles - alias) * apart
        if transposed:
            _gather(values, m, even, sign, harmonic)
            arrays = matrix[0], harmonic[0], parts, step, flat
            strides = 1, down, harmonic.shape[1], across
            product(arrays, strides, (width, lanes, rows), (0, start, coming), True, widest)
        else:
            arrays = matrix[0], parts, harmonic[0], step, flat
            strides = down, 1, across, harmonic.shape[1]
            product(arrays, strides, (len(matrix), lanes, width), (start, 0, coming), False, widest)
            _scatter(harmonic, m, even, sign, values)


@_kernel
def _scatter(harmonic: Array, m: int, even: int, sign: float, values: Array) -> None:
    """A row's last vector spills into the next row, which is written after it."""
    _, rows, layers = values.shape
    for part in range(2 if m else 1):
        for row in range(rows):
            is_odd, at = row >= even, (max(2 * m - 1 + part, 0) * rows + row) * layers
            is_second = is_odd != (part == 1)
            factor = splat_wide(values, (-sign if is_odd else sign) if is_second else 1)
            for layer in range(0, layers, WIDE):
                source = row * harmonic.shape[1] + 2 * layer
                pair = deinterleave(load_wide(harmonic, source), load_wide(harmonic, source + WIDE))
                store_wide(values, at + layer, multiply(pair[1] if is_second else pair[0], factor))


@_kernel
def _gather(values: Array, m: int, even: int, sign: Any, harmonic: Array) -> None:
    """The transpose of `_scatter`. The mean has no imaginary part."""
    _, rows, layers = values.shape
    real, imaginary, has_both = max(2 * m - 1, 0) * rows, 2 * m * rows, np.float32(m > 0)
    for row in range(rows):
        if row < even:
            ones, others, factors = real, imaginary, (np.float32(1), sign * has_both)
        else:
            ones, others, factors = imaginary, real, (has_both, -sign)
        first, second = splat_wide(values, factors[0]), splat_wide(values, factors[1])
        for layer in range(0, layers, WIDE):
            low, high = interleave(
                multiply(first, load_wide(values, (ones + row) * layers + layer)),
                multiply(second, load_wide(values, (others + row) * layers + layer)),
            )
            sink = row * harmonic.shape[1] + 2 * layer
            store_wide(harmonic, sink, low)
            store_wide(harmonic, sink + WIDE, high)
