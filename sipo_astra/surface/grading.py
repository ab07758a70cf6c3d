"""A part whose regions want different doses. Lengths are in voxels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..arrays.grid import voxels_at
from ..geometry.shapes import Shape
from ..geometry.volume import Target
from ..physics.resin.curve import Resin

_NUDGE = 0.05  # voxels


@dataclass(frozen=True, eq=False)
class Grading:
    """A region's core is what lies further than the transition from any boundary."""

    target: Target
    shape: Shape
    resin: Resin
    transition: float
    tolerance: float  # the share by which a core's dose may miss its own
    least: float  # the floor of the whole part, over the softest region's dose

    @property
    def spread(self) -> float:
        """The greatest dose that a core may get, over its least."""
        return (1 + self.tolerance) / (1 - self.tolerance)

    @cached_property
    def softest(self) -> float:
        return float(self.resin.dose(self.target.responses[0]))

    def wanted(self, points: Array) -> Array:
        """The dose, over the softest region's. It is 0 beyond the part's voxels."""
        return voxels_at(self._doses, points)

    def floors(self, points: Array) -> Array:
        """The least dose that a core may get, over the floor of the whole part."""
        return self.wanted(points) * np.float32((1 - self.tolerance) / self.least)

    def into_core(self, points: Array) -> Array:
        """How far within a core each point lies, up to a voxel; under 0 outside any."""
        from scipy import ndimage  # slow to import

        depths = np.full(len(points), -1, np.float32)
        members = np.flatnonzero(self.wanted(points))
        places = (points[members, ::-1] + (np.array(self.target.shape) - 1) / 2).T
        within = ndimage.map_coordinates(self._from_steps, places, order=1, mode="nearest")
        outer = self.shape.depth(points[members], self.transition + 1)[0]
        depths[members] = np.minimum(within, outer) - self.transition
        return depths

    def onto_edge(self, points: Array) -> Array:
        """Those of these points that two of Newton's steps bring just within a core."""
        for _ in range(2):
            here = self.into_core(points)
            nudges = np.eye(3, dtype=np.float32) * _NUDGE
            slopes = (
                np.stack([self.into_core(points + by) - here for by in nudges], axis=1) / _NUDGE
            )
            moves = (
                slopes * ((_NUDGE / 4 - here) / np.maximum((slopes**2).sum(axis=1), 0.5))[:, None]
            )
            points = (points + moves.clip(-1, 1)).astype(np.float32)
        return points[np.abs(self.into_core(points) - _NUDGE) <= _NUDGE]

    @cached_property
    def _doses(self) -> Array:
        responses, values = self.target.responses, self.target.values
        doses = np.r_[0, self.resin.dose(responses) / self.softest].astype(np.float32)
        return doses[np.searchsorted(np.r_[0, responses].astype(values.dtype), values)]

    @cached_property
    def _from_steps(self) -> Array:
        """Each voxel's distance from a step of dose within the part. A gentle slope has none."""
        from scipy import ndimage

        doses, beside = self._doses, np.zeros(self.target.shape, bool)
        for axis in range(3):
            values, marked = np.moveaxis(doses, axis, 0), np.moveaxis(beside, axis, 0)
            low = np.minimum(values[1:], values[:-1])
            steps = (low > 0) & (np.abs(values[1:] - values[:-1]) > self.tolerance / 2 * low)
            marked[1:] |= steps
            marked[:-1] |= steps
        if not beside.any():
            return np.full((1, 1, 1), 1e9, np.float32)
        return (ndimage.distance_transform_edt(~beside) + 0.5).astype(np.float32)
