"""Numba kernels for the fused updates and the blur. `base.Backend` says what each computes.

Arrays come in flat for each slice, and a kernel works on the slices from `first` to `last`.
"""

from typing import Any

import numba
import numpy as np

from ...arrays import Array
from ..compiling import kernel
from ..steps import SHIFT_STEPS, SHIFT_TOLERANCE, SUM_NOISE

# Without reference counts and unused wrappers, a kernel compiles in half the time.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "fastmath": True, "error_model": "numpy"}
_kernel, _helper = kernel(nogil=True, **_OPTIONS), kernel(no_cpython_wrapper=True, **_OPTIONS)
_real = np.float32
_index = numba.uint64  # unsigned indices spare Numba's test for negative ones
_FAINT = _real(1e-20)  # smaller multipliers are dropped before they turn denormal, and slow


def primal_step(first: int, last: int, patterns: Array, *arguments: Any) -> None:
    """`_primal_step`, with working memory for this thread."""
    columns = patterns.shape[2]
    scratch = *np.empty((3, columns), _real), np.empty((columns, 2), _real)
    _primal_step(*scratch, first, last, patterns, *arguments)


@_kernel
def _primal_step(
    shifts: Array,
    moves: Array,
    rates: Array,
    brackets: Array,
    first: int,
    last: int,
    patterns: Array,
    anchor: Array,
    sizes: Array,
    stiffness: Array,
    gradient: Array,
    projected: Array,
    height: int,
    width: int,
    low: float,
    high: float,
    anchor_weight: float,
) -> None:
    """Here arrays are (slice, view, u). A row of tiles is solved together, to fill the vectors."""
    darkest, brightest, share, zero = _real(low), _real(high), _real(anchor_weight), _real(0)
    _, views, columns = patterns.shape
    for z in range(first, last):
        for row in range(stiffness.shape[1]):
            top, bottom = _index(row * height), _index(min(views, (row + 1) * height))
            start, stop = 0, stiffness.shape[2]  # the tiles that are still searching
            while start < stop and stiffness[z, row, start] == 0:
                start += 1
            while start < stop and stiffness[z, row, stop - 1] == 0:
                stop -= 1
            for u in range(columns):
                shifts[u] = 0
            for tile in range(start, stop):
                brackets[tile, 0], brackets[tile, 1] = -1e30, 1e30
            for _ in range(SHIFT_STEPS):
                if start >= stop:
                    break
                left, right = _index(start * width), _index(min(columns, stop * width))
                for u in range(left, right):
                    moves[u] = rates[u] = 0
                for view in range(top, bottom):
                    for u in range(left, right):
                        old, size = patterns[z, view, u], sizes[z, view, u]
                        free = old - size * (gradient[z, view, u] + shifts[u])
                        new = min(max(free, darkest), brightest)
                        moves[u] += new - old if size > 0 else zero
                        rates[u] += size if new == free else zero
                start, stop = _move_shifts(
                    start, stop, stiffness[z, row], width, moves, rates, brackets, shifts
                )
            for view in range(top, bottom):
                for u in range(columns):
                    old, size = patterns[z, view, u], sizes[z, view, u]
                    free = old - size * (gradient[z, view, u] + shifts[u])
                    new = min(max(free, darkest), brightest) if size > 0 else old
                    reflected = new + new - old
                    projected[z, view, u], gradient[z, view, u] = new, reflected
                    patterns[z, view, u] = reflected + share * (anchor[z, view, u] - reflected)


@_helper
def _move_shifts(
    start: int,
    stop: int,
    stiffness: Array,
    width: int,
    moves: Array,
    rates: Array,
    brackets: Array,
    shifts: Array,
) -> tuple[int, int]:
    """One Newton step for these tiles of a row. Gives the range of those that moved."""
    first, last = stop, start
    for tile in range(start, stop):
        left, right = _index(tile * width), _index(min(len(shifts), (tile + 1) * width))
        move, rate, shift = _real(0), _real(0), shifts[left]
        for u in range(left, right):
            move, rate = move + moves[u], rate + rates[u]
        error = shift - stiffness[tile] * move
        change = error / (_real(1) + stiffness[tile] * rate)
        if abs(change) <= SHIFT_TOLERANCE * abs(shift) or abs(error) <= SUM_NOISE * stiffness[tile]:
            continue
        first, last = min(first, tile), tile + 1
        brackets[tile, int(error > 0)] = shift
        shift -= change
        if not brackets[tile, 0] < shift < brackets[tile, 1]:
            shift = (brackets[tile, 0] + brackets[tile, 1]) * _real(0.5)
        for u in range(left, right):
            shifts[u] = shift
    return first, last


@_kernel
def level_sums(
    first: int,
    last: int,
    dose: Array,
    multipliers: Array,
    steps: Array,
    level: Array,
    upper: Array,
    levels: Array,
    drops: Array,
    sums: Array,
) -> None:
    zero = _real(0)
    for z in range(first, last):
        for k in range(3):
            height, excess, rate = levels[z, k], zero, zero
            for i in range(dose.shape[1] if drops[z, k] else 0):
                slope = upper[z, i] if level[z, i] == k else zero
                over = multipliers[z, i] + steps[z, i] * (dose[z, i] - height * slope)
                slope = slope if over > 0 else zero
                excess += slope * over
                rate += slope * slope * steps[z, i]
            sums[z, k, 0], sums[z, k, 1] = excess, rate


