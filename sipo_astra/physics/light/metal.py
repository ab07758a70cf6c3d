"""An opaque surface: Fresnel's reflection from a complex index, on rough facets.

The facets follow the GGX distribution, and shade each other by Smith's rule (Walter and others,
2007). A facet is drawn from those that the light sees, as by Dupuy and Benyoub (2023).
"""

import cmath
from dataclasses import dataclass
from math import pi, sqrt

from .vectors import Vector, combined, compiled, deflected, dot, mirrored, unit


@dataclass(frozen=True)
class Metal:
    """Its index is `eta + i k`, over the resin's. The default is black."""

    eta: float = 1.0
    k: float = 0.0
    roughness: float = 0.0  # GGX's alpha: about the facets' typical slope

    @classmethod
    def reflecting(cls, share: float, roughness: float = 0.0) -> "Metal":
        """One that reflects this share of the light that meets it head on."""
        return cls(1.0, 2 * sqrt(share / max(1 - share, 1e-12)), roughness)

    @property
    def is_black(self) -> bool:
        return self.eta == 1 and self.k == 0


@compiled
def reflected(
    direction: Vector, normal: Vector, index: complex, roughness: float, draws: tuple[float, float]
) -> tuple[Vector, float]:
    """The way on, and the share of the light that takes it. `draws` are even from 0 to 1."""
    if index == 1:
        return direction, 0.0
    facet = _facet(direction, normal, roughness, draws) if roughness else normal
    onward, cosine = mirrored(direction, facet), -dot(direction, facet)
    rise = dot(onward, normal)
    if rise <= 0:
        return onward, 0.0
    unshaded = 2 / (1 + sqrt(1 + roughness * roughness * (1 / (rise * rise) - 1)))
    root = cmath.sqrt(index * index - 1 + cosine * cosine)
    s_wave = abs((cosine - root) / (cosine + root))
    p_wave = abs((index * index * cosine - root) / (index * index * cosine + root))
    return onward, unshaded * (s_wave * s_wave + p_wave * p_wave) / 2


@compiled
def _facet(
    direction: Vector, normal: Vector, roughness: float, draws: tuple[float, float]
) -> Vector:
    """Stretched until its roughness is 1, the surface is a half ball, which mirrors evenly."""
    back = _stretched(combined(-1.0, direction, 0.0, direction), normal, roughness)
    lowest = -dot(back, normal)
    away = deflected(normal, lowest + draws[0] * (1 - lowest), 2 * pi * draws[1])
    return _stretched(combined(1.0, back, 1.0, away), normal, roughness)


@compiled
def _stretched(vector: Vector, normal: Vector, factor: float) -> Vector:
    return unit(combined(factor, vector, (1 - factor) * dot(vector, normal), normal))
