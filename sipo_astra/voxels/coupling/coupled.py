"""Slices that share light, through a PSF or the detector's rows. They come and go in slabs."""

import numpy as np

from ...arrays import Array, DeviceArray
from ...arrays.runs import widen
from ..batch import Batch
from ..levels import LevelProgram
from ..policies import Policies
from ..summaries import Cut, Reached
from .base import Candidate, Coupling, KeptSlices

_NEARLY_ALL = 0.8  # where the halo is most of what is left, it costs little more to solve it all


class CoupledSlices(Coupling):
    first_working_slices = 2
    trusted_age, idle_age = 400, 200
    usual_primal_weight, polish_gain = 3.0, 0.9
    longest_finishing_epoch = np.inf
    restart_at_pending = 0.0

    @property
    def batch_slices(self) -> int:
        return self.context.capacity

    def finishing_order(self, hardest_first: Array) -> Array:
        """Neighbours share a halo."""
        pending = np.sort(hardest_first)
        return pending[np.argsort(np.abs(pending - hardest_first[0]), kind="stable")]

    def pooled(self, values: Array, quantile: float) -> Array:
        return np.full_like(values, np.quantile(values, quantile))

    def divisors(self, program: LevelProgram, reached: Reached) -> Array:
        return np.full_like(reached.floor, program.divisor(reached.worst()))

    def scales_each_slice(self, program: LevelProgram) -> bool:
        return False

    def kept_in_ranking(self, candidate: Candidate) -> KeptSlices:
        """A ranked slab is all that its neighbours have to build on, so it is always kept."""
        return _whole_volume(candidate) if candidate.whole else _all_or_none(candidate, True, 1.0)

    def kept_in_bounding(self, candidate: Candidate, levels: Array) -> KeptSlices:
        return _whole_volume(candidate) if candidate.whole else _all_or_none(candidate, False, 1.0)

    def kept_in_finishing(self, candidate: Candidate, levels: Array, floor: float) -> KeptSlices:
        new, old = _judged(candidate)
        short = [candidate.batch.program.shortfall(r, levels).sum() for r in (new / floor, old)]
        return _all_or_none(candidate, bool(short[0] < short[1]), floor)

    def grown(self, members: Array, newcomers: Array) -> Array:
        members = super().grown(members, newcomers)
        nearly_all = self.around(members, 2)[self.relevant].mean() > _NEARLY_ALL
        return self.relevant.copy() if nearly_all and self._all_fit else members

    def is_relaxation(self, members: Array) -> bool:
        return not members[self.relevant].all()

    def can_finish_apart(self, members: Array) -> bool:
        return self.is_relaxation(members)

    def droppable(self, policies: Policies, pending: Array) -> list[Array]:
        """A slab that got stuck while finishing stays, or it would only get stuck again."""
        members = policies.working_set.members
        inside = ~widen(self.relevant & ~members, self.reach)
        stuck = pending & inside & policies.acceptance.levels.any()
        slabs = _slabs(members) if self.is_relaxation(members) else []
        return [slab for slab in slabs if not stuck[slab].any()]

    def with_stuck(self, policies: Policies, stuck: Array) -> Array:
        """A conflict can reach into the halo, so a slab that stays stuck is thickened.

        If that has been tried, the whole volume at once is slow but sure.
        """
        members, patience = policies.working_set.members, policies.acceptance.patience
        grown = self.grown(members, stuck[:2])
        if patience == 1 or not np.array_equal(grown, members):
            return grown
        if patience > 2 and self._all_fit:
            return self.relevant.copy()
        slab = next((slab for slab in _slabs(members) if stuck[0] in slab), stuck[:1])
        return self.grown(members, slab[[0, -1]])

    def hand_over(self, policies: Policies) -> None:
        """Only once: later, the slabs' own iterates fit their frozen neighbours better."""
        if policies.working_set.is_new:
            members, store = np.flatnonzero(policies.working_set.members), self.context.store
            mass = np.maximum(policies.history.mass[members], 1e-30)
            store.copy("working_patterns", "patterns", members)
            store.copy("working_multipliers", "multipliers", members, mass.sum() / mass.max())

    def finishing_aim(self, patience: int) -> float:
        """An aim under the optimum lets a slice's neighbours gain at its expense."""
        return 0.3 if patience == 1 else 0.7

    def glaring_excess(self, patience: int) -> float:
        return np.inf

    def lift(
        self, batch: Batch, needed: Array, liftable: DeviceArray, length: DeviceArray
    ) -> tuple[Array, DeviceArray]:
        """A ray needs its lift in every slice that it reaches."""
        lift = (needed * (np.abs(batch.slices[:, None] - batch.slices) <= self.reach)).max(axis=1)
        return lift, batch.operator.transposed(batch.column(lift) * liftable)

    def strongest(self, program: LevelProgram, options: Cut, levels: Array) -> tuple[Array, Array]:
        count, slices = options.demand.shape
        best = np.argmax([program.lower_bound(options[k].total()) for k in range(count)])
        return np.full(slices, best), np.ones(slices, bool)

    @property
    def _all_fit(self) -> bool:
        return bool(self.relevant.sum() <= self.context.capacity)


def _slabs(members: Array) -> list[Array]:
    slices = np.flatnonzero(members)
    return np.split(slices, np.flatnonzero(np.diff(slices) > 1) + 1)


def _judged(candidate: Candidate) -> tuple[Reached, Reached]:
    judged = candidate.batch.constrained[candidate.batch.slices]
    return candidate.reached[judged], candidate.incumbent[judged]


def _whole_volume(candidate: Candidate) -> KeptSlices:
    program, (new, old) = candidate.batch.program, _judged(candidate)
    gain = bool(program.merit(new.worst()) < program.merit(old.worst()))
    return _all_or_none(candidate, gain, float(program.divisor(new.worst())))


def _all_or_none(candidate: Candidate, gain: bool, divisor: float) -> KeptSlices:
    divisors = np.full(len(candidate.batch.slices), divisor)
    return KeptSlices(candidate.layout.free & gain, candidate.layout.measured & gain, divisors)
