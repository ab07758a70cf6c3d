"""The linear program of one slab, with no fit, for its bound."""

import numpy as np

from ...pdhg.restarts import Restarts
from ..epoch import SlabAim
from ..program import Objective, window_of
from ..state import FINISHING, FITTING, GAIN, SETTLED
from .base import SurfacePhase

_DUAL_TOTAL = 3.5  # the dual steps' sum, over the margin's weight; more leaves a rougher bound
_BOUND_SHARE = 0.2  # of the gap, that the bound may lie above its slab's optimum


class SlabBounding(SurfacePhase):
    activity, field = "bounding the window", "working_patterns"

    @property
    def share(self) -> float:
        slab = self.state.working_slab
        slack = max(1 - window_of(slab.margin) / slab.bound, 1e-9)
        return min(
            slab.age / max(slab.stay_until, 1), _BOUND_SHARE * self.schedule.likely_gap / slack
        )

    def advance(self, most: float) -> bool:
        schedule, state, slab = self.schedule, self.state, self.state.working_slab
        has_quick = self.problem.has_quick
        is_quick = has_quick and not slab.needs_exact_steps
        longest = SETTLED // 2 if is_quick else SETTLED  # only a restart corrects a quick field
        length = int(min(Restarts.length_after(slab.age), longest, most / len(slab.slices)))
        if length < 1:
            return False
        aim = SlabAim(
            slices=slab.slices,
            counted_slices=len(slab.slices),
            free=np.ones(self.problem.printers.rows, bool),
            objective=Objective(slab.margin),
            dual_total=_DUAL_TOTAL,
            shortening=self._shortening,
            is_exact=has_quick and not is_quick,
        )
        if (epoch := self._run(aim, slab.multipliers, length)) is None:
            return True
        (bound, slab.cap_price), gap = epoch.bound(), schedule.goal.gap
        state.certificate.improved_by(bound, self.problem.points, slab.multipliers)
        if slab.note_epoch(length, epoch.margin, bound, _BOUND_SHARE * schedule.likely_gap):
            state.finishing.begin(
                bound_gained=schedule.bound < slab.bound_on_entry * (1 - GAIN * gap)
            )
            state.phase = FITTING if schedule.unbounded else FINISHING
            if schedule.bound == np.inf and not schedule.unbounded:
                schedule.enter_bounding()
            elif schedule.bound < slab.bound_on_entry == np.inf and schedule.is_far:
                state.fit.weigh_margin_more(is_far=True)  # fitting has shown what its weight gives
        return True
