"""The Numba kernel of `Backend.deplete`."""

import numpy as np

from ...arrays import Array
from ...compiling import kernel
from ..base import Depletion


@kernel(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def deplete(state: Depletion, rate: Array, step: float, scratch: Array) -> None:
    """Short loops run as vectors."""
    stock, after, deficit, moments, neighbours, kinds, wet, numbers = state
    spread, draw, limit = numbers[0], numbers[1], numbers[2]
    cells, zero, tiny = stock.shape[1], np.float32(0), np.float32(1e-6)
    rest, below, above = scratch[0], scratch[1], scratch[1, 1:]
    for column in range(len(stock)):
        own, here, drawn = stock[column], wet[kinds[column]], rate[column]
        other, there = own[1:], here[1:]
        for z in range(cells - 1):
            above[z] = (other[z] - own[z]) * here[z] * there[z]
        for z in range(cells):
            rest[z] = own[z] + spread * (above[z] - below[z]) - draw * drawn[z]
        for side in range(4):
            beside = neighbours[column, side]
            other, there = stock[beside], wet[kinds[beside]]
            for z in range(cells):
                rest[z] += spread * (other[z] - own[z]) * there[z]
        left, made, when = after[column], deficit[column], moments[column]
        for z in range(cells):
            before, now = made[z] - own[z], made[z] - rest[z]
            moment = step + max((limit - before) / max(now - before, tiny), tiny)
            when[z] += moment * np.float32((now > limit) & (when[z] == zero))
        for z in range(cells):
            left[z] = max(rest[z], zero)
        for z in range(cells):
            made[z] += left[z] - rest[z]
