"""The Numba kernel of `Backend.deplete`."""

from typing import Any

import numba

from ..compiling import inlined, kernel
from .lanes import (
    WIDE,
    add,
    divide,
    load_wide,
    maximum,
    multiply,
    multiply_add,
    splat_wide,
    store_wide,
    straddling,
    subtract,
    where_less,
)

_index = numba.uint64  # unsigned indices spare Numba's test for negative ones
STEPS_TOGETHER = 8  # their bands of columns fit in the last cache


@kernel(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
def deplete(state: Any, rate: Any, first: int, count: int) -> None:
    """Several steps in one pass over the memory, each a band of columns behind the one before."""
    band = state.band
    for front in range(0, len(rate) + count * band, band):
        for step in range(count):
            pair = (state.after, state.stock) if step % 2 else (state.stock, state.after)
            start = front - step * band
            for column in range(max(start, 0), min(start + band, len(rate))):
                _step(state, pair, rate, column, first + step)


@inlined
def _step(state: Any, pair: Any, rate: Any, column: int, step: int) -> None:
    (stock, after), wet, numbers, cells = pair, state.open, state.numbers, rate.shape[1]
    zero, tiny, limit = splat_wide(rate, 0), splat_wide(rate, 1e-6), splat_wide(rate, numbers[2])
    at, kind, below = column * cells, state.kinds[column] * cells, zero
    near, kinds = state.neighbours, state.kinds
    sides = near[column, 0], near[column, 1], near[column, 2], near[column, 3]
    rows = (
        kinds[_index(sides[0])],
        kinds[_index(sides[1])],
        kinds[_index(sides[2])],
        kinds[_index(sides[3])],
    )
    spread, draw = splat_wide(rate, numbers[0]), splat_wide(rate, -numbers[1])
    upright = splat_wide(rate, numbers[3])
    for z in range(0, cells, WIDE):
        level, here, over, there = load_wide(stock, at + z), load_wide(wet, kind + z), zero, zero
        if z + WIDE < cells:
            over, there = load_wide(stock, at + z + WIDE), load_wide(wet, kind + z + WIDE)
        is_open = multiply(here, straddling(here, there)[0])
        above = multiply(subtract(straddling(level, over)[0], level), is_open)
        flow, below = multiply(upright, subtract(above, straddling(below, above)[1])), above
        for side in range(4):
            other = load_wide(stock, sides[side] * cells + z)
            flow = multiply_add(
                subtract(other, level), load_wide(wet, rows[side] * cells + z), flow
            )
        rest = multiply_add(draw, load_wide(rate, at + z), multiply_add(spread, flow, level))
        made, when = load_wide(state.deficit, at + z), load_wide(state.moments, at + z)
        before, now, left = subtract(made, level), subtract(made, rest), maximum(rest, zero)
        share = divide(subtract(limit, before), maximum(subtract(now, before), tiny))
        moment = where_less(limit, now, add(splat_wide(rate, step), maximum(share, tiny)))
        is_first = where_less(when, splat_wide(rate, 1e-7), moment)
        store_wide(state.moments, at + z, add(when, is_first))
        store_wide(after, at + z, left)
        store_wide(state.deficit, at + z, add(made, subtract(left, rest)))
