"""Slices that share no light. Each is scaled, judged and proved by itself."""

import numpy as np

from ...arrays import Array, DeviceArray
from ..batch import Batch
from ..levels import LevelProgram
from ..policies import Policies
from ..summaries import Cut, Reached
from ..working_set import SHORTEST_STAY
from .base import Candidate, Coupling, KeptSlices


class IndependentSlices(Coupling):
    first_working_slices = 3
    trusted_age, idle_age = 80, SHORTEST_STAY
    usual_primal_weight, polish_gain = 1.0, 0.85
    longest_finishing_epoch = 200  # stuck slices are only noticed between epochs
    restart_at_pending = 0.5

    @property
    def batch_slices(self) -> int:
        context, backend = self.context, self.context.backend
        busy = max(backend.least_batch, backend.batch_voxels // context.optics.beams.n**2)
        return min(context.capacity, busy * context.communicator.size)

    def finishing_order(self, hardest_first: Array) -> Array:
        return hardest_first

    def pooled(self, values: Array, quantile: float) -> Array:
        return values

    def divisors(self, program: LevelProgram, reached: Reached) -> Array:
        return program.divisor(reached)

    def scales_each_slice(self, program: LevelProgram) -> bool:
        return not program.black

    def kept_in_ranking(self, candidate: Candidate) -> KeptSlices:
        return _better_slices(candidate, 0.0)

    def kept_in_bounding(self, candidate: Candidate, levels: Array) -> KeptSlices:
        return _better_slices(candidate, levels if len(candidate.batch.slices) > 1 else 0.0)

    def kept_in_finishing(self, candidate: Candidate, levels: Array, floor: float) -> KeptSlices:
        return _better_slices(candidate, levels)

    def is_relaxation(self, members: Array) -> bool:
        return False

    def can_finish_apart(self, members: Array) -> bool:
        return bool(self.relevant.sum() > 1)

    def droppable(self, policies: Policies, pending: Array) -> list[Array]:
        return list(np.flatnonzero(policies.working_set.members)[:, None])

    def with_stuck(self, policies: Policies, stuck: Array) -> Array:
        members = policies.working_set.members
        return self.grown(members, stuck[: max(2, members.sum())])

    def hand_over(self, policies: Policies) -> None:
        members, store = np.flatnonzero(policies.working_set.members), self.context.store
        mass = policies.history.mass[members]
        members, mass = members[mass > 0], mass[mass > 0]
        store.copy("working_patterns", "patterns", members)
        store.copy("working_multipliers", "multipliers", members, mass.sum() / mass)

    def finishing_aim(self, patience: int) -> float:
        return 0.3

    def glaring_excess(self, patience: int) -> float:
        return 1.5 if patience == 1 else np.inf

    def lift(
        self, batch: Batch, needed: Array, liftable: DeviceArray, length: DeviceArray
    ) -> tuple[Array, DeviceArray]:
        return needed, batch.column(needed) * length

    def strongest(self, program: LevelProgram, options: Cut, levels: Array) -> tuple[Array, Array]:
        """Each slice gives a cut of its own, and weak ones only dilute."""
        choice = options.violation(levels).argmax(axis=0)
        cuts = options[choice, np.arange(len(choice))]
        strength = cuts.violation(levels) / np.maximum(cuts.ceilings.sum(axis=1), 1e-30)
        order = np.argsort(-strength, kind="stable")
        sums = cuts[order].map(lambda column: column.cumsum(axis=0))
        count = np.argmax([program.lower_bound(sums[k]) for k in range(len(order))]) + 1
        return choice, np.isin(np.arange(len(order)), order[:count])


def _better_slices(candidate: Candidate, free_up_to: Array | float) -> KeptSlices:
    batch, program = candidate.batch, candidate.batch.program
    new, old = (program.merit(r, free_up_to) for r in (candidate.reached, candidate.incumbent))
    better = np.zeros_like(batch.members)
    better[batch.slices] = new < old
    return KeptSlices(better, better, program.divisor(candidate.reached))
