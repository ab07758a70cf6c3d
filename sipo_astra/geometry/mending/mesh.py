"""Faces that share their vertices, and the edges between them."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...arrays.grid import box_of

Mends = Counter[str]  # how often each thing was mended
_WELD = 2.0**-20  # of the mesh's size


def hairline(size: float) -> float:
    """The widest gap that is taken as unmeant, in a mesh of this size: 10 µm in most."""
    return max(1e-4 * size, min(0.01, 2e-3 * size))


@dataclass(frozen=True, eq=False)
class IndexedMesh:
    """Its sides are each face's three edges in turn."""

    vertices: Array
    faces: Array

    @classmethod
    def welded(cls, triangles: Array) -> "IndexedMesh":
        corners, keys = triangles.reshape(-1, 3), np.zeros(3 * len(triangles), np.int64)
        step = max(float(np.ptp(box_of(corners), axis=0).max()) * _WELD, 1e-300)
        for values in corners.T:
            keys <<= 21
            keys += np.rint((values - values.min()) / step).astype(np.int64)
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        return cls(corners[first], index.astype(np.int32).reshape(-1, 3))

    def with_faces(self, faces: Array) -> "IndexedMesh":
        return IndexedMesh(self.vertices, faces)

    def without_collapsed(self) -> "IndexedMesh":
        return self.with_faces(self.faces[(self.faces != np.roll(self.faces, 1, 1)).all(axis=1)])

    def turned(self, which: Array) -> "IndexedMesh":
        return self.with_faces(np.where(which[:, None], self.faces[:, ::-1], self.faces))

    @property
    def triangles(self) -> Array:
        return self.vertices.take(self.faces, axis=0)

    @property
    def starts(self) -> Array:
        return self.faces.ravel()

    @property
    def ends(self) -> Array:
        return np.roll(self.faces, -1, axis=1).ravel()

    @cached_property
    def edges(self) -> Array:
        """For each side a number, which is the same between the same two vertices."""
        starts, ends = self.starts, self.ends
        keys = np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends)
        return np.unique(keys, return_inverse=True)[1].astype(np.int32)

    @property
    def sharing(self) -> Array:
        """For each side, how many lie on its edge."""
        return np.bincount(self.edges).astype(np.int32)[self.edges]

    @property
    def directions(self) -> Array:
        """For each side, 1 if it runs to the higher vertex, and otherwise -1."""
        return np.where(self.starts < self.ends, np.int8(1), np.int8(-1))

    def rims(self, groups: Array) -> tuple[Array, Array]:
        """The (start, end) sides that each group of faces lacks to be closed, and their groups."""
        keys = self.edges.astype(np.int64) << 32 | groups.repeat(3)
        _, first, edge_of = np.unique(keys, return_index=True, return_inverse=True)
        net = np.bincount(edge_of, self.directions).astype(int)
        first, net = first[net != 0], net[net != 0]
        pairs = np.sort(np.c_[self.starts[first], self.ends[first]], axis=1)
        pairs = np.where(net[:, None] > 0, pairs[:, ::-1], pairs)
        return pairs.repeat(np.abs(net), axis=0), groups[first // 3].repeat(np.abs(net))
