"""The views of one slice: which detector column lights which voxel."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from .medium import Medium

_MATCH = 1e-9


@dataclass(frozen=True, eq=False)
class Beams:
    """Parallel beams on an n x n grid. Lengths are in voxels.

    A voxel at (x, y) reads its pattern at column
    (x cos θ + y sin θ) / pitch + offset + (columns - 1) / 2, unless `medium` bends the rays.
    """

    n: int
    angles_deg: Array
    columns: int
    pitch: float = 1.0
    offsets: Array = field(default_factory=lambda: np.zeros(1))  # in columns, one an angle
    medium: Medium | None = None  # None is the ideal model: straight, undimmed, unblocked

    @classmethod
    def even(cls, n: int, angles: int) -> "Beams":
        return cls(n, np.arange(angles) * 360 / angles, n)

    @cached_property
    def _all_views(self) -> Array:
        theta = np.radians(self.angles_deg)
        offsets = np.broadcast_to(self.offsets, theta.shape)
        return np.stack([np.cos(theta) / self.pitch, np.sin(theta) / self.pitch, offsets], axis=1)

    @cached_property
    def _fold(self) -> tuple[Array, Array]:
        """For each angle, its view and whether it is that view's mirror image."""
        own = np.arange(len(self.angles_deg))
        opposite = match_views(-self._all_views, self._all_views)
        if self.medium or (opposite < 0).any() or (opposite[opposite] != own).any():
            return own, np.zeros(len(own), bool)
        return np.unique(np.minimum(own, opposite), return_inverse=True)[1], opposite < own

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
    found = np.full(len(wanted), -1)
    for start in range(0, len(wanted), 256):
        distance = np.abs(wanted[start : start + 256, None] - views).max(axis=2)
        nearest = np.where(distance.min(axis=1) < _MATCH, distance.argmin(axis=1), -1)
        found[start : start + 256] = nearest
    return found
