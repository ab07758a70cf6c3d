"""The views of one slice: which detector column lights which voxel."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...arrays.grid import centres
from .lens import Lens
from .medium import Medium

_MATCH = 1e-9


@dataclass(frozen=True)
class Traced:
    """Rays in the resin, where each is a straight line."""

    entry: Array  # (ray, xy)
    heading: Array
    light: Array  # the share that gets in; 0 for a ray that misses
    travel: Array  # at the entry; see `lens`
    rate: Array  # of the travel, for each voxel of depth

    @property
    def nearest(self) -> Array:
        """The depth at which each is nearest to the axis."""
        return -(self.entry * self.heading).sum(axis=-1)

    @property
    def passing(self) -> Array:
        """How near that is, with a sign."""
        return self.entry[:, 1] * self.heading[:, 0] - self.entry[:, 0] * self.heading[:, 1]

    @property
    def turn(self) -> Array:
        """The angle of the view that would send it this way, if nothing bent it."""
        return np.arctan2(self.heading[:, 0], -self.heading[:, 1])


@dataclass(frozen=True, eq=False)
class Beams:
    """Beams on an n x n grid. Lengths are in voxels.

    A voxel at (x, y) reads its pattern at column
    (x cos θ + y sin θ) / pitch + offset + (columns - 1) / 2, unless `lens` or `medium`
    turns the rays.
    """

    n: int
    angles_deg: Array
    columns: int
    pitch: float = 1.0
    offsets: Array = field(default_factory=lambda: np.zeros(1))  # in columns, one an angle
    medium: Medium | None = None  # None is the ideal model: straight, undimmed, unblocked
    lens: Lens | None = None  # it needs a medium
    light_reversed: bool = False  # it travels along (-sin θ, cos θ)

    @classmethod
    def even(cls, n: int, angles: int) -> "Beams":
        return cls(n, np.arange(angles) * 360 / angles, n)

    def mirrored(self) -> "Beams":
        """The same rays, with the columns counted from the other side."""
        angles, offsets = self.angles_deg + 180, -self.offsets
        return replace(
            self, angles_deg=angles, offsets=offsets, light_reversed=not self.light_reversed
        )

    @property
    def runs_left(self) -> bool:
        """Whether the picture is the pattern's mirror image, seen along the light.

        Under the ideal model both give the same print, half a turn apart.
        """
        return self.medium is not None and not self.light_reversed

    def trace(self, theta: float, across: Array, through: float = 0.0) -> Traced:
        """The rays `across` voxels from the axis, that pass `through` off the lens's centre."""
        medium = self.medium
        assert medium
        lens = self.lens or Lens(2 * medium.outer_radius, 2 * medium.outer_radius, 0, False)
        sideways = np.array([np.cos(theta), np.sin(theta)])
        ahead = np.array([np.sin(theta), -np.cos(theta)]) * (-1 if self.light_reversed else 1)
        start, slope = lens.rays(across, through)
        stretch = np.hypot(1, slope)
        entry, heading, light, path = medium.follow(
            start[:, None] * sideways - lens.distance * ahead,
            (ahead + slope[:, None] * sideways) / stretch[:, None],
        )
        whole = lens.distance * stretch
        return Traced(
            entry, heading, light, path / whole, medium.outside_index / medium.resin_index / whole
        )

    @cached_property
    def travels(self) -> Array:
        """The least and the greatest on the grid."""
        assert self.medium
        corner = 2**0.5 if self.medium.shape == "square" else 1
        radius, ends = min(self.n / 2, self.medium.inner_radius * corner), []
        for theta in np.radians([0, 15, 30, 45]):
            rays = self.trace(theta, centres(401) / 100 * self.medium.outer_radius)
            met = (rays.light > 0) & (np.abs(rays.passing) <= radius)
            half = np.sqrt((radius**2 - rays.passing**2).clip(0))
            ends += [(rays.travel + rays.rate * (rays.nearest + h))[met] for h in (-half, half)]
        return np.array([np.concatenate(ends).min(), np.concatenate(ends).max()])

    @cached_property
    def zooms(self) -> Array:
        """The least and the greatest of a row's heights on its way, over its own."""
        return self.lens.zoom(self.travels) if self.lens else np.ones(2)

    @property
    def widenings(self) -> Array:
        """The same for a column's width."""
        return self.travels if self.lens and self.lens.diverges else np.ones(2)

    def highest_row(self, slices: int) -> float:
        """The height of the last row whose light stays on the grid. None beyond meets the part."""
        return float((slices - 1) / 2 / max(1, self.zooms[1]))

    @cached_property
    def _all_views(self) -> Array:
        theta = np.radians(self.angles_deg)
        offsets = np.broadcast_to(self.offsets, theta.shape)
        return np.stack([np.cos(theta) / self.pitch, np.sin(theta) / self.pitch, offsets], axis=1)

    @cached_property
    def _fold(self) -> tuple[Array, Array]:
        """For each angle, its view and whether it is that view's mirror image."""
        every = np.arange(len(self.angles_deg))
        opposite = match_views(-self._all_views, self._all_views)
        if self.medium or (opposite < 0).any() or (opposite[opposite] != every).any():
            return every, np.zeros(len(every), bool)
        return np.unique(np.minimum(every, opposite), return_inverse=True)[1], opposite < every

    @cached_property
    def views(self) -> Array:
        """(view, 3) columns per unit x, per unit y, and at the centre. Opposite views are one."""
        return self._all_views[~self._fold[1]]

    def unfold(self, patterns: Array) -> Array:
        """(row, view, u) patterns as (angle, row, u), for every angle."""
        view, mirrored = self._fold
        full = patterns.transpose(1, 0, 2)[view]
        full[mirrored] = full[mirrored, :, ::-1]
        return full

    def fold(self, patterns: Array) -> Array:
        """(angle, row, u) patterns as (row, view, u) ones that give the same dose."""
        view, mirrored = self._fold
        folded = patterns[~mirrored].copy()
        if mirrored.any():
            folded[view[mirrored]] += patterns[mirrored, :, ::-1]
            folded /= 2
        return np.ascontiguousarray(folded.transpose(1, 0, 2))


def match_views(wanted: Array, views: Array) -> Array:
    """For each wanted view the index of an equal one in `views`, or -1."""
    mix = np.array([np.e, np.pi, 1]) / 7  # so that unlike views get unlike keys
    order = np.argsort(keys := views @ mix, kind="stable")
    found = order[np.searchsorted(keys[order], wanted @ mix - _MATCH).clip(max=len(views) - 1)]
    return np.where(np.abs(views[found] - wanted).max(axis=1) < _MATCH, found, -1)
