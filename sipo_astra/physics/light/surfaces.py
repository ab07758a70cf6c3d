"""The shapes that light meets. Lengths are in voxels from the grid's centre."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, sqrt
from typing import Any

import numpy as np

from ...arrays import Array
from ...arrays.grid import box_of
from ...device.compiling import kernel
from ...errors import InputError, first_line
from .vectors import Vector, compiled

ROUND, SQUARE, MESH = range(3)
_NEAR = 1e-6  # a ray does not meet the surface that it has just left
_TRUE_TO_SHAPE = 0.05  # voxels, by which a mesh may miss being upright or round


@dataclass(frozen=True)
class Prism:
    """Upright and endless, with a round or a square section."""

    kind: int
    radius: float  # half the width, if it is square
    centre: tuple[float, float] = (0.0, 0.0)

    def moved(self, by: tuple[float, ...]) -> "Prism":
        return replace(self, centre=(self.centre[0] + by[0], self.centre[1] + by[1]))

    def depth(self, points: Array) -> Array:
        """How far inside each point lies."""
        x, y = (np.abs(points[:, axis] - np.float32(self.centre[axis])) for axis in range(2))
        return np.float32(self.radius) - (np.hypot if self.kind == ROUND else np.maximum)(x, y)

    def contains(self, points: Array) -> Array:
        return self.depth(points) >= 0

    def is_upright(self, height: float) -> bool:
        return True

    def reach(self, height: float) -> float:
        """How far from the axis it goes, within this height of the centre."""
        return float(np.hypot(*self.centre) + self.radius * (1 if self.kind == ROUND else sqrt(2)))


@compiled
def meet_prism(
    kind: int, radius: float, x: float, y: float, direction: Vector
) -> tuple[float, Vector]:
    """The distance to it from (x, y) off its centre, and its outward normal there."""
    dx, dy, _ = direction
    if kind == ROUND:
        a, b = dx * dx + dy * dy, x * dx + y * dy
        root = b * b - a * (x * x + y * y - radius * radius)
        if root <= 0:
            return inf, direction
        enter, leave = (-b - sqrt(root)) / a, (-b + sqrt(root)) / a
    else:
        dx, dy = dx or 1e-30, dy or 1e-30
        enter = max(-x / dx - radius / abs(dx), -y / dy - radius / abs(dy))
        leave = min(-x / dx + radius / abs(dx), -y / dy + radius / abs(dy))
    distance = enter if enter > _NEAR else leave
    if enter >= leave or distance <= _NEAR:
        return inf, direction
    x, y = x + distance * dx, y + distance * dy
    if kind == ROUND:
        return distance, (x / radius, y / radius, 0.0)
    return distance, (x / abs(x), 0.0, 0.0) if abs(x) > abs(y) else (0.0, y / abs(y), 0.0)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Closed, with flat faces that look outwards. Embree finds where rays meet it."""

    triangles: Array  # (triangle, corner, xyz)
    kind = MESH

    def moved(self, by: tuple[float, ...]) -> "Mesh":
        return Mesh(self.triangles + np.array(by)) if any(by) else self

    def meet(self, starts: Array, directions: Array) -> tuple[Array, Array]:
        """As `meet_prism`, for (ray, xyz) arrays."""
        rays, near = np.empty((2, len(starts), 3), np.float32), np.empty(len(starts), np.intp)
        distances, normals = np.full(len(starts), np.inf), np.zeros((len(starts), 3))
        skipped = np.empty(len(starts))
        near = near[: _rays_into_box(starts, directions, self._box, rays, near, skipped)]
        if len(near):
            found = self._embree.run(*rays[:, : len(near)], output=1)
            met = found["primID"] >= 0
            distances[near[met]] = (found["tfar"] + skipped[: len(near)])[met]
            outward = found["Ng"][met].astype(float)
            normals[near[met]] = outward / np.linalg.norm(outward, axis=1, keepdims=True)
        return distances, normals

    def contains(self, points: Array) -> Array:
        way = np.array([0.48, 0.6, 0.64])
        return self.meet(points, np.broadcast_to(way, points.shape))[1] @ way > 0

    def is_upright(self, height: float) -> bool:
        """Whether it has one section, all the way within this height of the centre."""
        vertices = self._within(height)
        normals = np.cross(vertices[:, 1] - vertices[:, 0], vertices[:, 2] - vertices[:, 0])
        leaning = np.abs(normals[:, 2]) * max(height, 1) / _TRUE_TO_SHAPE
        return bool(len(vertices) and (leaning <= np.hypot(*normals.T[:2]) + 1e-9).all())

    def reach(self, height: float) -> float:
        return float(np.hypot(*self._within(height).T[:2]).max(initial=0))

    def is_convex(self) -> bool:
        """In its section at the centre: no corner lies outside any side."""
        vertices = self._within(0.0)
        normals = np.cross(vertices[:, 1] - vertices[:, 0], vertices[:, 2] - vertices[:, 0])[:, :2]
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
        corners = np.unique(vertices[..., :2].reshape(-1, 2), axis=0)
        outside = corners @ normals.T - (vertices[:, 0, :2] * normals).sum(axis=1)
        return bool(outside.max(initial=0) < _TRUE_TO_SHAPE)

    def as_rod(self, height: float) -> Prism | None:
        """The round prism that its facets stand for, if they do."""
        if not self.is_upright(height):
            return None
        corners = self._within(height)[..., :2]
        points = np.vstack([corners, (corners + np.roll(corners, 1, axis=1)) / 2]).reshape(-1, 2)
        fit = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], (points**2).sum(axis=1))[0]
        centre = fit[:2] * (np.hypot(*fit[:2]) > _TRUE_TO_SHAPE)
        radii = np.hypot(*(points - centre).T)
        if np.ptp(radii) > 2 * _TRUE_TO_SHAPE:
            return None
        return Prism(ROUND, float(radii.mean()), (float(centre[0]), float(centre[1])))

    def _within(self, height: float) -> Array:
        z = self.triangles[..., 2]
        return self.triangles[(z.min(axis=1) <= height) & (z.max(axis=1) >= -height)]

    @cached_property
    def _box(self) -> Array:
        return np.ascontiguousarray(box_of(self.triangles) + np.array([[-0.01], [0.01]]))

    @cached_property
    def _embree(self) -> Any:
        try:
            from embreex import mesh_construction, rtcore_scene
        except ImportError as error:
            raise InputError(
                f"rays against meshes need Embree ({first_line(error)}); pip install embreex"
            ) from None
        scene = rtcore_scene.EmbreeScene(robust=True)
        mesh_construction.TriangleMesh(scene, self.triangles.astype(np.float32))
        ray = np.ones((1, 3), np.float32)
        scene.run(ray, ray)  # the first ray builds its tree
        return scene


Outline = Prism | Mesh


@kernel(nogil=True, error_model="numpy", _nrt=False)
def _rays_into_box(
    starts: Array, ways: Array, box: Array, rays: Array, numbers: Array, skipped: Array
) -> int:
    """How many meet it. They go to the front of the (start or way, ray, xyz) `rays`.

    Embree's single precision would blur a far start, so each begins at the box.
    """
    count = 0
    for ray in range(len(numbers)):
        enter, leave = 0.0, inf
        for axis in range(3):
            start, way = starts[ray, axis], ways[ray, axis]
            if way:
                one, other = (box[0, axis] - start) / way, (box[1, axis] - start) / way
                enter, leave = max(enter, min(one, other)), min(leave, max(one, other))
            elif not box[0, axis] <= start <= box[1, axis]:
                leave = -inf
        if enter <= leave:
            for axis in range(3):
                rays[0, count, axis] = starts[ray, axis] + enter * ways[ray, axis]
                rays[1, count, axis] = ways[ray, axis]
            numbers[count], skipped[count] = ray, enter
            count += 1
    return count
