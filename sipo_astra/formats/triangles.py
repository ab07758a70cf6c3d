"""Measures of (triangle, corner, xyz) arrays."""

import mapbox_earcut
import numpy as np

from ..arrays import Array


def normals(triangles: Array) -> Array:
    """Outward, and as long as twice the area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def boxes(triangles: Array) -> tuple[Array, Array]:
    """Each one's low and high (triangle, xyz) corner."""
    a, b, c = triangles.transpose(1, 0, 2)
    return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)


def mapped_by(matrix: Array, triangles: Array) -> Array:
    """By a 3 x 3 matrix for column vectors, in one product and not one for each triangle."""
    return (triangles.reshape(-1, 3) @ matrix.T).reshape(triangles.shape)


def areas(triangles: Array) -> Array:
    return np.asarray(np.linalg.norm(normals(triangles), axis=1) / 2)


def cones(triangles: Array) -> Array:
    """Signed volumes, which add up to that of any closed surface among them."""
    return np.einsum("ij,ij->i", normals(triangles), triangles[:, 0] - triangles[0, 0]) / 6


def winding(triangles: Array, point: Array) -> float:
    """The generalised winding number: the share of all directions that they fill from the point."""
    a, b, c = np.moveaxis(triangles - point, 1, 0)
    la, lb, lc = (np.linalg.norm(corner, axis=1) for corner in (a, b, c))
    below = la * lb * lc + (a * b).sum(1) * lc + (b * c).sum(1) * la + (c * a).sum(1) * lb
    return float(np.arctan2((a * np.cross(b, c)).sum(1), below).sum() / (2 * np.pi))


def encloses(triangles: Array, point: Array) -> bool:
    return abs(winding(triangles, point)) > 0.5


def polygon_triangles(rings: list[Array]) -> Array:
    """Anticlockwise, as indices into the (corner, xy) outline and the holes that follow it."""
    corners, ends = np.concatenate(rings), np.cumsum([len(ring) for ring in rings], dtype=np.uint32)
    return (
        mapbox_earcut.triangulate_float64(np.ascontiguousarray(corners), ends)
        .reshape(-1, 3)
        .astype(int)
    )
