"""The iteration on one batch, from one restart to the next."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, DeviceArray
from ..device.steps import Iterate
from ..pdhg.dual_map import DualMap, LimitKernels
from ..pdhg.formulation import PatternBox
from ..pdhg.iteration import Pdhg, residuals
from .batch import Batch
from .steps import step_sizes
from .summaries import Reached

_NEAR = 0.9  # a voxel under this share of its ceiling is not watched until the next check


@dataclass(frozen=True)
class Aim:
    """What an epoch heads for."""

    floors: Array  # a level with a weight is minimised down to this, and one without stays at it
    box: tuple[float, float]  # the darkest and the brightest pixel
    shared: bool  # one set of levels for the batch, or one for each slice
    dual_scale: Array  # for each slice: the sum to expect of its multipliers, by its primal weight


class Epoch:
    def __init__(
        self,
        batch: Batch,
        aim: Aim,
        patterns: DeviceArray,
        multipliers: DeviceArray,
        levels: Array,
        shortening: Array,
    ) -> None:
        """Anchor at `patterns` and `multipliers`. `levels` is a first guess for each slice."""
        self.batch, self.aim, self.shortening = batch, aim, shortening
        backend, scale = batch.context.backend, aim.dual_scale[batch.slices]
        primal, dual = step_sizes(
            batch, patterns, multipliers, shared=aim.shared, scale=scale, shortening=shortening
        )
        # A rank without slices keeps one row, to leave each shared level search with the others.
        held_levels = levels[np.isin(batch.slices, batch.own)] if len(batch.own) else levels[:1]
        share = batch.shared if aim.shared else None
        kernels = LimitKernels.at_voxels(backend, batch.limits)
        self._dual = DualMap(
            kernels, dual, batch.program.dual_levels(batch.xp, held_levels, aim.floors), share
        )
        self.patterns, self.multipliers = Iterate.at(patterns), Iterate.at(multipliers)
        self._pdhg = Pdhg(
            self.patterns, self.multipliers, PatternBox(backend, primal, *aim.box), self._dual
        )
        self.watched = batch.limited

    @property
    def levels(self) -> Array:
        held_levels = self._dual.levels.values[: len(self.batch.own)]
        return self.batch.joined(held_levels).astype(np.float64)

    def run(self, done: int, count: int) -> None:
        iterates = self.patterns.current, self.multipliers.current
        self._pdhg.run(self.batch.operator.for_iteration(*iterates, self.watched), done, count)

    def check(self) -> Reached:
        """What the patterns reach, by the exact operator. Renews what is watched."""
        batch, limits, multipliers = self.batch, self.batch.limits, self.multipliers
        dose = batch.operator.dose(self.patterns.projected, self._pdhg.dose)
        heights = self._dual.levels.values[: len(dose), :, None, None] * _NEAR
        near = (limits.lower > 0) | (multipliers.current != 0) | (multipliers.anchor != 0)
        for k in np.flatnonzero(batch.program.used):
            near |= (limits.level == k) & (dose > heights[:, k] * limits.upper)
        self.watched = near & batch.limited
        return batch.reached(self.patterns.projected, dose)

    def residuals(self, done: int) -> tuple[Array, Array]:
        """For each slice, the sums of `pdhg.residuals`."""
        batch, sums = self.batch, np.zeros((2, len(self.batch.slices)))
        for iterate, side in ((self.patterns, self._pdhg.primal), (self.multipliers, self._dual)):
            sums += [batch.totals(part) for part in residuals(batch.xp, iterate, side.sizes, done)]
        if batch.context.optics.reach or self.aim.shared:  # a slice may be moved by the others
            sums[1] += sums[1].mean()
        return sums[0], sums[1]
