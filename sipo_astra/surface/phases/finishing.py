"""The fit, with the margin held a little under the bound."""

from dataclasses import replace
from math import log1p

from ...pdhg.restarts import CHECK_EVERY
from ..program import Objective, margin_of, window_of
from ..selection import mass_of, tightest_slab
from ..state import FIRST_MARGIN_WEIGHT, GAIN
from .fit_epoch import HOLDING, FitPhase

_AIM_SHARE = 0.5  # of the way from the accepted window to the widest, so it is passed in time
_OUTWEIGHS_FIT = 10.0  # a margin's weight from which more cannot raise it, and spoils the fit


class SurfaceFinishing(FitPhase):
    activity = "widening the window"

    @property
    def share(self) -> float:
        """Each epoch closes a like share of what is left, so it goes by the logarithm."""
        schedule = self.schedule
        short = max(0.0, schedule.accepted - schedule.window) / max(schedule.accepted, 1e-9)
        return 1 - log1p(short * 1e3) / log1p(1e3)

    def _length(self, age: int) -> int:
        return CHECK_EVERY

    def _weighed(self, objective: Objective, slices: range) -> tuple[Objective, float]:
        fit, highest = self.state.fit, self._aimed_margin()
        # The tops rise with the margin that is aimed at, and must hold at the one that is accepted.
        spare = max(0.0, min(fit.margin, highest) - margin_of(self.schedule.accepted))
        weight = fit.margin_weight * self._fit_points()
        mass = mass_of(self.problem, fit.multipliers, slices).sum()
        mass = max(mass, FIRST_MARGIN_WEIGHT * self._fit_points(slices))
        objective = replace(
            objective, highest=highest, weight=weight, under_tops=objective.under_tops + spare
        )
        return objective, fit.primal_weight * mass

    def _aimed_margin(self) -> float:
        schedule = self.schedule
        accepted, bound = schedule.accepted, schedule.bound
        widest = min(bound, max(window_of(self.state.working_slab.margin), (bound + accepted) / 2))
        if schedule.goal.least_window:
            widest = min(widest, accepted * (1 + schedule.goal.gap))
        share = _AIM_SHARE * schedule.program.window_first
        return margin_of(accepted + share * (widest - accepted))

    def _end_epoch(self, slices: range, length: int, before: float) -> None:
        schedule, state, problem = self.schedule, self.state, self.problem
        fit, record = state.fit, state.finishing
        if schedule.is_good and len(slices) < problem.printers.slices:
            schedule.slabs.measure_all(state.doses)  # a row's light has faint tails beyond its slab
        accepted, aimed = margin_of(schedule.accepted), self._aimed_margin()
        reached = float(state.doses.margins(accepted).min())
        record.note_epoch(length, reached, accepted)
        wanted, weight = (accepted + aimed) / 2, fit.margin_weight / record.patience**2
        share = len(slices) / problem.printers.slices
        fit.adapt_weights(wanted, reached, share, schedule.is_far)
        if schedule.is_good:
            return

        def stays_under(margin: float) -> bool:
            return fit.margin < margin and fit.margin - before < GAIN * (margin - fit.margin)

        gives_way = weight >= HOLDING and stays_under(accepted)
        # Limits that were added since the bound may have lowered the optimum itself.
        is_spent = weight >= _OUTWEIGHS_FIT and stays_under(wanted)
        if record.stuck or is_spent or (gives_way and not self._is_shown(slices, aimed)):
            schedule.enter_bounding(tightest_slab(problem, state, slices, record.patience))

    def _is_shown(self, slices: range, aimed: float) -> bool:
        """Whether the working slab reached the aim here. Then only more weight can help."""
        slab = self.state.working_slab
        return slab.margin > aimed and slab.covers(
            tightest_slab(self.problem, self.state, slices, 1)
        )
