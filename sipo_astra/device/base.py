"""What the engine asks of a backend.

Volumes are (slice, y, x) and patterns (slice, view, u): C-contiguous float32, which is also
ASTRA's layout. Each voxel has a `level` (0 to 2, or 3 for no ceiling), and its dose must lie
between `lower` (if that is above 0) and `upper` times the value of its level.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, DeviceArray, runs, span_or_first
from .meshes import MeshKernels
from .rings import RingSynthesis, RingTable
from .spectra import ArrayFoldedFft, EvenViews, FoldedFft
from .views import Views

Item = TypeVar("Item")
Found = TypeVar("Found")
BLOCK = 10  # steps that one `Projector.for_iteration` serves, and between chances to stop or save
LEVEL_TOLERANCE = 1e-4  # of a level's weight
SHIFT_TOLERANCE, SHIFT_STEPS = 1e-3, 16  # of the search for a tile's shift
SUM_NOISE = 3e-6  # the rounding of a tile's sum, which that search would otherwise chase


@dataclass
class Limits:
    level: DeviceArray  # uint8
    lower: DeviceArray
    upper: DeviceArray


class PointLimits(NamedTuple):
    """One-sided limits at points. The margin is the negative of the first level."""

    bases: DeviceArray  # (point,): the limit is base + slope * margin
    slopes: DeviceArray  # 0 for a soft limit, whose breach costs its square over twice the softness
    sides: DeviceArray  # 1 for a floor, and -1 for a ceiling
    softness: DeviceArray  # (scenario,)
    reserves: DeviceArray  # (scenario,): added to the margin, where that tightens a limit


class Levels(NamedTuple):
    values: DeviceArray  # (slice, 3)
    drops: DeviceArray  # (slice, 3): 0 once found; until then, the fall if no voxel reaches it
    weights: DeviceArray  # (3,): what the multipliers under each must sum to
    floors: DeviceArray  # (3,)


@dataclass
class Iterate:
    """One side of the iteration: the patterns, or the multipliers."""

    anchor: DeviceArray  # where the epoch began
    current: DeviceArray
    projected: DeviceArray  # the last proximal step, which keeps its limits

    @classmethod
    def at(cls, anchor: DeviceArray) -> "Iterate":
        return cls(anchor, anchor.copy(), anchor.copy())

    def __getitem__(self, part: slice) -> "Iterate":
        return Iterate(self.anchor[part], self.current[part], self.projected[part])


class DualSide(NamedTuple):
    multipliers: Iterate
    sizes: DeviceArray  # of their steps
    levels: Levels


@dataclass
class RaySteps:
    """Moving the patterns by d costs Σ d² / sizes, plus stiffness * (Σ d)² for each tile."""

    sizes: DeviceArray  # 0 for a ray that must not move
    stiffness: DeviceArray  # (slice, tile's row, tile's column)
    tile: tuple[int, int]  # views and columns; the last tiles may be smaller


class Sampling(NamedTuple):
    """Where the points from `first` to `last` lie in a field, and how they read it.

    The field is flat, in the order (outer, channel, inner, layer), and wraps around along `outer`.
    """

    size: int
    outer: int  # strides
    inner: int
    starts: DeviceArray  # (channel,) int32
    plane: DeviceArray  # (fraction, 4): the weights along `outer`, and along `inner`
    taps: DeviceArray  # (channel, fraction, 4): those along the layers
    cells: DeviceArray  # (point,) int32: the first of its 4 x 4 x 4 values
    fractions: DeviceArray  # (point, 3) uint8
    first: int
    last: int


@dataclass(frozen=True)
class PlaneTaps:
    """How voxels read the planes behind a lens. The taps are those of each orbit's first voxel."""

    most: int  # taps in one view
    readers: DeviceArray  # (view, element): whose taps serve it; the complement if mirrored
    pixels: DeviceArray  # (orbit, element): the voxel's number in the volume, or -1
    starts: DeviceArray  # (view + 1,) where each view's taps begin
    places: DeviceArray  # (tap, 3): the orbit, and the first of two columns and of two planes
    weights: DeviceArray  # (tap, 5): for each (column, plane), and then the depth in the resin


@dataclass(frozen=True)
class SparseRows:
    """A matrix in compressed rows."""

    starts: DeviceArray  # (row + 1,) int64
    columns: DeviceArray  # (entry,) int32
    weights: DeviceArray  # (entry,) float32


BAND_COLUMNS = 16


@dataclass(frozen=True, eq=False)
class Banded:
    """A matrix in blocks of as many columns each. The last block ends with its last column."""

    blocks: DeviceArray  # (block, row, column), with zeros beyond each one's span
    spans: Array  # (block, 2) on the host: the rows of the matrix that each one holds
    columns: int

    @classmethod
    def of(cls, matrix: Array, width: int, xp: ModuleType) -> "Banded":
        columns, padded = matrix.shape[1], np.pad(matrix, [(0, 0), (width, 0)])
        ends = np.arange(width, columns + width, width).clip(0, columns)
        parts = [padded[:, end : end + width] for end in ends]
        spans = [span_or_first(part.any(axis=1)) for part in parts]
        deepest = max(span.stop - span.start for span in spans)
        blocks = np.zeros((len(parts), deepest, width), matrix.dtype)
        for block, part, span in zip(blocks, parts, spans, strict=True):
            block[: span.stop - span.start] = part[span]
        ranges = np.array([(span.start, span.stop) for span in spans], np.int64)
        return cls(xp.asarray(blocks), ranges, columns)

    def products(self) -> Iterator[tuple[slice, DeviceArray, slice]]:
        """Each block, between its rows and the columns that no earlier one has."""
        width = self.blocks.shape[2]
        for number, (first, last) in enumerate(self.spans.tolist()):
            columns = slice(number * width, min(self.columns, (number + 1) * width))
            block = self.blocks[number, : last - first, columns.start - columns.stop :]
            yield slice(first, last), block, columns


@dataclass(frozen=True)
class Lines:
    """Straight lines through a (y, x, layer, lane) lattice, each with a value for every lane.

    A line takes one cell a step along x or y. In each it shares its weight between two cells
    across, on the layer that its height rounds down to. Lanes are two, four or eights.
    """

    numbers: DeviceArray  # (line, 4) int32: its row of values, first cell, steps, and 1 if along y
    # (line, 6) float32: the place across, the height and the weight at its first cell; and for each
    # step what is added to the first two, and the factor on the third.
    courses: DeviceArray
    parts: Sequence[slice]  # runs of lines that share no row of values


DEPLETION_CELLS = 16


class Depletion(NamedTuple):
    """A stock that diffuses among (column, cell) cells while it is drawn on.

    Values are float32, and a column's cells come in runs of `DEPLETION_CELLS`.
    """

    stock: DeviceArray
    after: DeviceArray  # the stock after a step
    deficit: DeviceArray  # what has been drawn beyond the stock
    moments: DeviceArray  # when the deficit passed its limit, in steps; 0 until then
    neighbours: DeviceArray  # (column, 4) int32
    kinds: DeviceArray  # (column,) int32: its row of `open`
    open: DeviceArray  # (kind, cell): 1 where the stock can flow, and otherwise 0
    # The share that flows to each column beside it, a factor on the draw, the limit, and a factor
    # on that share for the cells above and below.
    numbers: DeviceArray
    band: int  # no column's number is further than this from its neighbours'

    def swapped(self) -> "Depletion":
        return self._replace(stock=self.after, after=self.stock)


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
