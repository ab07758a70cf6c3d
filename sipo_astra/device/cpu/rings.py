"""The rings' synthesis in one array for each thread, since fresh memory costs as much as an FFT.

The harmonics are laid out as the Hartley transform has them, which works in place. Each matrix
is kept in 16 bits, and is unpacked in the cache while the next is on its way there.
"""

import threading
from math import prod
from typing import Any

import numba
import numpy as np

from ...arrays import Array, aligned_zeros
from ..compiling import kernel
from ..rings import RingSynthesis, RingTable
from .hartley import hartley, plan_for
from .lanes import (
    WIDE,
    add,
    deinterleave,
    interleave,
    load_some,
    load_wide,
    multiply,
    splat_wide,
    store_some,
    store_wide,
    subtract,
)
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
        values[count : len(values) - count + 1] = 0
        return _transformed(values)

    def room(self, shape: tuple[int, ...], dtype: type) -> Array:
        if len(getattr(self._own, "room", ())) < prod(shape):
            self._own.room = aligned_zeros(prod(shape), dtype)
        return self._own.room[: prod(shape)].reshape(shape)

    def add_transposed(self, table: RingTable, values: Array, spectrum: Array) -> None:
        _exchange(*_arguments(table, _transformed(values), spectrum), True)


def _transformed(values: Array) -> Array:
    hartley(values.reshape(len(values), -1), 0, values[0].size, plan_for(len(values)))
    return values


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
def _scatter(harmonic: Array, m: int, even: int, sign: Any, values: Array) -> None:
    """h[m] is the real part less the imaginary one, and h[-m] their sum. An odd row is times i."""
    (samples, rows, layers), signs = values.shape, splat_wide(values, sign)
    ahead, back = m * rows * layers, (samples - m) * rows * layers
    for row in range(rows):
        for layer in range(0, layers, WIDE):
            source, at = row * harmonic.shape[1] + 2 * layer, row * layers + layer
            x, y = deinterleave(load_wide(harmonic, source), load_wide(harmonic, source + WIDE))
            y = multiply(signs, y)
            real, imaginary = (x, y) if row < even else (subtract(splat_wide(values, 0), y), x)
            store_some(values, ahead + at, layers - layer, subtract(real, imaginary) if m else real)
            if m:
                store_some(values, back + at, layers - layer, add(real, imaginary))


@_kernel
def _gather(values: Array, m: int, even: int, sign: Any, harmonic: Array) -> None:
    """Half the transpose of `_scatter`."""
    (samples, rows, layers), share = values.shape, np.float32(0.5 if m else 0.25)
    ahead, back = m * rows * layers, (samples - m if m else 0) * rows * layers
    shares, signed = splat_wide(values, share), splat_wide(values, share * sign)
    for row in range(rows):
        for layer in range(0, layers, WIDE):
            sink, at = row * harmonic.shape[1] + 2 * layer, row * layers + layer
            one = load_some(values, ahead + at, layers - layer)
            other = load_some(values, back + at, layers - layer)
            real, imaginary = add(one, other), subtract(other, one)
            x, y = (real, imaginary) if row < even else (imaginary, real)
            y = y if row < even else subtract(splat_wide(values, 0), y)
            low, high = interleave(multiply(shares, x), multiply(signed, y))
            store_wide(harmonic, sink, low)
            store_wide(harmonic, sink + WIDE, high)
