"""The part, on its grid."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs
from .shapes import Shape

BINARY_RESPONSE = 0.5


@dataclass(frozen=True, eq=False)
class Target:
    """Every array is (z, y, x) on an n x n grid."""

    values: Array  # the wanted response as float32, or bool: a quarter of the memory
    voxel_size: float | None = None  # mm
    insert: Array | None = None
    protected: Array | None = None
    weights: Array | None = None  # for post-scaling
    shift: tuple[float, float, float] = (0.0, 0.0, 0.0)  # of the input's centre, by padding
    warnings: tuple[str, ...] = ()
    surface: Shape | None = None  # about the input's centre, if it is finer than the voxels
    to_design: Array | None = None  # (4, 4): from voxels about that centre to a mesh's own mm
    # Where there are several: each one's name, and its (low or high, xyz) box about that centre.
    parts: tuple[tuple[str, list[list[float]]], ...] = ()
    # The triangles of what light meets, about that centre: "insert" for all that are black,
    # "glass 0", "metal 0" and so on, and "outer" and "inner" for the vial.
    meshes: dict[str, Array] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    def response(self, slices: slice | Array = slice(None)) -> Array:
        values = self.values[slices]
        return values * np.float32(BINARY_RESPONSE) if values.dtype == bool else values

    @cached_property
    def responses(self) -> Array:
        """The distinct responses that the gel asks for, rising."""
        if self.values.dtype == bool:
            return np.array([BINARY_RESPONSE])
        found = [np.unique(self.values[slab]) for slab in slabs(self.shape[0], self.values[0].size)]
        levels = np.unique(np.concatenate(found)).astype(np.float64)
        return levels[levels > 0]

    def position(self, voxel: tuple[int, ...]) -> str:
        """The same as `place`, in mm alone where it has a size."""
        if self.voxel_size is None:
            return self.place(voxel)
        x, y, up = self._in_mm(voxel, self.voxel_size)
        return f"{up:.2f} mm up, x {x:.2f} mm and y {y:.2f} mm"

    def position_of(self, point: Array) -> str:
        """The same for an (x, y, z) from the grid's centre. It may lie beyond the grid."""
        voxel = np.rint(point[::-1] + (np.array(self.shape) - 1) / 2).astype(int)
        return self.position(tuple(voxel.tolist()))

    def _in_mm(self, voxel: tuple[int, ...], size: float) -> tuple[float, float, float]:
        (z, y, x), middle = voxel, (self.shape[1] - 1) / 2
        return (x - middle) * size, (y - middle) * size, (z + 0.5) * size

    def place(self, voxel: tuple[int, ...]) -> str:
        """Where a (z, y, x) voxel is, in a user's words."""
        z, y, x = (int(index) for index in voxel)
        if self.voxel_size is None:
            return f"voxel (z {z}, y {y}, x {x})"
        across, along, up = self._in_mm(voxel, self.voxel_size)
        return (
            f"voxel (z {z}, y {y}, x {x}), {up:.2f} mm up, at "
            f"x {across:.2f} mm and y {along:.2f} mm from the axis"
        )
