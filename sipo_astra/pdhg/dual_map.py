"""The dual proximal map of every formulation.

A level is a dose that the program minimises, such as the greatest in the band. It is no iterate:
at each step, Newton's method finds where the multipliers of the limits under it sum to its weight.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import DeviceArray
from ..device.base import Backend
from ..device.steps import DualSide, Iterate, Levels, Limits, PointLimits

Share = Callable[[DeviceArray], DeviceArray]  # joins the ranks' sums
_FIRST_DROP = 1e-3  # of a level that no limit reaches


class LimitKernels(NamedTuple):
    """Limits on a backend, with the kernels that read them."""

    backend: Backend
    limits: Any
    sums: Callable[..., None]
    step: Callable[..., None]
    rows: int  # of sums

    @classmethod
    def at_voxels(cls, backend: Backend, limits: Limits) -> "LimitKernels":
        return cls(backend, limits, backend.level_sums, backend.dual_step, len(limits.lower))

    @classmethod
    def at_points(cls, backend: Backend, limits: PointLimits) -> "LimitKernels":
        return cls(backend, limits, backend.margin_sums, backend.point_step, backend.partial_sums)


class DualMap:
    def __init__(
        self, kernels: LimitKernels, sizes: DeviceArray, levels: Levels, share: Share | None
    ) -> None:
        """With `share`, all rows have the same levels."""
        self.sizes, self.levels, self._kernels, self._share = sizes, levels, kernels, share
        self._first_drops = (levels.weights > 0) * np.float32(_FIRST_DROP)
        self._sums = kernels.backend.xp.zeros((kernels.rows, 3, 2), np.float32)

    def step(self, iterate: Iterate, direction: DeviceArray, anchor_weight: float) -> None:
        (backend, limits, add_up, step, _), levels = self._kernels, self.levels
        dual = DualSide(iterate, self.sizes, levels)
        levels.drops[...] = self._first_drops
        for _ in range(backend.newton_steps):
            add_up(dual, direction, limits, self._sums)
            sums = self._share(self._sums) if self._share else self._sums
            if not len(sums) or backend.move_levels(sums, self._share is not None, levels):
                break
        step(dual, direction, limits, anchor_weight)
