"""`Backend.fft` on the CPU. SciPy's wheels use narrower vectors, and slow a step by a sixth."""

from typing import Literal

import ducc0
import numpy as np

from ...arrays import Array


def rfft(values: Array, axis: int) -> Array:
    return ducc0.fft.r2c(values, (axis,))


def irfft(
    terms: Array, count: int, axis: int, norm: Literal["forward", "backward"] = "backward"
) -> Array:
    if (missing := count // 2 + 1 - terms.shape[axis]) > 0:
        terms = np.pad(terms, [(0, missing * (k == axis)) for k in range(terms.ndim)])
    elif missing:
        terms = terms.take(range(count // 2 + 1), axis)
    return ducc0.fft.c2r(terms, (axis,), count, False, 0 if norm == "forward" else 2)
