"""The `cpu` backend: threaded Numba kernels on NumPy arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, DeviceArray, aligned_zeros, beside, is_on_device, on_host
from ...arrays.runs import even_runs
from ..base import Backend, Found, Item, Projector
from ..depletion import Depletion
from ..rings import ArrayRings, RingSynthesis, RingTable
from ..spectra import EvenViews, FoldedFft
from ..steps import LEVEL_TOLERANCE, DualSide, Iterate, Levels, Limits, PointLimits, RaySteps
from ..tables import BAND_COLUMNS, Banded, Lines, PlaneTaps, Sampling, SparseRows
from ..views import Views
from . import products, sampling, scattered, updates
from .depletion import STEPS_TOGETHER, deplete
from .hartley import is_quick
from .planes import blur, exchange
from .projector import CpuProjector
from .rings import InPlaceRings
from .spectra import HartleyFoldedFft
from .threads import ThreadPool, dealt, one_blas_thread, usable_cores

_VALUES_WORTH_A_THREAD = 60_000
_SHARES = 4  # for each thread, of rows that differ in length


class CpuBackend(Backend):
    name = "cpu"
    xp = np
    newton_steps = 30
    cached_values = 1 << 16

    def __init__(self, threads: int | None = None) -> None:
        self.pool = ThreadPool(threads or usable_cores())
        self.batch_voxels = max(1 << 18, self.pool.size << 16)  # near what the last cache holds
        self.least_batch, self.workers = 2 * self.pool.size, self.pool.size

    @property
    def fft(self) -> Any:
        from scipy import fft  # slow to import

        return fft

    def serve(self, function: Callable[[Array], Array], points: DeviceArray) -> DeviceArray:
        """A value for each point. A GPU's points are many, so the threads share them."""
        if not is_on_device(points):
            return function(points)
        parts = np.array_split(on_host(points), 1 + len(points) // self.cached_values)
        return beside(points, np.concatenate(self.each(function, parts)))

    def aligned(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return aligned_zeros(math.prod(shape), dtype).reshape(shape)

    def projector(self, rays: Views, slices: int, shadows: Array | None) -> Projector:
        return CpuProjector(rays, shadows, self.pool)

    def correlate(self, volume: Array, kernel: Array, out: Array) -> None:
        source, sink = _flat(volume, out)
        self._by_slices(updates.correlate, out, source, kernel, out.shape[1], sink)

    def sample(self, field: Array, points: Sampling, out: Array) -> None:
        sampling.sample(field, points, out)

    def spread(self, field: Array, points: Sampling, values: Array) -> None:
        sampling.spread(field, points, values)

    def read_planes(
        self, planes: Array, stops: Array | None, taps: PlaneTaps, first: int, volume: Array
    ) -> None:
        exchange(*_plane_arguments(planes, stops, taps, first, volume), True)

    def write_planes(
        self, planes: Array, stops: Array | None, taps: PlaneTaps, first: int, volume: Array
    ) -> None:
        exchange(*_plane_arguments(planes, stops, taps, first, volume), False)

    def blur_planes(self, planes: Array, weights: Array, out: Array) -> None:
        blur(planes.reshape(-1), weights, len(planes), planes.shape[3], out.reshape(-1))

    def multiply_sparse(self, matrix: SparseRows, given: Array, out: Array) -> None:
        arrays = matrix.starts, matrix.columns, matrix.weights, given, out
        self.each(
            lambda rows: scattered.multiply_sparse(rows.start, rows.stop, *arrays),
            even_runs(len(out), _SHARES * self.workers),
        )

    def ring_table(self, table: RingTable) -> RingTable:
        return table

    def rings(self, columns: int, dtype: type) -> RingSynthesis:
        if dtype == np.float32 and columns >= products.ROWS:
            return InPlaceRings()
        return ArrayRings(np, self.fft, self.cached_values)

    def folded_fft(self, views: EvenViews, dtype: type) -> FoldedFft:
        if dtype == np.float32 and is_quick(views.angles):
            return HartleyFoldedFft(views)
        return super().folded_fft(views, dtype)

    def multiply_banded(self, given: Array, band: Banded, out: Array, add: bool) -> None:
        if not products.suits(given, out, BAND_COLUMNS):
            super().multiply_banded(given, band, out, add)
        elif out.strides[1] == out.itemsize:
            products.multiply_banded(given, band, out, add)
        elif given.strides[0] == out.strides[0] == out.itemsize:
            products.multiply_banded_rows(given.T, band, out.T, add)
        else:
            super().multiply_banded(given, band, out, add)

    def draw_lines(self, lines: Lines, values: Array, lattice: Array) -> None:
        lattices = [
            lattice,
            *(np.zeros(lattice.shape, lattice.dtype) for _ in range(self.workers - 1)),
        ]
        self._exchange_lines(lines, values, lattices, True)
        for other in lattices[1:]:
            lattice += other

    def sum_lines(self, lines: Lines, values: Array, lattice: Array) -> None:
        self._exchange_lines(lines, values, [lattice] * self.workers, False)

    def _exchange_lines(
        self, lines: Lines, values: Array, lattices: list[Array], drawing: bool
    ) -> None:
        def exchange(worker: int, part: slice) -> None:
            arrays = lines.numbers, lines.courses, values, lattices[worker]
            scattered.exchange_lines(part.start, part.stop, *arrays, drawing)

        self.side_by_side(exchange, lines.parts)

    def deplete(self, state: Depletion, rate: Array, steps: range) -> Depletion:
        for first in steps[::STEPS_TOGETHER]:
            count = min(STEPS_TOGETHER, steps.stop - first)
            deplete(state, rate, first, count)
            state = state.swapped() if count % 2 else state
        return state

    def each(self, work: Callable[[Item], Found], items: Sequence[Item]) -> list[Found]:
        found, numbers = dict[int, Found](), iter(range(len(items)))

        def take() -> None:
            try:
                for number in numbers:
                    found[number] = work(items[number])
            finally:
                list(numbers)  # after an error or Ctrl-C, no other thread begins one

        with one_blas_thread():
            self.pool.run(take, [()] * max(1, min(self.workers, len(items))))
        return [found[number] for number in range(len(items))]

    def side_by_side(
        self,
        work: Callable[[int, Item], None],
        items: Sequence[Item],
        costs: Sequence[float] | None = None,
    ) -> None:
        shares = dealt(costs or [1] * len(items), max(1, min(self.workers, len(items))))

        def share(worker: int, numbers: list[int]) -> None:
            for number in numbers:
                work(worker, items[number])

        with one_blas_thread():
            self.pool.run(share, list(enumerate(shares)))

    def primal_step(
        self,
        patterns: Iterate,
        steps: RaySteps,
        gradient: Array,
        box: tuple[float, float],
        anchor_weight: float,
    ) -> None:
        arrays = patterns.current, patterns.anchor, steps.sizes, steps.stiffness, gradient
        numbers = *steps.tile, *box, anchor_weight
        self._by_slices(updates.primal_step, gradient, *arrays, patterns.projected, *numbers)

    def level_sums(self, dual: DualSide, dose: Array, limits: Limits, sums: Array) -> None:
        multipliers, sizes, levels = dual.multipliers.current, dual.sizes, dual.levels
        arrays = _flat(dose, multipliers, sizes, limits.level, limits.upper)
        self._by_slices(updates.level_sums, dose, *arrays, levels.values, levels.drops, sums)

    def move_levels(self, sums: Array, shared: bool, levels: Levels) -> bool:
        return bool(updates.move_levels(sums, shared, LEVEL_TOLERANCE, levels))

    def dual_step(self, dual: DualSide, dose: Array, limits: Limits, anchor_weight: float) -> None:
        multipliers, sizes, levels = dual
        arrays = _flat(
            dose,
            multipliers.current,
            multipliers.anchor,
            sizes,
            limits.level,
            limits.lower,
            limits.upper,
            multipliers.projected,
        )
        self._by_slices(updates.dual_step, dose, *arrays, levels.values, anchor_weight)

    def margin_sums(self, dual: DualSide, dose: Array, limits: PointLimits, sums: Array) -> None:
        multipliers, sizes, levels = dual.multipliers.current, dual.sizes, dual.levels

        def add_up(run: slice) -> tuple[float, float]:
            margin = -float(levels.values[0, 0])
            return updates.margin_sums(
                run.start, run.stop, dose, multipliers, sizes, limits, margin
            )

        sums[0, 0] = np.sum(self._by_points(add_up, dose), axis=0)

    def point_step(
        self, dual: DualSide, dose: Array, limits: PointLimits, anchor_weight: float
    ) -> None:
        multipliers, sizes, levels = dual
        iterate = multipliers.anchor, multipliers.current, multipliers.projected
        arguments = dose, iterate, sizes, limits, (-float(levels.values[0, 0]), anchor_weight)
        self._by_points(lambda run: updates.point_step(run.start, run.stop, *arguments), dose)

    def _by_points(self, work: Callable[[slice], Item], dose: Array) -> list[Item]:
        threads = max(1, min(self.workers, dose.size // _VALUES_WORTH_A_THREAD))
        return self.each(work, even_runs(dose.shape[1], threads) or [slice(0, 0)])

    def _by_slices(self, kernel: Callable[..., None], stack: Array, *arguments: object) -> None:
        count = len(stack)
        threads = max(1, min(self.workers, count, stack.size // _VALUES_WORTH_A_THREAD))
        ends = [(count * i // threads, count * (i + 1) // threads) for i in range(threads)]
        self.pool.run(kernel, [(*end, *arguments) for end in ends])


def _plane_arguments(
    planes: Array, stops: Array | None, taps: PlaneTaps, first: int, volume: Array
) -> tuple[Any, ...]:
    flat = (array.reshape(-1) for array in (planes, planes[:0] if stops is None else stops, volume))
    tables = taps.pixels, taps.starts, taps.places, taps.weights
    return *flat, taps.readers[first : first + len(planes)], *tables, *planes.shape[1:]


def _flat(*arrays: Array) -> list[Array]:
    return [array.reshape(len(array), array.shape[1] * array.shape[2]) for array in arrays]
