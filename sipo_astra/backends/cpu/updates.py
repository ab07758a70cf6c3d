"""Numba kernels for the fused updates and the blur. `base.Backend` says what each computes.

Arrays come in flat for each slice, and a kernel works on the slices from `first` to `last`.
"""

import numba
import numpy as np

from ...arrays import Array

_kernel = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_real = np.float32
_FAINT = _real(1e-20)  # smaller multipliers are dropped before they turn denormal, and slow


@_kernel
def primal_step(
    first: int, last: int, patterns: Array, anchor: Array, steps: Array, gradient: Array,
    stepped: Array, low: float, high: float, pull: float,
) -> None:  # fmt: skip
    darkest, brightest, share = _real(low), _real(high), _real(pull)
    for z in range(first, last):
        for i in range(patterns.shape[1]):
            old, step = patterns[z, i], steps[z, i]
            new = min(max(old - step * gradient[z, i], darkest), brightest)
            new = new if step > 0 else old
            reflected = new + new - old
            stepped[z, i], gradient[z, i] = new, reflected
            patterns[z, i] = reflected + share * (anchor[z, i] - reflected)


@_kernel
def level_sums(
    first: int, last: int, dose: Array, multipliers: Array, steps: Array, level: Array,
    upper: Array, levels: Array, sums: Array,
) -> None:  # fmt: skip
    zero = _real(0)
    for z in range(first, last):
        for k in range(3):
            height, excess, rate = levels[z, k], zero, zero
            for i in range(dose.shape[1] if levels[z, 3 + k] else 0):
                slope = upper[z, i] if level[z, i] == k else zero
                over = multipliers[z, i] + steps[z, i] * (dose[z, i] - height * slope)
                slope = slope if over > 0 else zero
                excess += slope * over
                rate += slope * slope * steps[z, i]
            sums[z, k, 0], sums[z, k, 1] = excess, rate


@_kernel
def move_levels(sums: Array, goals: Array, shared: bool, tolerance: float, levels: Array) -> bool:
    found = True
    for k in range(3):
        weight, floor, excess, rate = goals[0, k], goals[1, k], 0.0, 0.0
        for z in range(len(sums) if shared else 0):
            excess, rate = excess + sums[z, k, 0], rate + sums[z, k, 1]
        for z in range(len(levels)):
            if levels[z, 3 + k] == 0:
                continue
            if not shared:
                excess, rate = sums[z, k, 0], sums[z, k, 1]
            old = levels[z, k]
            if rate > 0:
                levels[z, k] = max(old + (excess - weight) / rate, floor)
            else:
                levels[z, k] = max(old - levels[z, 3 + k], floor)
                levels[z, 3 + k] *= 8
            if levels[z, k] == old or abs(excess - weight) < tolerance * weight:
                levels[z, 3 + k] = 0
            else:
                found = False
    return found


@_kernel
def dual_step(
    first: int, last: int, dose: Array, multipliers: Array, anchor: Array, steps: Array,
    level: Array, lower: Array, upper: Array, stepped: Array, levels: Array, pull: float,
) -> None:  # fmt: skip
    share, zero = _real(pull), _real(0)
    for z in range(first, last):
        level_0, level_1, level_2 = levels[z, 0], levels[z, 1], levels[z, 2]
        for i in range(dose.shape[1]):
            k, old, step = level[z, i], multipliers[z, i], steps[z, i]
            height = level_0 if k == 0 else level_1 if k == 1 else level_2
            over = max(old + step * (dose[z, i] - height * upper[z, i]), zero)
            under = min(old + step * (dose[z, i] - lower[z, i]), zero)
            new = (over if k < 3 else zero) + (under if lower[z, i] > 0 else zero)
            reflected = new + new - old
            stepped[z, i] = new
            pulled = reflected + share * (anchor[z, i] - reflected)
            multipliers[z, i] = pulled if abs(pulled) > _FAINT else zero


@_kernel
def correlate(first: int, last: int, volume: Array, kernel: Array, out: Array) -> None:
    """Here arrays are (slice, y, x)."""
    depth, height, width = kernel.shape
    halo, n = (len(volume) - len(out)) // 2, out.shape[1]
    index = numba.uint64
    for z in range(first, last):
        sink = out[z].reshape(-1)
        for i in range(n * n):
            sink[i] = 0
        for a in range(depth):
            if not 0 <= z + halo + a - depth // 2 < len(volume):
                continue
            source = volume[z + halo + a - depth // 2].reshape(-1)
            for b in range(height):
                for c in range(width):
                    weight, down, along = kernel[a, b, c], b - height // 2, c - width // 2
                    if weight == 0 or abs(down) >= n or abs(along) >= n:
                        continue
                    top, bottom, shift = max(0, -down), min(n, n - down), down * n + along
                    # Without a shift along x, the rows are one long run.
                    run = n - abs(along) if along else (bottom - top) * n
                    for y in range(top, bottom if along else top + 1):
                        start = index(y * n + max(0, -along))
                        origin = index(y * n + max(0, -along) + shift)
                        for i in range(index(run)):
                            sink[start + i] += weight * source[origin + i]
