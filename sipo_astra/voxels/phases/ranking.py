"""Every slice runs briefly, with levels of its own."""

import numpy as np

from ..coupling.base import Candidate, KeptSlices
from ..epoch import Aim
from ..policies import Block
from ..summaries import Reached
from .base import Phase

_EPOCHS = 10, 20  # the first gives each slice usable patterns, and the second its rank
_PATTERNS_SHARE = 0.25  # a conflict among a few voxels shows in them long before the levels
_AS_HARD = 0.95  # of the hardest slice's difficulty


class Ranking(Phase):
    activity = "ranking slices"

    @property
    def _youngest(self) -> int:
        return int(self.policies.history.age[self.schedule.relevant].min())

    def move_on_if_done(self) -> None:
        if self._youngest < sum(_EPOCHS):
            return
        schedule, members = self.schedule, self.policies.working_set.members
        candidates = schedule.relevant & schedule.has_gel
        difficulty = np.where(candidates, self.policies.history.difficulty, -np.inf)
        count = max(self.coupling.first_working_slices, schedule.context.communicator.size)
        order = np.argsort(-difficulty, kind="stable")[:count]
        hardest = order[difficulty[order] >= _AS_HARD * difficulty.max()]
        schedule.enter_bounding(self.coupling.grown(members, hardest))

    def plan(self) -> tuple[Block, int]:
        age, youngest = self.policies.history.age, self._youngest
        order = np.flatnonzero(self.schedule.relevant & (age == youngest))
        return self._block(order, age > youngest), _EPOCHS[youngest > 0]

    def aim(self) -> Aim:
        return self._aim(np.where(self.policies.history.age > 0, 2.0, 1.0))

    def kept(self, candidate: Candidate) -> KeptSlices:
        return self.coupling.kept_in_ranking(candidate)

    def end_epoch(self, reached: Reached, early: bool) -> None:
        history, core = self.policies.history, self.policies.block.core
        by_levels = (1 - _PATTERNS_SHARE) * history.levels[core] @ self.program.weights
        by_patterns = _PATTERNS_SHARE * self._heights(reached).sum(axis=1)
        history.count(core, self.policies.restarts.done)
        history.note_difficulty(core, by_levels + by_patterns)
        self.policies.termination.note_gain()
