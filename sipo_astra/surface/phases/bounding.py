"""The linear program of one slab, with no fit, for its bound."""

import numpy as np

from ...pdhg.restarts import Restarts
from ..epoch import SlabAim
from ..program import Objective
from ..state import FINISHING, FITTING, GAIN, SETTLED
from .base import SurfacePhase

_DUAL_TOTAL = 10.0  # the dual steps' sum, over the margin's weight; more leaves a rougher bound
_BOUND_SHARE = 0.35  # of the gap, that the bound may lie above its slab's optimum


class SlabBounding(SurfacePhase):
    activity, field = "bounding the window", "working_patterns"

    def advance(self, most: float) -> bool:
        schedule, state, slab = self.schedule, self.state, self.state.working_slab
        length = int(min(Restarts.length_after(slab.age), SETTLED, most / len(slab.slices)))
        if length < 1:
            return False
        aim = SlabAim(
            slices=slab.slices,
            counted_slices=len(slab.slices),
            free=np.ones(self.problem.printers.rows, bool),
            objective=Objective(slab.margin),
            dual_total=_DUAL_TOTAL,
            shortening=self._shortening,
        )
        if (epoch := self._run(aim, slab.multipliers, length)) is None:
            return True
        (bound, slab.cap_price), gap = epoch.bound(), schedule.goal.gap
        state.certificate.improved_by(bound, self.problem.points, slab.multipliers)
        if slab.note_epoch(length, epoch.margin, bound, _BOUND_SHARE * gap):
            state.finishing.begin(
                bound_gained=schedule.bound < slab.bound_on_entry * (1 - GAIN * gap)
            )
            state.phase = FITTING if schedule.unbounded else FINISHING
            if schedule.bound == np.inf and not schedule.unbounded:
                schedule.enter_bounding()
        return True
