"""Particles or cells that turn light aside without absorbing it. Lengths are in voxels.

A ray goes a length that is exponentially distributed, and then turns by an angle from the phase
function: Henyey and Greenstein's, whose mean cosine is g, or Rayleigh's 3/8 (1 + cos²).
"""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np

from ...arrays import Array
from .vectors import Vector, compiled, deflected


@dataclass(frozen=True)
class Scattering:
    coefficient: float = 0.0  # per voxel
    anisotropy: float = 0.0  # g
    rayleigh: bool = False

    def halo(self, k: Array, attenuation: float, depth: float) -> Array:
        """The scattered light over the direct, for stripes of k radians a voxel across a beam.

        Light that has turned by an angle t keeps in step with the stripes for about 1 / (k sin t),
        or for as long as it has been in the resin. Each further order multiplies the last, which
        holds for fine stripes.
        """
        draws = (np.arange(400) + 0.5) / 400
        cosines = np.array([_cosine.py_func(self.anisotropy, self.rayleigh, d) for d in draws])
        fading = (attenuation + self.coefficient) * (1 - cosines) + np.abs(cosines) / depth
        lengths = 1 / np.sqrt(fading**2 + k[..., None] ** 2 * (1 - cosines**2))
        return np.expm1(self.coefficient * lengths.mean(axis=-1))


@compiled
def scattered(direction: Vector, g: float, rayleigh: bool, draws: tuple[float, float]) -> Vector:
    """`draws` are even from 0 to 1."""
    return deflected(direction, _cosine(g, rayleigh, draws[0]), 2 * pi * draws[1])


@compiled
def _cosine(g: float, rayleigh: bool, draw: float) -> float:
    """The inverse of the phase function's integral."""
    if rayleigh:
        centred = 4 * draw - 2
        root = (centred + sqrt(centred * centred + 1)) ** (1 / 3)
        return root - 1 / root
    if abs(g) < 1e-4:
        return 2 * draw - 1
    return (1 + g * g - ((1 - g * g) / (1 - g + 2 * g * draw)) ** 2) / (2 * g)
