"""The cells on which a design, its simulated print and its scan meet. Lengths are in mm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from ...arrays import Array
from ...printing.curing import lattice_points


@dataclass(frozen=True, eq=False)
class Cells:
    axes: list[Array]  # their x, y and z, from the centre of the job's grid
    spacing: float

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes[::-1])

    @cached_property
    def first(self) -> Array:
        return np.array([axis[0] for axis in self.axes])

    @property
    def points(self) -> Array:
        return lattice_points(*self.axes)

    def read(self, volume: Array, points: Array) -> Array:
        """At (..., xyz) points. Beyond the cells the nearest holds."""
        cells = np.moveaxis((points - self.first)[..., ::-1] / self.spacing, -1, 0)
        return ndimage.map_coordinates(volume, cells, np.float32, order=1, mode="nearest")

    def slopes(self, volume: Array) -> list[Array]:
        """Along x, y and z."""
        return list(np.gradient(volume, np.float32(self.spacing)))[::-1]

    def surface(self, levels: Array) -> Array:
        """The points at which these cross 0."""
        if not levels.min() < 0 < levels.max():
            return np.zeros((0, 3))
        return marching_cubes(levels, 0.0)[0][:, ::-1] * self.spacing + self.first

    def near_depths(self, levels: Array) -> Array:
        """How far within that surface a cell lies. It holds beside the surface."""
        return levels / np.sqrt(sum(slope**2 for slope in self.slopes(levels)) + np.float32(1e-12))

    def depths(self, levels: Array) -> Array:
        """The same everywhere, from the nearest cell beside the surface."""
        inside = levels > 0
        beside = ndimage.binary_dilation(inside) & ~ndimage.binary_erosion(inside, border_value=1)
        far, nearest = ndimage.distance_transform_edt(~beside, self.spacing, return_indices=True)
        near = self.near_depths(levels).clip(-self.spacing, self.spacing)[tuple(nearest)]
        return np.where(inside, near + far, near - far).astype(np.float32)
