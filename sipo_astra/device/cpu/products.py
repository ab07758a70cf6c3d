"""Numba kernels for products of small matrices.

BLAS copies both factors before it multiplies. Ours are read once, so for a thin slab that copy
takes longer than the product.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding

from ...arrays import Array
from ..compiling import kernel
from ..tables import Banded
from .lanes import LANES, WIDE, accessors, add, multiply, multiply_add, prefetch

_jit: Any = numba.njit  # its types lack the options used here
_helper = _jit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
ROWS = 6  # of a tile, whose sums stay in registers
WIDEST = 4 * WIDE if binding.get_host_cpu_features().get("avx512f") else WIDE
STEP = np.repeat(np.array([0, 1], np.float32), 4 * WIDE)  # from which a tile takes its mask
_NOTHING_AHEAD = np.zeros(1, np.int16)


def suits(given: Array, out: Array, lanes: int = LANES) -> bool:
    is_single = given.dtype == out.dtype == np.float32
    return bool(is_single and out.shape[-2] >= ROWS and out.shape[-1] >= lanes and given.size)


def _tile_of(count: int) -> Any:
    load, store, splat = accessors(count)

    @_helper
    def tile(arrays: Any, strides: Any, starts: Any, done: Any, depth: int, adding: bool) -> None:
        """A last tile overlaps those before it, by the rows and the lanes that are `done`."""
        (left, right, out, step, coming), (a, b, c, ahead) = arrays, starts
        row, along = strides[0], strides[1]
        s0 = s1 = s2 = s3 = s4 = s5 = splat(out, 0)
        for k in range(ROWS if adding else 0):
            for lane in range(0, count + 1, WIDE):
                prefetch(out, c + k * strides[3] + lane)
        for k in range(depth):
            prefetch(coming, ahead + ROWS * k)
            loaded = load(right, b)
            s0 = multiply_add(splat(out, left[numba.uint64(a)]), loaded, s0)
            s1 = multiply_add(splat(out, left[numba.uint64(a + row)]), loaded, s1)
            s2 = multiply_add(splat(out, left[numba.uint64(a + 2 * row)]), loaded, s2)
            s3 = multiply_add(splat(out, left[numba.uint64(a + 3 * row)]), loaded, s3)
            s4 = multiply_add(splat(out, left[numba.uint64(a + 4 * row)]), loaded, s4)
            s5 = multiply_add(splat(out, left[numba.uint64(a + 5 * row)]), loaded, s5)
            a, b = a + along, b + strides[2]
        mask, sums = load(step, 4 * WIDE - done[1]), (s0, s1, s2, s3, s4, s5)
        for k in range(done[0], ROWS):
            at = c + k * strides[3]
            store(out, at, add(load(out, at), multiply(mask, sums[k])) if adding else sums[k])

    return tile


_half, _narrow, _middling, _wide = map(_tile_of, (LANES, WIDE, 2 * WIDE, 4 * WIDE))


def multiply_banded(given: Array, band: Banded, out: Array, adding: bool) -> None:
    """out = given @ band, or out += that. It needs `ROWS` rows, and `WIDE` contiguous columns."""
    strides = *(step // 4 for step in given.strides), WIDE, out.strides[0] // 4
    firsts = given[0, :1].reshape(1), band.blocks.reshape(-1), out[0], STEP, _NOTHING_AHEAD
    _multiply_banded(firsts, strides, band.spans, out.shape, band.blocks.shape[1], adding)


def multiply_banded_rows(given: Array, band: Banded, out: Array, adding: bool) -> None:
    """The same for the transposes of both, where it is their rows that are contiguous."""
    for rows, block, columns in band.products():
        left, right, sink = block.T, given[rows], out[columns]
        if not suits(left, sink):
            sink[:] = left @ right + (sink if adding else 0)
            continue
        strides = tuple(step // 4 for step in (*left.strides, right.strides[0], sink.strides[0]))
        arrays = left[0, :1].reshape(1), right[0], sink[0], STEP, _NOTHING_AHEAD
        product(arrays, strides, (*sink.shape, len(right)), (0, 0, 0), adding, WIDEST)


@_kernel
def _multiply_banded(
    arrays: Any, strides: Any, spans: Array, shape: Any, deepest: int, adding: bool
) -> None:
    rows, lanes = shape
    for next_row in range(0, rows, ROWS):
        row = min(next_row, rows - ROWS)
        for block in range(len(spans)):
            lane, a = (
                min(block * WIDE, lanes - WIDE),
                row * strides[0] + spans[block, 0] * strides[1],
            )
            starts = a, block * deepest * WIDE, row * strides[3] + lane, 0
            done = next_row - row, block * WIDE - lane
            _narrow(arrays, strides, starts, done, spans[block, 1] - spans[block, 0], adding)


@_kernel
def product(arrays: Any, strides: Any, sizes: Any, firsts: Any, adding: bool, widest: int) -> None:
    """out = left @ right, or out += that, for flat arrays.

    `strides` are the two of `left`, and those between the rows of `right` and of `out`. `firsts`
    are where the last two begin, and the matrix that should be brought into the cache.
    """
    rows, lanes, depth = sizes
    for next_row in range(0, rows, ROWS):
        row, next_lane = min(next_row, rows - ROWS), 0
        ahead = firsts[2] + row * depth  # its share of the next matrix
        while next_lane < lanes:
            width = widest
            while width > lanes or (width > WIDE and 4 * (lanes - next_lane) <= 3 * width - 16):
                width //= 2
            lane = min(next_lane, lanes - width)
            starts = row * strides[0], firsts[0] + lane, firsts[1] + row * strides[3] + lane, ahead
            done = next_row - row, next_lane - lane
            if width == LANES:
                _half(arrays, strides, starts, done, depth, adding)
            elif width == WIDE:
                _narrow(arrays, strides, starts, done, depth, adding)
            elif width == 2 * WIDE:
                _middling(arrays, strides, starts, done, depth, adding)
            else:
                _wide(arrays, strides, starts, done, depth, adding)
            next_lane = lane + width
