"""A projector whose light diverges, or has a finite depth of focus. Lengths are in voxels.

A place's "travel" is how far the light has come from the lens, as a share of its way to the axis
with no vial. Each length counts over its relative index, since that is how a ray's slope along z
falls. So a row's height and its blur depend on the travel alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array


@dataclass(frozen=True)
class Lens:
    """Pattern coordinates are those on the plane through the axis, with no vial."""

    distance: float  # from the axis
    focus: float  # from the lens
    aperture: float  # a radius
    diverges: bool  # or else it is telecentric

    def in_units_of(self, length: float) -> "Lens":
        sizes = {name: getattr(self, name) / length for name in ("distance", "focus", "aperture")}
        return replace(self, **sizes)

    @property
    def narrowing(self) -> float:
        """A pixel's size at the axis, over that at the focus."""
        return self.distance / self.focus

    def zoom(self, travel: Array) -> Array:
        """A row's height there, over that at the axis."""
        return travel if self.diverges else np.ones_like(travel)

    def blur(self, travel: Array) -> Array:
        """The sigma along z, which for a disc is half its radius."""
        return self.aperture / 2 * np.abs(1 - travel * self.narrowing)

    def rays(self, across: Array, through: Array | float) -> tuple[Array, Array]:
        """Where rays leave the lens, and their slopes. They pass `through` off its centre."""
        start = np.zeros_like(across) if self.diverges else across
        return start + through, (across - start) / self.distance - through / self.focus

    def passing(self, across: Array) -> Array:
        """How far from the axis each ray would pass."""
        return across / np.hypot(1, across / self.distance * self.diverges)

    def across_for(self, passing: float) -> float:
        """The reverse of `passing`."""
        return float(passing / np.sqrt(1 - (passing / self.distance) ** 2 * self.diverges))
