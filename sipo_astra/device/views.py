"""What a projector needs to know of its rays: geometry, or a table of weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Voxel `pixels[p, g]` reads view `view_of[a, g]` as voxel `pixels[p, 0]` reads view `a`."""

    pixels: Array  # (orbit, element) flat index; -1 where an orbit meets itself on an axis
    view_of: Array  # (view, element)
    mirrored: Array  # (view, element): the columns run backwards
    x: Array  # (orbit,) the position of each orbit's first voxel
    y: Array

    @property
    def order(self) -> int:
        return int(self.pixels.shape[1])


@dataclass(frozen=True, eq=False)
class Taps:
    """Each tap lights one orbit from two neighbouring columns of one view. Sorted by view."""

    view: Array
    orbit: Array
    column: Array  # the left one, from -1
    weights: Array  # (tap, 2), before the mean over views
    depth: Array  # path length in the resin, in voxels
    travel: Array  # see `physics.light.lens`


@dataclass(frozen=True, eq=False)
class Views(ABC):
    """Those of one slice, on an n x n grid. Lengths are in voxels."""

    n: int
    columns: int
    pitch: float
    vectors: Array  # (view, 3) columns per unit x, per unit y, and at the centre
    tabulated: bool  # whether `taps` says what each voxel reads, and not the vectors alone

    @abstractmethod
    def symmetry(self, most: int = 8) -> Symmetry:
        """The largest group, up to `most` elements, under which the views map onto each other."""

    @abstractmethod
    def taps(self) -> Taps:
        """For the first voxel of each orbit of the largest group."""
