"""Numba kernels that read a field at scattered points, and their transpose.

A field is flat, in the order (outer, channel, inner, layer), and wraps around along `outer`. A
point reads four by four columns, and in each of them four layers, which make one vector.
"""

from typing import Any

import numba
import numpy as np

from ...arrays import Array
from ..compiling import inlined, kernel
from .lanes import load_four, multiply, multiply_add, splat_four, store_four, sum_of_four

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_index = numba.uint64  # unsigned indices spare Numba's test for negative ones


@_kernel
def sample(field: Array, points: Any, out: Array) -> None:
    starts, taps, inner = points.starts, points.taps, points.inner
    for point in range(points.first, points.last):
        p = _index(point)
        cells, across, (b0, b1, b2, b3), up = _place(points, p)
        for channel in range(len(starts)):
            total = splat_four(taps, 0)
            for k in range(4):
                at = cells[k] + starts[channel]
                row = multiply(b0, load_four(field, at))
                row = multiply_add(b1, load_four(field, at + inner), row)
                row = multiply_add(b2, load_four(field, at + 2 * inner), row)
                row = multiply_add(b3, load_four(field, at + 3 * inner), row)
                total = multiply_add(across[k], row, total)
            weights = load_four(taps, (channel * taps.shape[1] + up) * 4)
            out[channel, p] = sum_of_four(multiply(total, weights))


@_kernel
def spread(field: Array, points: Any, values: Array) -> None:
    """The transpose of `sample`. It adds to the field."""
    starts, taps, inner = points.starts, points.taps, points.inner
    for point in range(points.first, points.last):
        p = _index(point)
        cells, across, along, up = _place(points, p)
        for channel in range(len(starts)):
            if values[channel, p] == 0:
                continue
            weights = load_four(taps, (channel * taps.shape[1] + up) * 4)
            total = multiply(splat_four(taps, values[channel, p]), weights)
            for k in range(4):
                at, row = cells[k] + starts[channel], multiply(across[k], total)
                for weight in along:
                    store_four(field, at, multiply_add(weight, row, load_four(field, at)))
                    at += inner


@inlined
def _place(points: Any, p: int) -> Any:
    """Its four cells along `outer`, its weights along that and `inner`, and its row of taps."""
    fractions, first = points.fractions, np.int64(points.cells[p])
    second = _following(points, first)
    third = _following(points, second)
    across, along = _weights(points.plane, fractions[p, 0]), _weights(points.plane, fractions[p, 1])
    return (first, second, third, _following(points, third)), across, along, fractions[p, 2]


@inlined
def _following(points: Any, cell: int) -> Any:
    return cell + points.outer - (points.size if cell + points.outer >= points.size else 0)


@inlined
def _weights(plane: Array, row: int) -> Any:
    low = splat_four(plane, plane[row, 0]), splat_four(plane, plane[row, 1])
    return low[0], low[1], splat_four(plane, plane[row, 2]), splat_four(plane, plane[row, 3])
