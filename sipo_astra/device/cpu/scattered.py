"""Numba kernels for sparse matrices and for lines. `base.Backend` says what each computes."""

from math import ceil, floor
from typing import Any

import numba
import numpy as np

from ...arrays import Array
from ..compiling import inlined, kernel
from .lanes import (
    LANES,
    WIDE,
    accessors,
    add,
    load,
    load_some,
    load_wide,
    multiply_add,
    splat,
    splat_wide,
    store,
    store_some,
)

_kernel = kernel(_nrt=False, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
_BITS = 24
_ONE = 1 << _BITS
_index = numba.uint64  # unsigned indices spare Numba's test for negative ones


@_kernel
def multiply_sparse(
    first: int, last: int, starts: Array, columns: Array, weights: Array, given: Array, out: Array
) -> None:
    """Up to four vectors at a time. A single one takes turns between two sums, so none waits."""
    width = out.shape[1]
    for row in range(first, last):
        begin, end = _index(starts[row]), _index(starts[row + 1])
        for lane in range(0, width, 4 * WIDE):
            left, sink = width - lane, row * width + lane
            a = b = c = d = splat_wide(out, 0)
            if left <= WIDE:
                for entry in range(begin, end):
                    weight, at = splat_wide(out, weights[entry]), columns[entry] * width + lane
                    a, b = multiply_add(weight, load_some(given, at, left), b), a
                a = add(a, b)
            elif left <= 2 * WIDE:
                for entry in range(begin, end):
                    weight, at = splat_wide(out, weights[entry]), columns[entry] * width + lane
                    a = multiply_add(weight, load_wide(given, at), a)
                    b = multiply_add(weight, load_some(given, at + WIDE, left - WIDE), b)
            elif left <= 3 * WIDE:
                for entry in range(begin, end):
                    weight, at = splat_wide(out, weights[entry]), columns[entry] * width + lane
                    a = multiply_add(weight, load_wide(given, at), a)
                    b = multiply_add(weight, load_wide(given, at + WIDE), b)
                    c = multiply_add(weight, load_some(given, at + 2 * WIDE, left - 2 * WIDE), c)
            else:
                for entry in range(begin, end):
                    weight, at = splat_wide(out, weights[entry]), columns[entry] * width + lane
                    a = multiply_add(weight, load_wide(given, at), a)
                    b = multiply_add(weight, load_wide(given, at + WIDE), b)
                    c = multiply_add(weight, load_wide(given, at + 2 * WIDE), c)
                    d = multiply_add(weight, load_some(given, at + 3 * WIDE, left - 3 * WIDE), d)
            for k, total in enumerate((a, b, c, d)):
                if k * WIDE < left:
                    store_some(out, sink + k * WIDE, left - k * WIDE, total)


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
        # In fixed point, so that no step converts a float to an index.
        at, height = int((place + low * sideways) * _ONE), int((layer + low * rise) * _ONE)
        moves = int(sideways * _ONE), int(rise * _ONE), along, across
        start = max(at, 0), max(height, 0), (cell + low) * along, high - low
        light = np.float32(weight), fading
        if lanes == 2:
            _exchange_two(values, row * 2, lattice, (start, moves, light), drawing)
        elif lanes == 4:
            _exchange_four(values, row * 4, lattice, (start, moves, light), drawing)
        else:
            _exchange(values, row * lanes, lattice, (start, moves, light), drawing)


@inlined
def _tap(at: int, height: int, across: int, lanes: int) -> tuple[int, Any]:
    """The first of a step's two cells, and the second's share."""
    share = np.float32(np.int32(at & (_ONE - 1))) * np.float32(1 / _ONE)
    return (at >> _BITS) * across + (max(height, 0) >> _BITS) * lanes, share


def _exchange_few(lanes: int) -> Any:
    """`_exchange` for less than a vector of eight. A smaller lattice stays nearer in the cache."""
    load, store, splat = accessors(lanes)

    @inlined
    def exchange(values: Array, source: int, lattice: Array, course: Any, drawing: bool) -> None:
        (at, height, base, steps), (sideways, rise, along, across), (weight, fading) = course
        own, second = load(values, source), splat(values, 0)
        for _ in range(steps):
            tap, share = _tap(at, height, across, lanes)
            left, right = splat(values, weight - weight * share), splat(values, weight * share)
            one, other = load(lattice, tap + base), load(lattice, tap + base + across)
            if drawing:
                store(lattice, tap + base, multiply_add(left, own, one))
                store(lattice, tap + base + across, multiply_add(right, own, other))
            else:
                own, second = multiply_add(left, one, own), multiply_add(right, other, second)
            at, height, base, weight = at + sideways, height + rise, base + along, weight * fading
        if not drawing:
            store(values, source, add(own, second))

    return exchange


_exchange_two, _exchange_four = _exchange_few(2), _exchange_few(4)


@inlined
def _exchange(values: Array, source: int, lattice: Array, course: Any, drawing: bool) -> None:
    (at, height, base, steps), (sideways, rise, along, across), (weight, fading) = course
    lanes = lattice.shape[3]
    for _ in range(steps):
        tap, share = _tap(at, height, across, lanes)
        left, right = splat(values, weight - weight * share), splat(values, weight * share)
        for lane in range(0, lanes, LANES):
            loaded, here = load(values, source + lane), tap + base + lane
            one, other = load(lattice, here), load(lattice, here + across)
            if drawing:
                store(lattice, here, multiply_add(left, loaded, one))
                store(lattice, here + across, multiply_add(right, loaded, other))
            else:
                store(
                    values,
                    source + lane,
                    multiply_add(left, one, multiply_add(right, other, loaded)),
                )
        at, height, base, weight = at + sideways, height + rise, base + along, weight * fading
