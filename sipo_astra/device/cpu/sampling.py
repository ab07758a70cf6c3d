"""Numba kernels that read a field at scattered points, and their transpose.

A field is flat, in the order (outer, channel, inner, layer), and wraps around along `outer`. A
point reads four by four columns, and in each of them four layers, which make one vector.
"""

from typing import Any

import numba

from ...arrays import Array
from ..compiling import kernel
from .lanes import load_four, multiply, multiply_add, splat_four, store_four, sum_of_four

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_index = numba.uint64  # unsigned indices spare Numba's test for negative ones


@_kernel
def sample(field: Array, points: Any, out: Array) -> None:
    size, outer, inner, starts = points.size, points.outer, points.inner, points.starts
    plane, taps, cells, fractions = points.plane, points.taps, points.cells, points.fractions
    for point in range(points.first, points.last):
        p = _index(point)
        across, along, up = fractions[p, 0], fractions[p, 1], fractions[p, 2]
        b0, b1 = splat_four(plane, plane[along, 0]), splat_four(plane, plane[along, 1])
        b2, b3 = splat_four(plane, plane[along, 2]), splat_four(plane, plane[along, 3])
        for channel in range(len(starts)):
            total, cell = splat_four(plane, 0), cells[p] + 0
            for k in range(4):
                at = cell + starts[channel]
                row = multiply(b0, load_four(field, at))
                row = multiply_add(b1, load_four(field, at + inner), row)
                row = multiply_add(b2, load_four(field, at + 2 * inner), row)
                row = multiply_add(b3, load_four(field, at + 3 * inner), row)
                total = multiply_add(splat_four(plane, plane[across, k]), row, total)
                cell += outer - size if cell + outer >= size else outer
            weights = load_four(taps, (channel * taps.shape[1] + up) * 4)
            out[channel, p] = sum_of_four(multiply(total, weights))


@_kernel
def spread(field: Array, points: Any, values: Array) -> None:
    """The transpose of `sample`. It adds to the field."""
    size, outer, inner, starts = points.size, points.outer, points.inner, points.starts
    plane, taps, cells, fractions = points.plane, points.taps, points.cells, points.fractions
    for point in range(points.first, points.last):
        p = _index(point)
        across, along, up = fractions[p, 0], fractions[p, 1], fractions[p, 2]
        b0, b1 = splat_four(plane, plane[along, 0]), splat_four(plane, plane[along, 1])
        b2, b3 = splat_four(plane, plane[along, 2]), splat_four(plane, plane[along, 3])
        for channel in range(len(starts)):
            if values[channel, p] == 0:
                continue
            weights = load_four(taps, (channel * taps.shape[1] + up) * 4)
            total, cell = multiply(splat_four(plane, values[channel, p]), weights), cells[p] + 0
            for k in range(4):
                at = cell + starts[channel]
                row = multiply(splat_four(plane, plane[across, k]), total)
                for weight in (b0, b1, b2, b3):
                    store_four(field, at, multiply_add(weight, row, load_four(field, at)))
                    at += inner
                cell += outer - size if cell + outer >= size else outer
