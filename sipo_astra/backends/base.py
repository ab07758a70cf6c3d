"""What the engine asks of a backend.

Volumes are (slice, y, x) and patterns (slice, view, u): C-contiguous float32, which is also
ASTRA's layout. Each voxel has a `level` (0 to 2, or 3 for no ceiling), and its dose must lie
between `lower` (if that is above 0) and `levels[slice, level] * upper`. `levels[slice, 3 + level]`
is 0 once that level is found, and until then how far to drop it should no voxel reach it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType

from ..arrays import Array, DeviceArray
from ..optics.beams import Beams

LEVEL_TOLERANCE = 1e-4  # of a level's weight
SHIFT_TOLERANCE, SHIFT_STEPS = 1e-3, 16  # of the search for a tile's shift


@dataclass
class Limits:
    level: DeviceArray  # uint8
    lower: DeviceArray
    upper: DeviceArray


@dataclass
class RaySteps:
    """Moving the patterns by d costs Σ d² / sizes, plus stiffness * (Σ d)² for each tile."""

    sizes: DeviceArray  # 0 for a ray that must not move
    stiffness: DeviceArray  # (slice, tile's row, tile's column)
    tile: tuple[int, int]  # views and columns; the last tiles may be smaller


class Projector(ABC):
    """Pᵀ and P for a stack of slices. Outputs are overwritten."""

    @abstractmethod
    def backproject(self, patterns: DeviceArray, out: DeviceArray) -> None:
        """Pᵀ, exactly as the model defines it."""

    @abstractmethod
    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        """P, the exact transpose."""

    def for_iteration(
        self, patterns: DeviceArray, volume: DeviceArray, watched: DeviceArray
    ) -> "Projector":
        """A quicker pair for the next few iterations, which stay near these inputs.

        Its dose need only be right in the `watched` voxels. No bound is taken from it.
        """
        return self

    def close(self) -> None:  # noqa: B027 - most projectors hold nothing
        """Free what the garbage collector cannot."""


class Backend(ABC):
    name: str
    xp: ModuleType  # NumPy or CuPy, for the work outside the inner loop
    batch_voxels: int  # how many voxels at a time keep the hardware busy
    least_batch: int  # and how many slices, however large they are
    newton_steps: int  # the most that a level search may take

    @abstractmethod
    def to_host(self, array: DeviceArray) -> Array: ...

    def free_bytes(self) -> int | None:
        """Free memory on the device, if it has memory of its own."""
        return None

    @abstractmethod
    def projector(self, beams: Beams, slices: int, shadows: Array | None) -> Projector: ...

    @abstractmethod
    def correlate(self, volume: DeviceArray, kernel: DeviceArray, out: DeviceArray) -> None:
        """Correlate with zero padding. `volume` may have a halo of slices that `out` lacks."""

    @abstractmethod
    def primal_step(
        self,
        patterns: DeviceArray,
        anchor: DeviceArray,
        steps: RaySteps,
        gradient: DeviceArray,
        box: tuple[float, float],
        pull: float,
        stepped: DeviceArray,
    ) -> None:
        """stepped = clip(patterns - sizes * (gradient + shift)), where the size is not 0.

        Each tile's shift is its stiffness times its sum of stepped - patterns, and is found by
        Newton's method within a bracket. That makes this the proximal step for `RaySteps`' cost.

        `gradient` becomes the reflection 2 * stepped - patterns, and `patterns` that reflection
        pulled towards the anchor.
        """

    @abstractmethod
    def level_sums(
        self,
        dose: DeviceArray,
        multipliers: DeviceArray,
        steps: DeviceArray,
        limits: Limits,
        levels: DeviceArray,
        sums: DeviceArray,
    ) -> None:
        """For each slice and level, (slice, 3, 2): the ceiling's multipliers after a step, summed
        with `upper`, and how fast that sum falls as the level rises.
        """

    @abstractmethod
    def move_levels(
        self, sums: DeviceArray, goals: DeviceArray, shared: bool, levels: DeviceArray
    ) -> bool:
        """One Newton step towards sum = weight. `goals` is (2, 3): weights, then floors.

        Shared levels answer to the total over all rows of `sums`. Returns True once the levels
        are known to be settled; a device that would have to wait to know says False.
        """

    @abstractmethod
    def dual_step(
        self,
        dose: DeviceArray,
        multipliers: DeviceArray,
        anchor: DeviceArray,
        steps: DeviceArray,
        limits: Limits,
        levels: DeviceArray,
        pull: float,
        stepped: DeviceArray,
    ) -> None:
        """The proximal step into `stepped`; then reflect and pull, as in `primal_step`."""