@_kernel
def move_levels(sums: Array, shared: bool, tolerance: float, search: Any) -> bool:
    levels, drops, weights, floors = search.values, search.drops, search.weights, search.floors
    found = True
    for k in range(3):
        weight, floor, excess, rate = weights[k], floors[k], 0.0, 0.0
        for z in range(len(sums) if shared else 0):
            excess, rate = excess + sums[z, k, 0], rate + sums[z, k, 1]
        for z in range(len(levels)):
            if drops[z, k] == 0:
                continue
            if not shared:
                excess, rate = sums[z, k, 0], sums[z, k, 1]
            old = levels[z, k]
            if rate > 0:
                levels[z, k] = max(old + (excess - weight) / rate, floor)
            else:
                levels[z, k] = max(old - drops[z, k], floor)
                drops[z, k] *= 8
            if levels[z, k] == old or abs(excess - weight) < tolerance * weight:
                drops[z, k] = 0
            else:
                found = False
    return found


@_kernel
def dual_step(
    first: int,
    last: int,
    dose: Array,
    multipliers: Array,
    anchor: Array,
    steps: Array,
    level: Array,
    lower: Array,
    upper: Array,
    projected: Array,
    levels: Array,
    anchor_weight: float,
) -> None:
    share, zero = _real(anchor_weight), _real(0)
    for z in range(first, last):
        level_0, level_1, level_2 = levels[z, 0], levels[z, 1], levels[z, 2]
        for i in range(dose.shape[1]):
            k, old, step = level[z, i], multipliers[z, i], steps[z, i]
            height = level_0 if k == 0 else level_1 if k == 1 else level_2
            over = max(old + step * (dose[z, i] - height * upper[z, i]), zero)
            under = min(old + step * (dose[z, i] - lower[z, i]), zero)
            new = (over if k < 3 else zero) + (under if lower[z, i] > 0 else zero)
            reflected = new + new - old
            projected[z, i] = new
            averaged = reflected + share * (anchor[z, i] - reflected)
            multipliers[z, i] = averaged if abs(averaged) > _FAINT else zero


@_kernel
def margin_sums(
    first: int, last: int, dose: Array, multipliers: Array, steps: Array, limits: Any, margin: float
) -> tuple[float, float]:
    """Here a kernel works on the points from `first` to `last`."""
    excess = rate = zero = _real(0)
    bases, slopes, sides, plain = limits.bases, limits.slopes, limits.sides, _real(margin)
    for s in range(len(dose)):
        reserved = plain + limits.reserves[s]
        for p in range(_index(first), _index(last)):
            slope, step = slopes[p], steps[s, p]
            chosen = reserved if slope * sides[p] > 0 else plain
            new = multipliers[s, p] + step * (dose[s, p] - bases[p] - slope * chosen)
            slope = slope if new * sides[p] < 0 else zero
            excess -= slope * new
            rate += step * slope * slope
    return float(excess), float(rate)


@_kernel
def point_step(
    first: int,
    last: int,
    dose: Array,
    iterate: tuple[Array, Array, Array],
    steps: Array,
    limits: Any,
    numbers: tuple[float, float],
) -> None:
    """`iterate` is the anchor, the current and the projected; `numbers` the margin and its
    weight.
    """
    anchor, multipliers, projected = iterate
    bases, slopes, sides = limits.bases, limits.slopes, limits.sides
    plain, share, zero, one = _real(numbers[0]), _real(numbers[1]), _real(0), _real(1)
    for s in range(len(dose)):
        soft, reserved = limits.softness[s], plain + limits.reserves[s]
        for p in range(_index(first), _index(last)):
            old, step, slope = multipliers[s, p], steps[s, p], slopes[p]
            chosen = reserved if slope * sides[p] > 0 else plain
            new = old + step * (dose[s, p] - bases[p] - slope * chosen)
            new = new if new * sides[p] < 0 else zero
            new /= one + step * (soft if slope == 0 else zero)
            reflected = new + new - old
            projected[s, p] = new
            averaged = reflected + share * (anchor[s, p] - reflected)
            multipliers[s, p] = averaged if abs(averaged) > _FAINT else zero


@_kernel
def correlate(first: int, last: int, volume: Array, kernel: Array, n: int, out: Array) -> None:
    depth, height, width = kernel.shape
    halo = (len(volume) - len(out)) // 2
    for z in range(first, last):
        sink = out[z]
        for i in range(n * n):
            sink[i] = 0
        for a in range(depth):
            if not 0 <= z + halo + a - depth // 2 < len(volume):
                continue
            source = volume[z + halo + a - depth // 2]
            for b in range(height):
                for c in range(width):
                    weight, down, along = kernel[a, b, c], b - height // 2, c - width // 2
                    if weight == 0 or abs(down) >= n or abs(along) >= n:
                        continue
                    top, bottom, shift = max(0, -down), min(n, n - down), down * n + along
                    # Without a shift along x, the rows are one long run.
                    run = n - abs(along) if along else (bottom - top) * n
                    for y in range(top, bottom if along else top + 1):
                        start = _index(y * n + max(0, -along))
                        origin = _index(y * n + max(0, -along) + shift)
                        for i in range(_index(run)):
                            sink[start + i] += weight * source[origin + i]
