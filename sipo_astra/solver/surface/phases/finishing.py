"""The fit, with the margin held a little under the bound."""

from dataclasses import replace

from ....problem.surface import Objective, margin_of, window_of
from ...restarts import CHECK_EVERY
from ..selection import mass_of, tightest_slab
from ..state import FIRST_MARGIN_WEIGHT
from .fit_epoch import UNDER_TOPS, FitPhase

_AIM_SHARES = 0.5, 0.15  # of the way from the accepted window to the estimate of the widest
_AIM_PAST_LEAST = 1.025  # with a least window, what counts as the widest
_STRAINED, _HOLDING, _HOLDING_WHERE_SHOWN = 0.06, 0.1, 10.0


class SurfaceFinishing(FitPhase):
    activity = "widening the window"

    def _length(self, age: int) -> int:
        return CHECK_EVERY

    def _weighed(self, objective: Objective, slices: range) -> tuple[Objective, float]:
        fit, highest = self.state.fit, self._aimed_margin()
        # The tops rise with the margin that is aimed at, and must hold at the one that is accepted.
        spare = max(0.0, min(fit.margin, highest) - margin_of(self.schedule.accepted))
        weight = fit.margin_weight * self._fit_points()
        mass = mass_of(self.problem, fit.multipliers, slices).sum()
        mass = max(mass, 0.3 * FIRST_MARGIN_WEIGHT * self._fit_points(slices))
        objective = replace(
            objective, highest=highest, weight=weight, under_tops=UNDER_TOPS + spare
        )
        return objective, fit.primal_weight * mass

    def _aimed_margin(self) -> float:
        schedule = self.schedule
        accepted, bound = schedule.accepted, schedule.bound
        widest = min(bound, max(window_of(self.state.working_slab.margin), (bound + accepted) / 2))
        if schedule.goal.least_window:
            widest = min(widest, accepted * _AIM_PAST_LEAST)
        return margin_of(accepted + schedule.program.between(_AIM_SHARES) * (widest - accepted))

    def _end_epoch(self, slices: range, length: int) -> None:
        schedule, state, problem = self.schedule, self.state, self.problem
        fit, record, slab = state.fit, state.finishing, state.working_slab
        if schedule.is_good and len(slices) < problem.real.slices:
            schedule.slabs.measure_all(state.doses)  # a row's light has faint tails beyond its slab
        accepted, aimed = margin_of(schedule.accepted), self._aimed_margin()
        record.note_epoch(length, float(state.doses.margins(accepted).min()), accepted)
        gives_way = fit.margin < accepted and fit.margin_weight >= _HOLDING * record.patience**2
        fit.adapt_weights((accepted + aimed) / 2, len(slices) / problem.real.slices)
        shown = (
            slab.share_of(tightest_slab(problem, state, slices, 1)) > 0.8 and slab.margin > aimed
        )
        gives_way &= not shown or fit.margin_weight >= _HOLDING_WHERE_SHOWN
        tightest = tightest_slab(problem, state, slices, record.patience)
        strained = fit.margin_weight >= _STRAINED and fit.margin < aimed - 1e-4
        elsewhere = slab.share_of(tightest) < 0.5
        moved = strained and elsewhere and record.steps >= 3 * CHECK_EVERY * record.patience
        if (gives_way or moved or record.stuck) and not schedule.is_good:
            schedule.enter_bounding(tightest)
