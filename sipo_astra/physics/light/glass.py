"""A smooth surface between two clear media: Snell's law, and Fresnel's for unpolarised light."""

from dataclasses import dataclass
from math import sqrt

from .vectors import Vector, combined, compiled, dot


@dataclass(frozen=True)
class Glass:
    """The refractive indices on both sides of a surface."""

    inside: float
    outside: float


@compiled
def refracted(direction: Vector, normal: Vector, ratio: float) -> tuple[Vector, float]:
    """The way on, and the share of the light that takes it. The rest is mirrored.

    `normal` faces the light, and `ratio` is the index before the surface over the one after it.
    """
    cos_in = max(-dot(direction, normal), 1e-12)
    sin_out_squared = ratio * ratio * (1 - cos_in * cos_in)
    if sin_out_squared >= 1:
        return direction, 1.0 if ratio == 1 else 0.0
    cos_out = sqrt(1 - sin_out_squared)
    s_wave = (ratio * cos_in - cos_out) / (ratio * cos_in + cos_out)
    p_wave = (ratio * cos_out - cos_in) / (ratio * cos_out + cos_in)
    bent = combined(ratio, direction, ratio * cos_in - cos_out, normal)
    return bent, 1 - (s_wave * s_wave + p_wave * p_wave) / 2
