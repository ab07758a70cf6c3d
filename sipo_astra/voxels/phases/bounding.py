"""The working set, with shared levels. Its halo has no limits, so its bound holds for the whole."""

import numpy as np

from ...arrays import Array
from ...arrays.runs import widen
from ...pdhg.restarts import Restarts
from ..coupling.base import BatchMasks, Candidate, KeptSlices
from ..epoch import Aim, Epoch
from ..policies import Block
from ..proof import prove, prove_polished
from ..summaries import Reached
from .base import Phase

# The share of the gap that must be left for the other slices. Less will do once the working set
# has cost as much as this many steps of each of them.
_ROOM, _ROOM_WHEN_COSTLY, _COSTLY_STEPS = 0.75, 0.5, 100


class Bounding(Phase):
    activity = "hardest slices"
    iterates = "working_patterns", "working_multipliers"

    def plan(self) -> tuple[Block, int]:
        working_set = self.policies.working_set
        block = Block(working_set.members.copy(), working_set.members.copy())
        return block, Restarts.length_after(working_set.age)

    def layout(self, core: Array) -> BatchMasks:
        return BatchMasks(self.coupling.around(core), self.coupling.around(core), core)

    def first_levels(self, slices: Array) -> Array:
        return np.tile(self.policies.working_set.levels, (len(slices), 1))

    def aim(self) -> Aim:
        policies = self.policies
        mass = policies.history.mass[policies.working_set.members].sum()
        weights = np.full(len(policies.history.age), policies.primal_weights.working)
        return self._aim(weights, shared=True, mass=mass)

    def kept(self, candidate: Candidate) -> KeptSlices:
        return self.coupling.kept_in_bounding(candidate, self.policies.working_set.levels)

    def count(self, steps: int) -> None:
        self.policies.working_set.count(steps)

    def check(self, epoch: Epoch) -> bool:
        policies = self.policies
        policies.working_set.note_levels(epoch.levels[0])
        if policies.restarts.due or policies.polishing.proof_due(policies.working_set.age):
            self._improve_bound(epoch)
        return self._leaves_room(self.schedule.bound)

    def end_epoch(self, reached: Reached, early: bool) -> None:
        schedule, policies, working_set = self.schedule, self.policies, self.policies.working_set
        if early:
            schedule.enter_finishing(schedule.bound)
            return
        policies.margins.afford(self.program, policies.certificate.latest_cut, self._margin_slack())
        working_set.note_estimate(schedule.estimate)
        if schedule.only_proving:
            policies.primal_weights.favour_bound()
        else:
            above = (
                (self._heights(reached.worst()) - self._worth * working_set.levels).clip(0).sum()
            )
            below = schedule.working_objective - schedule.bound
            policies.primal_weights.balance(above, below, self.coupling.usual_primal_weight)
        if working_set.age >= self.coupling.idle_age:
            groups = self.coupling.droppable(policies, schedule.pending())
            working_set.drop_idle(groups, policies.history.mass)
        if self._worth_a_trial():
            schedule.enter_finishing(
                max(schedule.bound, schedule.estimate * (1 - schedule.gap / 2))
            )

    def _improve_bound(self, epoch: Epoch) -> None:
        policies, batch, age = self.policies, epoch.batch, self.policies.working_set.age
        levels = np.where(self.program.hard, 1.0, policies.working_set.levels)
        proof = prove(batch, self.coupling, epoch.multipliers.projected, levels)
        policies.polishing.note_proof(age)
        policies.certificate.note_cut(proof.cuts.total())
        if self._polish_could_finish(proof.bound):
            weight, length = policies.primal_weights.working, policies.polishing.length(age)
            polished = prove_polished(epoch, self.coupling, levels, weight, length)
            policies.polishing.note_polish(age, gained=polished.bound > proof.bound)
            proof = max(proof, polished, key=lambda candidate: candidate.bound)
        if policies.certificate.improved_by(proof.bound):
            batch.context.store.clear("certificate")
            used = np.isin(np.arange(len(batch.members)), batch.slices[proof.used])
            batch.save("certificate", proof.multipliers, used)

    def _leaves_room(self, bound: float) -> bool:
        """Whether this bound leaves the other slices enough of the gap."""
        schedule, working_set = self.schedule, self.policies.working_set
        members, levels = working_set.members, schedule.working_objective
        if working_set.age < working_set.stay_until or not self.coupling.can_finish_apart(members):
            return False
        if levels < schedule.bound * (1 - schedule.gap / 10):
            return False  # the levels lag, and it is not yet known which of them must rise
        budget, spent = schedule.budget(bound), self._margin_cost()
        # An estimate that is still rising may well rise as much again.
        room = (
            budget - max(bound, levels) - max(0.0, schedule.estimate - working_set.earlier_estimate)
        )
        cost = working_set.age * widen(members, self.coupling.reach).sum()
        costly = cost > _COSTLY_STEPS * (schedule.relevant & ~members).sum()
        spare = budget - bound - min(spent, (budget - bound) / 2)
        return bool(room > (_ROOM_WHEN_COSTLY if costly else _ROOM) * spare > 0)

    def _worth_a_trial(self) -> bool:
        """Whether to finish the rest now, on the strength of the levels alone.

        A slab's bound takes many times as long as its levels do, and is wasted on the wrong slab.
        """
        schedule, working_set = self.schedule, self.policies.working_set
        if not (schedule.relaxed and working_set.is_new) or self.program.is_feasibility:
            return False
        steady = schedule.estimate <= working_set.earlier_estimate
        return steady and working_set.age >= self.coupling.trusted_age

    def _polish_could_finish(self, bound: float) -> bool:
        schedule, age = self.schedule, self.policies.working_set.age
        if not self.policies.polishing.polish_due(age, self.program.specification.peak_cap):
            return False

        def enough(value: float) -> bool:
            return schedule.objective <= schedule.budget(value) or self._leaves_room(value)

        hoped = bound + self.coupling.polish_gain * max(0.0, schedule.estimate - bound)
        return enough(hoped) and not enough(max(bound, schedule.bound))

    def _margin_slack(self) -> float:
        """Far from the optimum wide margins cost nothing, and give usable patterns early."""
        schedule, policies = self.schedule, self.policies
        slack = abs(schedule.budget() - schedule.bound)
        objectives = policies.incumbent.own_objective(self.program, policies.working_set.members)
        if schedule.relaxed or objectives == np.inf or not self.program.hard.any():
            return slack
        return max(
            slack, (objectives - max(schedule.bound, schedule.estimate - self._margin_cost())) / 2
        )

    def _margin_cost(self) -> float:
        return self.policies.margins.cost(self.program, self.policies.certificate.latest_cut)
