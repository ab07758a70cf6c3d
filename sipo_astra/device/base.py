"""What the engine asks of a backend.

Volumes are (slice, y, x) and patterns (slice, view, u): C-contiguous float32, which is also
ASTRA's layout.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, DeviceArray
from ..arrays.runs import runs
from .depletion import Depletion
from .meshes import MeshKernels
from .rings import RingSynthesis, RingTable
from .spectra import ArrayFoldedFft, EvenViews, FoldedFft
from .steps import DualSide, Iterate, Levels, Limits, PointLimits, RaySteps
from .tables import BAND_COLUMNS, Banded, Lines, PlaneTaps, Sampling, SparseRows
from .views import Views

Item = TypeVar("Item")
Found = TypeVar("Found")
BLOCK = 10  # steps that one `Projector.for_iteration` serves, and between chances to stop or save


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
    fft: Any  # a module with NumPy's rfft and irfft, which keep single precision
    meshes: MeshKernels | None = None  # if it is quicker than the host's threads
    workers = 1
    unpacks_tables = False  # whether it has the room to keep the rings' in 32 bits
    partial_sums = 1  # the rows that `margin_sums` fills
    cached_values: int  # how many values a temporary array should have at most
    batch_voxels: int  # how many voxels at a time keep the hardware busy
    least_batch: int  # and how many slices, however large they are
    batch_layers = 1  # how many times as many cells as a CPU's thread it samples at once
    newton_steps: int  # the most that a level search may take

    @property
    def gpu(self) -> "Backend | None":
        """Itself, unless it computes on the host."""
        return None if self.xp is np else self

    def uniform(self, random: np.random.Generator, shape: tuple[int, ...]) -> DeviceArray:
        """Random float32 from 0 to 1, which follow from this generator's state."""
        return self.xp.asarray(random.random(shape, np.float32))

    def fastest(self) -> "Backend":
        """The same, but where it has two ways to project, it times them and takes the faster."""
        return self

    def aligned(self, shape: tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        """Zeros that start on a cache line."""
        return self.xp.zeros(shape, dtype)

    def rough_products(self) -> AbstractContextManager[None]:
        """Within it, a dose may be off by a ten-thousandth if that is quicker."""
        return nullcontext()

    def repeated(self, work: Callable[[], object], size: int) -> Callable[[], object]:
        """The same work, for many calls in a row, on patterns with so many pixels.

        It must always read and write the same arrays, and never wait for the device.
        """
        return work

    def harmonics(self, values: DeviceArray, count: int) -> DeviceArray:
        """The first of those along the last axis."""
        return self.fft.rfft(values, axis=values.ndim - 1)[..., :count]

    def free_bytes(self) -> int | None:
        """Free memory on the device, if it has memory of its own."""
        return None

    def defragment(self) -> None:  # noqa: B027 - only a GPU's memory is pooled
        """Before arrays are made that will last."""

    def keep_fft_plans(self, most: int) -> None:  # noqa: B027 - only a GPU's have work areas
        """Their work areas may hold this many bytes."""

    @abstractmethod
    def projector(self, rays: Views, slices: int, shadows: Array | None) -> Projector: ...

    @abstractmethod
    def correlate(self, volume: DeviceArray, kernel: DeviceArray, out: DeviceArray) -> None:
        """Correlate with zero padding. `volume` may have a halo of slices that `out` lacks."""

    @abstractmethod
    def sample(self, field: DeviceArray, points: Sampling, out: DeviceArray) -> None:
        """Each channel's value at these points, into the (channel, point) `out`."""

    @abstractmethod
    def spread(self, field: DeviceArray, points: Sampling, values: DeviceArray) -> None:
        """The transpose of `sample`. It adds to the field."""

    @abstractmethod
    def read_planes(
        self,
        planes: DeviceArray,
        stops: DeviceArray | None,
        taps: PlaneTaps,
        first: int,
        volume: DeviceArray,
    ) -> None:
        """Add the (view, u, plane, slice) planes, from view `first`, to the (pixel, slice) volume.

        A value counts only where the tap's depth is under its `stops`. Slices come in eights.
        """

    @abstractmethod
    def write_planes(
        self,
        planes: DeviceArray,
        stops: DeviceArray | None,
        taps: PlaneTaps,
        first: int,
        volume: DeviceArray,
    ) -> None:
        """The transpose of `read_planes`. It adds to the planes."""

    @abstractmethod
    def blur_planes(self, planes: DeviceArray, weights: DeviceArray, out: DeviceArray) -> None:
        """Correlate along u, with zero padding. `weights` is (u, plane, shift)."""

    @abstractmethod
    def multiply_sparse(self, matrix: SparseRows, given: DeviceArray, out: DeviceArray) -> None:
        """out = matrix @ given, for C-contiguous arrays."""

    @abstractmethod
    def ring_table(self, table: RingTable) -> RingTable:
        """One with int16 entries on the host, as `rings` takes it."""

    @abstractmethod
    def rings(self, columns: int, dtype: type) -> RingSynthesis:
        """For spectra with so many columns."""

    def folded_fft(self, views: EvenViews, dtype: type) -> FoldedFft:
        return ArrayFoldedFft(views, self.xp, self.fft, self.cached_values)

    def matmul(self, left: DeviceArray, right: DeviceArray, out: DeviceArray = None) -> DeviceArray:
        """For work that may be `repeated`. Each is a matrix, or a stack of them."""
        return np.matmul(left, right, out=out)

    def banded(self, matrix: Array) -> Banded:
        return Banded.of(matrix, BAND_COLUMNS, self.xp)

    def multiply_banded(
        self, given: DeviceArray, band: Banded, out: DeviceArray, add: bool
    ) -> None:
        """out = given @ band, or out += that. Either array may be a transposed view."""
        for rows, block, columns in band.products():
            if add:
                out[:, columns] += self.xp.matmul(given[:, rows], block)
            else:
                self.xp.matmul(given[:, rows], block, out=out[:, columns])

    @abstractmethod
    def draw_lines(self, lines: Lines, values: DeviceArray, lattice: DeviceArray) -> None:
        """Add each line's row of the (row, lane) `values` to the lattice."""

    @abstractmethod
    def sum_lines(self, lines: Lines, values: DeviceArray, lattice: DeviceArray) -> None:
        """The transpose of `draw_lines`. It adds to the values."""

    @abstractmethod
    def deplete(self, state: Depletion, rate: DeviceArray, steps: range) -> Depletion:
        """The state after explicit steps of diffusion, with each cell drawn on at its `rate`."""

    def each(self, work: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
        """What `work` gives for each item. Calls may overlap, and begin in this order."""
        return [work(item) for item in items]

    def side_by_side(
        self,
        work: Callable[[int, Item], None],
        items: Sequence[Item],
        costs: Sequence[float] | None = None,
    ) -> None:
        """Call `work(worker, item)` for each item, so that each worker can keep a sum.

        A worker has the same items on every run, and about as much of the `costs` as another.
        """
        for item in items:
            work(0, item)

    def in_parts(self, work: Callable[[slice], Item], like: DeviceArray) -> list[Item]:
        """What `work` gives for runs of this array's first axis, each small enough to cache."""
        parts = runs(len(like), self.cached_values * len(like) // max(1, like.size))
        return self.each(work, parts)

    @abstractmethod
    def primal_step(
        self,
        patterns: Iterate,
        steps: RaySteps,
        gradient: DeviceArray,
        box: tuple[float, float],
        anchor_weight: float,
    ) -> None:
        """projected = clip(current - sizes * (gradient + shift)), where the size is not 0.

        Each tile's shift is its stiffness times its sum of projected - current, and is found by
        Newton's method within a bracket. That makes this the proximal step for `RaySteps`' cost.

        `gradient` becomes the reflection 2 * projected - current, and `current` the weighted mean
        of that reflection and the anchor.
        """

    @abstractmethod
    def level_sums(
        self, dual: DualSide, dose: DeviceArray, limits: Limits, sums: DeviceArray
    ) -> None:
        """For each slice and level, (slice, 3, 2): the ceiling's multipliers after a step, summed
        with `upper`, and how fast that sum falls as the level rises.
        """

    @abstractmethod
    def move_levels(self, sums: DeviceArray, shared: bool, levels: Levels) -> bool:
        """One Newton step towards sum = weight.

        Shared levels answer to the total over all rows of `sums`. Returns True once the levels
        are known to be found; a device that would have to wait to know says False.
        """

    @abstractmethod
    def dual_step(
        self, dual: DualSide, dose: DeviceArray, limits: Limits, anchor_weight: float
    ) -> None:
        """The proximal step into `projected`; then the Halpern step, as in `primal_step`."""

    @abstractmethod
    def margin_sums(
        self, dual: DualSide, dose: DeviceArray, limits: PointLimits, sums: DeviceArray
    ) -> None:
        """As `level_sums`, for (scenario, point) arrays. The rows of `sums` add up to the whole."""

    @abstractmethod
    def point_step(
        self, dual: DualSide, dose: DeviceArray, limits: PointLimits, anchor_weight: float
    ) -> None:
        """As `dual_step`, for (scenario, point) arrays."""
