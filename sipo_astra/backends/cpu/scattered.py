"""Numba kernels for sparse matrices and for lines. `base.Backend` says what each computes."""

from math import ceil, floor
from typing import Any

import numba

from ...arrays import Array
from ...compiling import kernel
from .lanes import LANES, load, load_four, multiply_add, splat, splat_four, store, store_four

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_jit: Any = numba.njit  # its types lack the options used here
_inlined = _jit(_nrt=False, no_cpython_wrapper=True, error_model="numpy", forceinline=True)
_index = numba.uint64  # unsigned indices spare Numba's test for negative ones


@_kernel
def multiply_sparse(
    first: int, last: int, starts: Array, columns: Array, weights: Array, given: Array, out: Array
) -> None:
    """Three vectors at a time. The last ones of a row may overlap, which does no harm."""
    width = out.shape[1]
    for row in range(first, last):
        begin, end = _index(starts[row]), _index(starts[row + 1])
        for lane in range(width if width < LANES else 0):
            out[row, lane] = 0
            for entry in range(begin, end):
                out[row, lane] += weights[entry] * given[_index(columns[entry]), lane]
        for lane in range(0, 0 if width < LANES else width, 3 * LANES):
            a = min(lane, width - LANES)
            b, c = min(a + LANES, width - LANES), min(a + 2 * LANES, width - LANES)
            one = two = three = splat(out, 0)
            for entry in range(begin, end):
                weight, at = splat(out, weights[entry]), columns[entry] * width
                one = multiply_add(weight, load(given, at + a), one)
                two = multiply_add(weight, load(given, at + b), two)
                three = multiply_add(weight, load(given, at + c), three)
            store(out, row * width + a, one)
            store(out, row * width + b, two)
            store(out, row * width + c, three)


@_kernel
def exchange_lines(
    first: int,
    last: int,
    numbers: Array,
    courses: Array,
    values: Array,
    lattice: Array,
    drawing: bool,
) -> None:
    _, n, layers, lanes = lattice.shape
    for line in range(first, last):
        row, cell, steps = numbers[line, 0], numbers[line, 1], numbers[line, 2]
        place, layer, weight = courses[line, 0], courses[line, 1], courses[line, 2]
        sideways, rise, fading = courses[line, 3], courses[line, 4], courses[line, 5]
        low, high = 0, int(steps)
        if rise:  # only the steps between the first layer and the last
            one, other = -layer / rise, (layers - 0.001 - layer) / rise
            low = ceil(min(max(min(one, other), 0.0), steps))
            high = floor(min(max(max(one, other), -1.0), steps - 1)) + 1
            weight *= fading**low
        x, y = layers * lanes, n * layers * lanes
        along, across = (y, x) if numbers[line, 3] else (x, y)
        source = row * lanes
        own = load_four(values, source)
        for step in range(low, high):
            at, height = place + step * sideways, layer + step * rise
            start = (cell + step) * along + int(at) * across + int(height) * lanes
            right = weight * (at - int(at))
            for tap, part in ((start, weight - right), (start + across, right)):
                if lanes != 4:
                    _exchange(values, source, lattice, tap, part, lanes, drawing)
                elif drawing:
                    total = multiply_add(splat_four(values, part), own, load_four(lattice, tap))
                    store_four(lattice, tap, total)
                else:
                    own = multiply_add(splat_four(values, part), load_four(lattice, tap), own)
            weight *= fading
        if lanes == 4 and not drawing:
            store_four(values, source, own)


@_inlined
def _exchange(
    values: Array, source: int, lattice: Array, tap: int, share: float, lanes: int, drawing: bool
) -> None:
    weight = splat(values, share)
    for lane in range(0, lanes, LANES):
        own, there = load(values, source + lane), load(lattice, tap + lane)
        if drawing:
            store(lattice, tap + lane, multiply_add(weight, own, there))
        else:
            store(values, source + lane, multiply_add(weight, there, own))
