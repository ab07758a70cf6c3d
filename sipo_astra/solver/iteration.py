"""Reflected Halpern PDHG on one batch, from one restart to the next."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, DeviceArray
from .batch import Batch
from .steps import step_sizes

_FIRST_DROP = 1e-3
_NEAR = 0.9  # a voxel under this share of its ceiling is not watched until the next check


@dataclass(frozen=True)
class Aim:
    """What the iteration heads for. A level with a weight is minimised down to its floor, and
    one without stays at its floor."""

    weights: Array
    floors: Array
    box: tuple[float, float]  # the darkest and the brightest pixel
    shared: bool  # one set of levels for the batch, or one for each slice
    scale: Array  # for each slice, the size to expect of the multipliers' sum, times its tilt


class Iteration:
    def __init__(
        self,
        batch: Batch,
        aim: Aim,
        patterns: DeviceArray,
        multipliers: DeviceArray,
        levels: Array,
        caution: Array,
    ) -> None:
        """Anchor at `patterns` and `multipliers`. `levels` is a first guess for each slice."""
        self.batch, self.aim, self.caution, xp = batch, aim, caution, batch.xp
        self.anchor_patterns, self.anchor_multipliers = patterns, multipliers
        self.patterns, self.multipliers = patterns.copy(), multipliers.copy()
        # The iterates overshoot their limits by design. These are the projected points.
        self.stepped_patterns, self.stepped_multipliers = patterns.copy(), multipliers.copy()
        self.primal_steps, self.dual_steps = step_sizes(
            batch, patterns, multipliers, aim.shared, aim.scale[batch.slices], caution
        )
        self.watched = batch.limited
        start = np.where(aim.weights > 0, np.maximum(levels, aim.floors), aim.floors)
        # A rank without slices keeps one row, to leave each shared level search with the others.
        rows = start[np.isin(batch.slices, batch.own)] if len(batch.own) else start[:1]
        self._levels = xp.asarray(np.hstack([rows, 0 * rows]).astype(np.float32))
        self._goals = xp.asarray(np.stack([aim.weights, aim.floors]).astype(np.float32))
        self._searching = xp.asarray((_FIRST_DROP * (aim.weights > 0)).astype(np.float32))
        self._sums = xp.zeros((len(batch.own), 3, 2), np.float32)
        self._dose, self._gradient = batch.operator.new_volume(), batch.operator.new_patterns()

    @property
    def levels(self) -> Array:
        return self.batch.joined(self._levels[: len(self.batch.own), :3]).astype(np.float64)

    def run(self, done: int, count: int) -> None:
        """Take `count` steps, after `done` since the anchor."""
        backend, limits = self.batch.shop.backend, self.batch.limits
        operator = self.batch.operator.for_iteration(self.patterns, self.multipliers, self.watched)
        for step in range(done + 1, done + count + 1):
            pull = 1 / (step + 1)
            gradient = operator.transposed(self.multipliers, self._gradient)
            backend.primal_step(
                self.patterns, self.anchor_patterns, self.primal_steps, gradient,
                self.aim.box, pull, self.stepped_patterns,
            )  # fmt: skip
            dose = operator.dose(gradient, self._dose)  # the gradient now holds the reflection
            self._find_levels(dose)
            backend.dual_step(
                dose, self.multipliers, self.anchor_multipliers, self.dual_steps, limits,
                self._levels, pull, self.stepped_multipliers,
            )  # fmt: skip

    def check(self) -> Array:
        """The marks of the stepped patterns, by the exact operator. Renews what is watched."""
        batch, limits = self.batch, self.batch.limits
        dose = batch.operator.dose(self.stepped_patterns, self._dose)
        heights = self._levels[: len(dose), :3, None, None] * _NEAR
        near = (limits.lower > 0) | (self.multipliers != 0) | (self.anchor_multipliers != 0)
        for k in np.flatnonzero(batch.program.hard | (batch.program.weights > 0)):
            near |= (limits.level == k) & (dose > heights[:, k] * limits.upper)
        self.watched = near & batch.limited
        return batch.marks(self.stepped_patterns, dose)

    def unrest(self, done: int) -> Array:
        """For each slice, `done` times its last step's length, over its distance from the anchor.

        A stable Halpern iteration keeps this near or under 1, and an unstable one near `done`.
        """
        batch, xp = self.batch, self.batch.xp
        last, whole = np.zeros((2, len(batch.slices)))
        for now, anchor, stepped, steps in (
            (self.patterns, self.anchor_patterns, self.stepped_patterns, self.primal_steps.sizes),
            (self.multipliers, self.anchor_multipliers, self.stepped_multipliers, self.dual_steps),
        ):
            metric, travelled = (steps > 0) / xp.maximum(steps, 1e-20), now - anchor
            step = (now - stepped) * done + travelled  # undoes the pull and the reflection
            last += batch.totals(step * step * metric)
            whole += batch.totals(travelled * travelled * metric)
        if batch.shop.optics.reach or self.aim.shared:
            whole += whole.mean()
        return np.sqrt(last / np.maximum(whole, 1e-30))

    def _find_levels(self, dose: DeviceArray) -> None:
        """Each free level is where the multipliers under it sum to its weight."""
        if not self.aim.weights.any():
            return
        batch, backend = self.batch, self.batch.shop.backend
        self._levels[:, 3:] = self._searching
        for _ in range(backend.newton_steps):
            sums = self._sums
            backend.level_sums(
                dose, self.multipliers, self.dual_steps, batch.limits, self._levels, sums
            )
            if self.aim.shared and batch.shop.team.size > 1:
                sums = batch.xp.asarray(batch.joined(sums))
            if not len(sums) or backend.move_levels(
                sums, self._goals, self.aim.shared, self._levels
            ):
                return
