"""A mesh as the kernels read it, and what a GPU is asked about one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, DeviceArray
from ..arrays.grid import dots

BRANCHES = 16  # of a node, and triangles of a leaf: they are measured side by side, as vectors
MOST_LEVELS = 8
# Sampling a hair off the centres keeps a face that lies on them from being counted twice or never.
NUDGE = np.array([1.1e-5, 1.7e-5, 1.3e-5])


@dataclass(frozen=True, eq=False)
class BoxTree:
    """Node j of a level has the nodes, or leaves, from `BRANCHES` * j of the next."""

    boxes: Array  # (node, low xyz and high xyz, branch) float32
    firsts: Array  # (level,) int32: each level's first node
    leaves: Array  # (leaf, a corner and its two edges, triangle) float32


@dataclass(frozen=True, eq=False)
class TriangleBins:
    """Square bins in the plane, each with the triangles whose box meets it, lowest first."""

    triangles: Array  # (triangle, corner, xyz) float64
    groups: Array  # (triangle,) int32, as `geometry.solid.Solid` has them
    starts: Array  # (bin + 1,) int64
    members: Array  # (entry,) int32
    boxes: Array  # (entry, low xy, high xy and low z) float32. Most are passed over by these.
    grid: Array  # float64: the first bin's x and y, and their size
    across: int
    objects: int


def signed(offsets: Array, inside: Array) -> tuple[Array, Array]:
    """The depths, and the ways in which they rise, of points so far from the surface."""
    distances, signs = np.sqrt(dots(offsets, offsets)), inside.astype(np.float32) * 2 - 1
    return signs * distances, offsets * (signs / np.maximum(distances, 1e-9))[:, None]


class MeshKernels(ABC):
    """Any thread may call these, with no more points than a card has room for beside its plan."""

    @abstractmethod
    def depth(
        self, tree: BoxTree, bins: TriangleBins, points: DeviceArray, reach: float
    ) -> tuple[DeviceArray, DeviceArray]:
        """As `geometry.shapes.Shape.depth`. The results lie where the points do."""

    @abstractmethod
    def contains(self, bins: TriangleBins, points: Array) -> Array:
        """Whether an object winds around each point, by the crossings of a ray from below."""
