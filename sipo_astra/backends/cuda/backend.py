"""The engine's operations as launches on the default stream. None of them waits for the device."""

from typing import Any

import numpy as np

from ...arrays import Array, DeviceArray
from ...optics.beams import Beams
from ..astra_pair import astra_models
from ..base import (
    LEVEL_TOLERANCE,
    SHIFT_STEPS,
    SHIFT_TOLERANCE,
    Backend,
    Limits,
    Projector,
    RaySteps,
)
from .launch import Launcher
from .projectors import ExactProjector, GpuPair


class CudaBackend(Backend):
    name = "cuda"
    batch_voxels, least_batch = 1 << 24, 4
    newton_steps = 6  # always taken; once a level is found, its launches return at once

    def __init__(self, cupy: Any) -> None:
        self.xp, self._launch = cupy, Launcher(cupy)

    def to_host(self, array: DeviceArray) -> Array:
        return np.asarray(array.get())

    def free_bytes(self) -> int:
        self.xp.get_default_memory_pool().free_all_blocks()
        return int(self.xp.cuda.Device().mem_info[0])

    def projector(self, beams: Beams, slices: int, shadows: Array | None) -> Projector:
        exact = ExactProjector(self.xp, self._launch, beams, shadows)
        if not (astra_models(beams) and slices):
            return exact
        # ASTRA's textures lie outside CuPy's pool, which must not sit on an earlier batch's room.
        self.xp.get_default_memory_pool().free_all_blocks()
        return GpuPair(self.xp, beams, slices, exact)

    def correlate(self, volume: DeviceArray, kernel: DeviceArray, out: DeviceArray) -> None:
        sizes = len(volume), (len(volume) - len(out)) // 2, out.shape[1], *kernel.shape
        self._launch("correlate", out.size, volume, kernel, *sizes, out)

    def primal_step(
        self, patterns: DeviceArray, anchor: DeviceArray, steps: RaySteps, gradient: DeviceArray,
        box: tuple[float, float], pull: float, stepped: DeviceArray,
    ) -> None:  # fmt: skip
        arrays = patterns, anchor, steps.sizes, steps.stiffness, gradient
        numbers = *patterns.shape[1:], *steps.tile, SHIFT_STEPS, SHIFT_TOLERANCE, *box, pull
        self._launch("primal_step", steps.stiffness.size, *arrays, *numbers, stepped)

    def level_sums(
        self, dose: DeviceArray, multipliers: DeviceArray, steps: DeviceArray, limits: Limits,
        levels: DeviceArray, sums: DeviceArray,
    ) -> None:  # fmt: skip
        slices, n, _ = dose.shape
        parts = self.xp.empty((slices, n, 6), np.float32)  # from the pool, without a wait
        arrays = dose, multipliers, steps, limits.level, limits.upper, levels
        self._launch("level_parts", slices * n, *arrays, n, parts)
        self._launch("level_totals", sums.size, parts, n, sums)

    def move_levels(
        self, sums: DeviceArray, goals: DeviceArray, shared: bool, levels: DeviceArray
    ) -> bool:
        numbers = len(sums), int(shared), LEVEL_TOLERANCE
        self._launch("move_levels", 3 * len(levels), sums, goals, *numbers, levels)
        return False

    def dual_step(
        self, dose: DeviceArray, multipliers: DeviceArray, anchor: DeviceArray, steps: DeviceArray,
        limits: Limits, levels: DeviceArray, pull: float, stepped: DeviceArray,
    ) -> None:  # fmt: skip
        arrays = dose, multipliers, anchor, steps, limits.level, limits.lower, limits.upper, levels
        self._launch("dual_step", dose.size, *arrays, dose.shape[1], pull, stepped)
