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
    # On a helix, each row of a pattern passes through this height of the picture. So it keeps its
    # place on the whole, and the slopes of the picture's rows blur it as an aperture would.
    sweep: float = 0.0

    def in_units_of(self, length: float) -> "Lens":
        sizes = {
            name: getattr(self, name) / length
            for name in ("distance", "focus", "aperture", "sweep")
        }
        return replace(self, **sizes)

    @property
    def narrowing(self) -> float:
        """A pixel's size at the axis, over that at the focus."""
        return self.distance / self.focus

    @property
    def spreads_rows(self) -> bool:
        return self.diverges and not self.sweep

    def zoom(self, travel: Array) -> Array:
        """A row's height there, over that at the axis."""
        return travel if self.spreads_rows else np.ones_like(travel)

    def defocus(self, travel: Array) -> Array:
        """The aperture's sigma, which for a disc is half its radius."""
        return self.aperture / 2 * np.abs(1 - travel * self.narrowing)

    def blur(self, travel: Array) -> Array:
        """The sigma along z."""
        return np.hypot(self.defocus(travel), self._sweep_sigma * (1 - travel))

    @property
    def _sweep_sigma(self) -> float:
        return self.sweep * self.diverges / 12**0.5

    @property
    def along(self) -> "Lens":
        """The one whose rays have these heights. It leaves out the blur where that is least."""
        if not self._sweep_sigma:
            return self
        sigma, sweep = self.aperture / 2, self._sweep_sigma
        slope = float(np.hypot(sigma * self.narrowing, sweep))
        sharpest = (sigma**2 * self.narrowing + sweep**2) / slope**2
        return Lens(self.distance, sharpest * self.distance, 2 * slope * sharpest, diverges=False)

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
