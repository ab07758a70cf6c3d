"""A part as a signed distance. Points are (point, xyz), in voxels from the grid's centre."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..device.cpu import CpuBackend
from ..device.meshes import MeshKernels

DEPTH_UNIT = 1 / 256  # voxels


class Shape(ABC):
    slope_error: ClassVar[float] = 0.0  # by how much a level middle may seem to rise

    @abstractmethod
    def depth(self, points: Array, reach: float) -> tuple[Array, Array]:
        """How far inside the surface each point lies, clipped to ±reach, and the way inwards.

        The results lie where the points do, which may be on the GPU of `on`.
        """

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """All that `shape_from` needs."""

    @abstractmethod
    def shifted(self, by: Array) -> "Shape":
        """The same part, moved by (x, y, z)."""

    @abstractmethod
    def on(self, host: CpuBackend, device: MeshKernels | None) -> "Shape":
        """The same part, with these threads and this GPU to find its depths."""


@dataclass(frozen=True, eq=False)
class GridShape(Shape):
    """Depths on a grid of their own, read by linear interpolation. One slice is an extrusion."""

    slope_error: ClassVar[float] = 0.1
    depths: Array  # (z, y, x) int16, in units of DEPTH_UNIT
    spacing: float
    centre: Array  # where the middle of `depths` lies
    host: CpuBackend = field(default_factory=lambda: CpuBackend(1))

    def arrays(self) -> dict[str, Array]:
        return {"depths": self.depths, "spacing": np.array([self.spacing]), "centre": self.centre}

    def shifted(self, by: Array) -> "GridShape":
        return replace(self, centre=self.centre + by)

    def on(self, host: CpuBackend, device: MeshKernels | None) -> "GridShape":
        return replace(self, host=host)

    def depth(self, points: Array, reach: float) -> tuple[Array, Array]:
        def read(points: Array) -> Array:
            at = (points - self.centre) / self.spacing + self._middle
            found = np.empty((len(points), 4), np.float32)
            self._read(np.ascontiguousarray(at, np.float32), reach, found)
            return found

        found = self.host.serve(read, points)
        return (found[:, 3] * np.float32(DEPTH_UNIT)).clip(-reach, reach), found[:, :3]

    def _read(self, at: Array, reach: float, out: Array) -> None:
        from .interpolation import depths_at  # Numba is slow to import

        depths_at(self.depths, at, self.spacing / DEPTH_UNIT, out)

    @cached_property
    def _middle(self) -> Array:
        return (np.array(self.depths.shape[::-1]) - 1) / 2


class ExactShape(GridShape):
    """Depths that are true distances, so that the ridges between them can be restored."""

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {"exact": np.array([True])}

    def _read(self, at: Array, reach: float, out: Array) -> None:
        from .interpolation import restore_ridges

        super()._read(at, reach, out)
        restore_ridges(self.depths, at, (reach + self.spacing) / DEPTH_UNIT, out)


def shape_from(arrays: dict[str, Array]) -> Shape:
    if "depths" in arrays:
        kind = ExactShape if "exact" in arrays else GridShape
        return kind(arrays["depths"], float(arrays["spacing"][0]), arrays["centre"])
    from .mesh_shape import MeshShape  # its libraries are slow to import
    from .solid import Solid

    return MeshShape(Solid(arrays["triangles"].astype(np.float64), arrays["groups"]))
