"""The engine's operations as launches on the current stream. None of them waits for the device."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from copy import copy
from math import prod
from typing import Any

import numpy as np

from ...arrays import Array, DeviceArray
from ..astra_pair import astra_models
from ..base import Backend, Projector
from ..depletion import Depletion
from ..rings import RingSynthesis, RingTable
from ..steps import (
    LEVEL_TOLERANCE,
    SHIFT_STEPS,
    SHIFT_TOLERANCE,
    SUM_NOISE,
    DualSide,
    Iterate,
    Levels,
    Limits,
    PointLimits,
    RaySteps,
)
from ..tables import Banded, Lines, PlaneTaps, Sampling, SparseRows
from ..views import Views
from .blas import Blas
from .fft import PlannedFft
from .graphs import Graphs
from .launch import Launcher
from .meshes import CudaMeshes
from .pair_choice import Faster, PairChoice, always
from .projectors import ExactProjector, GpuPair
from .rings import CudaRings, uploaded

_THREADS_A_SUM = 1024
_ROOMY = 30 << 30  # bytes
_GRAPH_BYTES, _GRAPH_BYTES_A_PIXEL = 1 << 29, 256  # well over what its temporary arrays take
_WORTH_A_GENERATOR = 1 << 18  # random numbers


class CudaBackend(Backend):
    name = "cuda"
    batch_voxels, least_batch = 1 << 24, 4
    partial_sums = 128
    batch_layers = 16
    newton_steps = 6  # always taken; once a level is found, its launches return at once

    def __init__(self, cupy: Any, with_astra: bool, sharers: int) -> None:
        self.xp, self._launch = cupy, Launcher(cupy)
        self.meshes = CudaMeshes(cupy, self._launch)
        self.fft, self._with_astra, self._sharers = PlannedFft(cupy), with_astra, sharers
        self._pair_choice: PairChoice = always
        self._graphs = Graphs(cupy, self.fft)
        self._blas, self._is_roomy = Blas(cupy), self.free_bytes() > _ROOMY
        self.unpacks_tables = self._is_roomy
        self.cached_values = 1 << (25 if self._is_roomy else 23)

    def fastest(self) -> Backend:
        other = copy(self)
        other._pair_choice = Faster()
        return other

    def uniform(self, random: np.random.Generator, shape: tuple[int, ...]) -> DeviceArray:
        if prod(shape) < _WORTH_A_GENERATOR:
            return super().uniform(random, shape)
        bits = self.xp.random.Philox4x3210(int(random.integers(1 << 62)))
        return self.xp.random.Generator(bits).random(shape, np.float32)

    def rough_products(self) -> AbstractContextManager[None]:
        return self._blas.rough()

    def harmonics(self, values: DeviceArray, count: int) -> DeviceArray:
        """By a product, since planning a transform of each length takes far longer."""
        xp, steps = self.xp, values.shape[-1]
        turns = xp.arange(steps)[:, None] * xp.arange(count) % steps
        waves = np.exp(turns * (-2j * np.pi / steps)).astype(np.complex64).view(np.float32)
        found = xp.dot(values.reshape(-1, steps), waves).view(np.complex64)
        return found.reshape(*values.shape[:-1], count)

    def free_bytes(self) -> int:
        for pool in (self.xp.get_default_memory_pool(), self._graphs.pool):
            pool.free_all_blocks()
        return self._unpooled_bytes()

    def defragment(self) -> None:
        """An array that is cut from one of the pool's spare blocks keeps all of that."""
        if not self._is_roomy:
            self.fft.forget_plans()
            self.free_bytes()

    def _unpooled_bytes(self) -> int:
        """CUPY_GPU_MEMORY_LIMIT may allow less than the card has."""
        pool = self.xp.get_default_memory_pool()
        free = int(self.xp.cuda.Device().mem_info[0]) // self._sharers
        taken = pool.total_bytes() + self._graphs.pool.total_bytes()
        return max(0, min(free, pool.get_limit() - taken)) if pool.get_limit() else free

    def repeated(self, work: Callable[[], object], size: int) -> Callable[[], object]:
        has_room = self._unpooled_bytes() > _GRAPH_BYTES + _GRAPH_BYTES_A_PIXEL * size
        return self._graphs.repeated(work) if has_room else self.fft.keeping_plans()(work)

    def keep_fft_plans(self, most: int) -> None:
        self.fft.most_bytes = most

    def projector(self, rays: Views, slices: int, shadows: Array | None) -> Projector:
        exact = ExactProjector(self.xp, self._launch, rays, shadows)
        if not (self._with_astra and astra_models(rays) and slices):
            return exact

        def make() -> GpuPair:
            # ASTRA's textures lie outside CuPy's pool, which must not hold an earlier batch's room.
            self.xp.get_default_memory_pool().free_all_blocks()
            return GpuPair(self.xp, rays, slices, exact)

        return self._pair_choice(rays, slices, make) or exact

    def correlate(self, volume: DeviceArray, kernel: DeviceArray, out: DeviceArray) -> None:
        sizes = len(volume), (len(volume) - len(out)) // 2, out.shape[1], *kernel.shape
        self._launch("correlate", out.size, volume, kernel, *sizes, out)

    def sample(self, field: DeviceArray, points: Sampling, out: DeviceArray) -> None:
        self._launch("sample", *_reading(field, points, out))

    def spread(self, field: DeviceArray, points: Sampling, values: DeviceArray) -> None:
        threads, *arguments = _reading(field, points, values)
        self._launch("spread", 4 * threads, *arguments)

    def read_planes(
        self,
        planes: DeviceArray,
        stops: DeviceArray | None,
        taps: PlaneTaps,
        first: int,
        volume: DeviceArray,
    ) -> None:
        self._launch("exchange_planes", *_exchanging(planes, stops, taps, first, volume), 1)

    def write_planes(
        self,
        planes: DeviceArray,
        stops: DeviceArray | None,
        taps: PlaneTaps,
        first: int,
        volume: DeviceArray,
    ) -> None:
        self._launch("exchange_planes", *_exchanging(planes, stops, taps, first, volume), 0)

    def blur_planes(self, planes: DeviceArray, weights: DeviceArray, out: DeviceArray) -> None:
        self._launch("blur_planes", out.size, planes, weights, *weights.shape, out.shape[3], out)

    def multiply_sparse(self, matrix: SparseRows, given: DeviceArray, out: DeviceArray) -> None:
        tables = matrix.starts, matrix.columns, matrix.weights
        self._launch("multiply_sparse", out.size, *tables, given, out.shape[1], out)

    def ring_table(self, table: RingTable) -> RingTable:
        self.defragment()
        return uploaded(self.xp, table, np.float32 if self.unpacks_tables else np.int16)

    def rings(self, columns: int, dtype: type) -> RingSynthesis:
        return CudaRings(self.xp, self.fft, self._blas, self._launch)

    def matmul(self, left: DeviceArray, right: DeviceArray, out: DeviceArray = None) -> DeviceArray:
        if out is None:
            stack = left.shape[:-2] or right.shape[:-2]
            out = self.xp.empty((*stack, left.shape[-2], right.shape[-1]), np.float32)
        self._blas.multiply(left, right, out)
        return out

    def banded(self, matrix: Array) -> Banded:
        """One block, since cuBLAS multiplies the zeros in less time than more calls would take."""
        return Banded.of(matrix, matrix.shape[1], self.xp)

    def multiply_banded(
        self, given: DeviceArray, band: Banded, out: DeviceArray, add: bool
    ) -> None:
        ((rows, block, _),) = band.products()
        self._blas.multiply(given[:, rows], block, out, add=add)

    def draw_lines(self, lines: Lines, values: DeviceArray, lattice: DeviceArray) -> None:
        self._exchange_lines(lines, values, lattice, 1)

    def sum_lines(self, lines: Lines, values: DeviceArray, lattice: DeviceArray) -> None:
        self._exchange_lines(lines, values, lattice, 0)

    def _exchange_lines(
        self, lines: Lines, values: DeviceArray, lattice: DeviceArray, drawing: int
    ) -> None:
        arrays = lines.numbers, lines.courses, values, lattice
        threads = len(lines.numbers) * lattice.shape[3]
        self._launch("exchange_lines", threads, *arrays, *lattice.shape[1:], drawing)

    def deplete(self, state: Depletion, rate: DeviceArray, steps: range) -> Depletion:
        for step in steps:
            self._launch("deplete", rate.size, *state[:-1], rate, rate.shape[1], float(step))
            state = state.swapped()
        return state

    def primal_step(
        self,
        patterns: Iterate,
        steps: RaySteps,
        gradient: DeviceArray,
        box: tuple[float, float],
        anchor_weight: float,
    ) -> None:
        arrays = patterns.current, patterns.anchor, steps.sizes, steps.stiffness, gradient
        numbers = (
            *gradient.shape[1:],
            *steps.tile,
            SHIFT_STEPS,
            SHIFT_TOLERANCE,
            SUM_NOISE,
            *box,
            anchor_weight,
        )
        self._launch("primal_step", steps.stiffness.size, *arrays, *numbers, patterns.projected)

    def level_sums(
        self, dual: DualSide, dose: DeviceArray, limits: Limits, sums: DeviceArray
    ) -> None:
        multipliers, sizes, levels = dual.multipliers.current, dual.sizes, dual.levels
        slices, n, _ = dose.shape
        parts = self.xp.empty((slices, n, 6), np.float32)  # from the pool, without a wait
        arrays = dose, multipliers, sizes, limits.level, limits.upper, levels.values, levels.drops
        self._launch("level_parts", slices * n, *arrays, n, parts)
        self._launch("level_totals", sums.size, parts, n, sums)

    def move_levels(self, sums: DeviceArray, shared: bool, levels: Levels) -> bool:
        numbers = len(sums), int(shared), LEVEL_TOLERANCE
        arrays = levels.values, levels.drops, levels.weights, levels.floors
        self._launch("move_levels", levels.values.size, sums, *numbers, *arrays)
        return False

    def dual_step(
        self, dual: DualSide, dose: DeviceArray, limits: Limits, anchor_weight: float
    ) -> None:
        multipliers, sizes, levels = dual
        arrays = (
            dose,
            multipliers.current,
            multipliers.anchor,
            sizes,
            limits.level,
            limits.lower,
            limits.upper,
        )
        numbers = dose.shape[1], anchor_weight
        self._launch(
            "dual_step", dose.size, *arrays, levels.values, *numbers, multipliers.projected
        )

    def margin_sums(
        self, dual: DualSide, dose: DeviceArray, limits: PointLimits, sums: DeviceArray
    ) -> None:
        multipliers, sizes, levels = dual.multipliers.current, dual.sizes, dual.levels

        arrays = (
            dose,
            multipliers,
            sizes,
            limits.bases,
            limits.slopes,
            limits.sides,
            limits.reserves,
        )
        parts = self.xp.empty((len(sums) * _THREADS_A_SUM, 6), np.float32)
        state = levels.values, levels.drops
        self._launch("margin_sums", len(parts), *arrays, *state, *dose.shape, parts)
        self._launch("level_totals", sums.size, parts, _THREADS_A_SUM, sums)

    def point_step(
        self, dual: DualSide, dose: DeviceArray, limits: PointLimits, anchor_weight: float
    ) -> None:
        multipliers, sizes, levels = dual
        iterate = multipliers.anchor, multipliers.current, multipliers.projected
        bounds = limits.bases, limits.slopes, limits.sides, limits.softness, limits.reserves
        arrays = dose, *iterate, sizes, *bounds, levels.values
        self._launch("point_step", dose.size, *arrays, dose.shape[1], anchor_weight)


def _exchanging(
    planes: DeviceArray, stops: DeviceArray | None, taps: PlaneTaps, first: int, volume: DeviceArray
) -> tuple[Any, ...]:
    order, shadowed = taps.readers.shape[1], int(stops is not None)
    tables = taps.readers, taps.pixels, taps.starts, taps.places, taps.weights
    arrays = planes, stops if shadowed else planes, volume, *tables
    numbers = taps.most, shadowed, first, order, *planes.shape[1:]
    return len(planes) * order * taps.most * planes.shape[3], *arrays, *numbers


def _reading(field: DeviceArray, points: Sampling, values: DeviceArray) -> tuple[Any, ...]:
    """The threads and the arguments of `sample` and `spread`."""
    channels, total = values.shape
    tables = points.starts, points.plane, points.taps, points.cells, points.fractions
    count = points.last - points.first
    numbers = points.size, points.outer, points.inner, count, points.first, total
    return count * channels, field, *tables, *numbers, values
