"""A mesh as the kernels read it, and what a GPU is asked about one. The arrays are the host's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..arrays import Array

BRANCHES = 16  # of a node, and triangles of a leaf: they are measured side by side, as vectors
MOST_LEVELS = 8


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


class MeshKernels(ABC):
    """Any thread may call these."""

    @abstractmethod
    def offsets(self, tree: BoxTree, points: Array, reach: float) -> Array:
        """As `geometry.nearest.offsets`."""

    @abstractmethod
    def contains(self, bins: TriangleBins, points: Array) -> Array:
        """Whether an object winds around each point, by the crossings of a ray from below."""
