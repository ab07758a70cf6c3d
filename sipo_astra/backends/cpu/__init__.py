"""The `cpu` backend: threaded Numba kernels on NumPy arrays."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...optics.beams import Beams
from ..base import LEVEL_TOLERANCE, Backend, Limits, Projector, RaySteps
from . import updates
from .crew import Crew, usable_cores
from .projector import CpuProjector

_VALUES_WORTH_A_THREAD = 60_000


class CpuBackend(Backend):
    name = "cpu"
    xp = np
    newton_steps = 30

    def __init__(self, threads: int | None = None) -> None:
        self.crew = Crew(threads or usable_cores())
        self.batch_voxels = max(1 << 18, self.crew.size << 16)  # near what the last cache holds
        self.least_batch = 2 * self.crew.size

    def to_host(self, array: Array) -> Array:
        return array

    def projector(self, beams: Beams, slices: int, shadows: Array | None) -> Projector:
        return CpuProjector(beams, shadows, self.crew)

    def correlate(self, volume: Array, kernel: Array, out: Array) -> None:
        self._by_slices(updates.correlate, out, volume, kernel, out)

    def primal_step(
        self, patterns: Array, anchor: Array, steps: RaySteps, gradient: Array,
        box: tuple[float, float], pull: float, stepped: Array,
    ) -> None:  # fmt: skip
        arrays = patterns, anchor, steps.sizes, steps.stiffness, gradient, stepped
        self._by_slices(updates.primal_step, patterns, *arrays, *steps.tile, *box, pull)

    def level_sums(
        self, dose: Array, multipliers: Array, steps: Array, limits: Limits, levels: Array,
        sums: Array,
    ) -> None:  # fmt: skip
        arrays = _flat(dose, multipliers, steps, limits.level, limits.upper)
        self._by_slices(updates.level_sums, dose, *arrays, levels, sums)

    def move_levels(self, sums: Array, goals: Array, shared: bool, levels: Array) -> bool:
        return bool(updates.move_levels(sums, goals, shared, LEVEL_TOLERANCE, levels))

    def dual_step(
        self, dose: Array, multipliers: Array, anchor: Array, steps: Array, limits: Limits,
        levels: Array, pull: float, stepped: Array,
    ) -> None:  # fmt: skip
        arrays = _flat(
            dose, multipliers, anchor, steps, limits.level, limits.lower, limits.upper, stepped
        )
        self._by_slices(updates.dual_step, dose, *arrays, levels, pull)

    def _by_slices(self, kernel: Callable[..., None], stack: Array, *arguments: object) -> None:
        count = len(stack)
        threads = max(1, min(self.crew.size, count, stack.size // _VALUES_WORTH_A_THREAD))
        ends = [(count * i // threads, count * (i + 1) // threads) for i in range(threads)]
        self.crew.run(kernel, [(*own, *arguments) for own in ends])


def _flat(*arrays: Array) -> list[Array]:
    return [array.reshape(len(array), array.shape[1] * array.shape[2]) for array in arrays]
