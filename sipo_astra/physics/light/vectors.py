"""Vectors of three numbers, for the compiled functions of this folder.

Numba's cache watches only `tracer.py`. After editing a file that it calls, delete `__pycache__`.
"""

from math import cos, sin, sqrt
from typing import Any

import numba

Vector = tuple[float, float, float]
_jit: Any = numba.njit  # its types lack the options used here
compiled = _jit(no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def combined(p: float, a: Vector, q: float, b: Vector) -> Vector:
    """p a + q b."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@compiled
def unit(a: Vector) -> Vector:
    return combined(1 / sqrt(dot(a, a)), a, 0.0, a)


@compiled
def mirrored(direction: Vector, normal: Vector) -> Vector:
    return combined(1.0, direction, -2 * dot(direction, normal), normal)


@compiled
def deflected(axis: Vector, cosine: float, azimuth: float) -> Vector:
    """The unit vector at this angle from a unit `axis`."""
    x, y, z = axis
    one = unit((-y, x, 0.0)) if abs(z) < 0.9 else unit((0.0, -z, y))
    other = y * one[2] - z * one[1], z * one[0] - x * one[2], x * one[1] - y * one[0]
    sideways = combined(cos(azimuth), one, sin(azimuth), other)
    return combined(cosine, axis, sqrt(max(1 - cosine * cosine, 0.0)), sideways)
