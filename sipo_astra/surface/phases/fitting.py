"""The first steps of the fit, with the margin free."""

from dataclasses import replace

from ...pdhg.restarts import CHECK_EVERY
from ..far_limits import fill_in
from ..program import Objective
from ..state import SETTLED
from .fit_epoch import FitPhase


class Fitting(FitPhase):
    activity = "fitting the surface"

    @property
    def share(self) -> float:
        return float(self.state.fit.ages.mean()) / SETTLED

    def _length(self, age: int) -> int:
        """Young patterns change quickly, and so does the set of limits that they come near."""
        return CHECK_EVERY if age >= CHECK_EVERY else CHECK_EVERY // 2

    def _weighed(self, objective: Objective, slices: range) -> tuple[Objective, float]:
        weight = self.state.fit.margin_weight * self._fit_points(slices)
        return replace(objective, weight=weight), self.state.fit.primal_weight * weight

    def _end_epoch(self, slices: range, length: int, before: float) -> None:
        if self.state.fit.ages.min() >= SETTLED and not self.schedule.unbounded:
            if not len(self.state.searches.points.slopes):
                fill_in(self.schedule.slabs, self.state)
            self.schedule.enter_bounding()
