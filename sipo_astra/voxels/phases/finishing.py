"""Every other slice has only to come within the gap of the working set's levels."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...pdhg.restarts import Restarts
from ..coupling.base import Candidate, KeptSlices
from ..epoch import Aim, Epoch
from ..policies import Block
from ..primal_weights import FIRST_FINISHING
from ..summaries import Reached
from .base import Phase

_OVERDUE_FACTOR, _OVERDUE_STEPS = 3, 1000  # against the working set's age: it needs the set's help


class Finishing(Phase):
    activity = "other slices"
    halos = 2  # so that a slab can meet its frozen neighbours smoothly

    def move_on_if_done(self) -> None:
        """This happens after a trial, or once the gap has been tightened."""
        if not self.schedule.pending().any():
            self.schedule.enter_bounding(self.policies.working_set.members)
            if self.schedule.only_proving:
                self.policies.primal_weights.favour_bound()

    def plan(self) -> tuple[Block, int]:
        history, pending = self.policies.history, self.schedule.pending()
        slices = np.flatnonzero(pending)
        hardest_first = slices[np.argsort(-history.difficulty[slices], kind="stable")]
        block = self._block(self.coupling.finishing_order(hardest_first), ~pending)
        length = Restarts.length_after(float(np.median(history.age[block.core])))
        return block, int(min(length, self.coupling.longest_finishing_epoch))

    def aim(self) -> Aim:
        policies, core = self.policies, self.policies.block.core
        # The halo takes the core's weight.
        weights = np.full(len(core), np.median(policies.primal_weights.finishing[core]))
        weights[core] = self.coupling.pooled(policies.primal_weights.finishing[core], 0.5)
        aim, optimum = self._aim(weights), policies.working_set.levels
        share = self.coupling.finishing_aim(policies.acceptance.patience)
        between = np.maximum(optimum + share * (policies.acceptance.unscaled - optimum), aim.floors)
        return replace(aim, floors=np.where(self.program.weights > 0, between, aim.floors))

    def kept(self, candidate: Candidate) -> KeptSlices:
        acceptance = self.policies.acceptance
        return self.coupling.kept_in_finishing(candidate, acceptance.levels, acceptance.floor)

    def check(self, epoch: Epoch) -> bool:
        left = self.schedule.pending()[self.policies.block.core].mean()
        return bool(left <= self.coupling.restart_at_pending)

    def end_epoch(self, reached: Reached, early: bool) -> None:
        policies, core, aims = self.policies, self.policies.block.core, self.aim().floors
        policies.history.count(core, policies.restarts.done)
        room = np.maximum(policies.acceptance.unscaled - aims, 1e-12)
        used = ((policies.history.levels[core] - aims) / room)[:, self.program.weights > 0]
        policies.primal_weights.follow_room(core, self.coupling.pooled(used.max(axis=1), 0.8))
        pending = self.schedule.pending()
        if policies.acceptance.note_pending(int(pending.sum())):
            policies.termination.note_gain()
        if len(stuck := self._stuck(core, pending)):
            self.schedule.enter_bounding(self.coupling.with_stuck(policies, stuck))

    def _stuck(self, core: Array, pending: Array) -> Array:
        """The worst first. A slice's levels converge long before its patterns do."""
        policies, schedule, history = self.policies, self.schedule, self.policies.history
        acceptance, working_set = policies.acceptance, policies.working_set
        excess = np.maximum(history.levels - acceptance.unscaled, 0) @ self.program.weights
        steady = acceptance.note_excess(core, excess)
        # A high primal weight props the levels up, so a small excess counts only at a low one.
        wait = acceptance.patience * self.coupling.trusted_age
        fair = (history.age >= wait) & (policies.primal_weights.finishing <= FIRST_FINISHING)
        gaps = excess / (schedule.gap * schedule.budget())
        glaring = gaps > self.coupling.glaring_excess(acceptance.patience)
        overdue = history.age > max(_OVERDUE_FACTOR * working_set.age + _OVERDUE_STEPS, wait)
        stuck = np.flatnonzero(core & pending & ((steady & (fair | glaring)) | overdue))
        return stuck[np.lexsort((-excess[stuck], working_set.members[stuck]))]
