"""What a mesh file holds, and the polygons that its faces may be."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .limits import check_triangles
from .triangles import mapped_by, polygon_triangles


@dataclass(frozen=True, eq=False)
class MeshObject:
    """Triangles are (triangle, corner, xyz), in the file's unit until `read_mesh` has them."""

    triangles: Array
    name: str = ""
    cut_outs: list["MeshObject"] = field(default_factory=list)
    sound: bool = False  # made here, closed and facing outwards, so it needs no repair

    def transformed(self, matrix: Array) -> "MeshObject":
        """By a 4 x 4 matrix for column vectors. A mirror must not turn it inside out."""
        moved = mapped_by(matrix[:3, :3], self.triangles) + matrix[:3, 3]
        moved = moved[:, ::-1] if np.linalg.det(matrix[:3, :3]) < 0 else moved
        return MeshObject(
            moved, self.name, [c.transformed(matrix) for c in self.cut_outs], self.sound
        )


def corners_of(path: Path, vertices: Array, indices: Array) -> Array:
    if indices.size and not 0 <= indices.min() <= indices.max() < len(vertices):
        raise InputError(f"{path}: a face names a vertex that is not there")
    return np.asarray(vertices, np.float64).take(indices, axis=0)


def triangulated(path: Path, vertices: Array, indices: Array, sizes: Array) -> Array:
    """Polygons of these `sizes`, one after another in `indices`. They need not be convex."""
    check_triangles(path, int((sizes - 2).clip(0).sum()))
    starts, found = sizes.cumsum() - sizes, [np.zeros((0, 3, 3))]
    for size in np.unique(sizes[sizes >= 3]):
        polygons = corners_of(
            path, vertices, indices[starts[sizes == size, None] + np.arange(size)]
        )
        if size > 3 and np.isfinite(polygons).all():
            edges = np.roll(polygons, -1, axis=1) - polygons
            normals = np.cross(polygons - polygons[:, :1], edges).sum(axis=1)
            turns = np.einsum("pcx,px->pc", np.cross(edges, np.roll(edges, -1, axis=1)), normals)
            concave = (turns < 0).any(axis=1)
            found += map(_ears, polygons[concave], normals[concave])
            polygons = polygons[~concave]
        found.append(_fans(polygons) if size > 3 else polygons)
    return np.concatenate(found)


def _fans(polygons: Array) -> Array:
    second = np.arange(1, polygons.shape[1] - 1)
    return polygons[:, np.stack([0 * second, second, second + 1], axis=1)].reshape(-1, 3, 3)


def _ears(polygon: Array, normal: Array) -> Array:
    axis = int(np.abs(normal).argmax())
    plane = [(axis + 1) % 3, (axis + 2) % 3][:: 1 if normal[axis] > 0 else -1]
    return polygon[polygon_triangles([polygon[:, plane]])]
