"""`Backend.fft` on the CPU.

The rings need thousands of short transforms side by side, in single precision. SciPy's wheels take
four at a time, and `butterflies.py` takes 32. All else goes to SciPy, the proof's float64 included.
"""

from functools import cache
from typing import Literal

import numpy as np
from scipy import fft

from ...arrays import Array, aligned_zeros
from .butterflies import BLOCK, to_samples, to_terms

_Plan = tuple[Array, Array, Array]  # each row's place at the start, the radices, and the roots


def rfft(values: Array, axis: int) -> Array:
    plan = _plan(len(values)) if _suits(values, axis, np.float32) else None
    if plan is None:
        return fft.rfft(values, axis=axis)
    out = np.empty((len(values) // 2 + 1, *values.shape[1:]), np.complex64)
    to_terms(_table(values), plan, _scratch(len(values)), _table(out))
    return out


def irfft(
    terms: Array, count: int, axis: int, norm: Literal["forward", "backward"] = "backward"
) -> Array:
    usual = norm == "forward" and len(terms) > count // 2
    plan = _plan(count) if usual and _suits(terms, axis, np.complex64) else None
    if plan is None:
        return fft.irfft(terms, count, axis=axis, norm=norm)
    out = np.empty((count, *terms.shape[1:]), np.float32)
    to_samples(_table(terms), plan, _scratch(count), _table(out))
    return out


def _suits(values: Array, axis: int, dtype: type) -> bool:
    return axis == 0 and values.dtype == dtype and values.size >= BLOCK * len(values) > 0


def _table(values: Array) -> Array:
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.float32)


def _scratch(count: int) -> Array:
    return aligned_zeros(count * BLOCK, np.float32)


@cache
def _plan(count: int) -> _Plan | None:
    """None if `count` has a prime factor over 5."""
    radices, order = [], np.zeros(1, np.int64)
    for radix in (4, 2, 3, 5):
        while count // len(order) % radix == 0:
            radices.append(radix)
            order = (np.arange(radix)[:, None] + radix * order).ravel()
    if len(order) < count:
        return None
    roots = np.exp(2j * np.pi * np.arange(count) / count).astype(np.complex64)
    return np.argsort(order), np.array(radices, np.int64), _table(roots)
