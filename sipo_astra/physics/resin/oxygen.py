"""Oxygen inhibition, and its linear model.

Oxygen O starts at 1 in resin that is saturated with air. Light uses it up at the dose rate r, and
it diffuses. Where none is left, light makes polymer, and the resin gels at a polymer dose p:

    dO/dt = D laplacian(O) - r    while O > 0

Until the oxygen first runs out this is linear. Light that came a time s ago has spread into a
Gaussian of variance 2 D s, so steady light has the mean of the Gaussians of every age (Orth and
others, 2023). The polymer dose stays where it fell. `chemistry.py` follows the same resin in time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, module_of, through_host


@dataclass(frozen=True, eq=False)
class Oxygen:
    """Over one print. Lengths are in voxels."""

    spread: float  # D T, for the time T in which a large volume gels
    polymer_dose: float  # p, over the dose that uses up the oxygen
    levels: Array | None = None  # (z, y, x) at the start, where it is uneven. Sides may be 1.

    @property
    def age(self) -> float:
        """D times the time for which a large volume still has oxygen."""
        return self.spread / (1 + self.polymer_dose)

    def transfer(self, k: Array) -> Array:
        """The share of a wave of light that counts towards the cure, at k radians a voxel."""
        x = np.maximum(self.age * k * k, 1e-12)
        return (-np.expm1(-x) / x + self.polymer_dose) / (1 + self.polymer_dose)

    def levels_at(self, points: Array) -> Array:
        """At the start. Points are (point, xyz), from the grid's centre."""
        return _read(self.levels, points)

    def gel_doses_at(self, points: Array) -> Array:
        """The dose that gels each point, over that of saturated resin."""
        return _read(self._gel_doses, points)

    @cached_property
    def _gel_doses(self) -> Array | None:
        if self.levels is None:
            return None
        from scipy import ndimage  # slow to import

        levels = ndimage.gaussian_filter(self.levels, np.sqrt(2 * self.age), mode="reflect")
        return (levels + self.polymer_dose) / (1 + self.polymer_dose)


def _read(volume: Array | None, points: Array) -> Array:
    if volume is None:
        return module_of(points).ones(len(points), np.float32)
    from scipy import ndimage

    def read(points: Array) -> Array:
        places = (points[:, ::-1] + (np.array(volume.shape) - 1) / 2).T
        return ndimage.map_coordinates(volume, places, np.float32, order=1, mode="nearest")

    return through_host(read, points)
