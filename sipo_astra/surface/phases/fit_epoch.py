"""An epoch on the patterns that will be delivered. Fitting and finishing are made of these."""

from abc import abstractmethod

from ...pdhg.restarts import CHECK_EVERY
from ..epoch import SlabAim
from ..program import Objective, margin_of
from ..selection import around, next_core
from .base import SurfacePhase

HOLDING = 0.1  # a margin that is still short under this weight may be out of reach
_UNDER_TOPS = 0.15  # of the gap. A core's dose is aimed so far under its top, to get there in time.


class FitPhase(SurfacePhase):
    def advance(self, most: float) -> bool:
        state, fit, slabs = self.state, self.state.fit, self.schedule.slabs
        core = next_core(self.problem, state, margin_of(self.schedule.accepted))
        age = int(fit.ages[core.start : core.stop].min())
        if (length := int(min(self._length(age), most / len(core)))) < 1:
            return False
        slices, free = around(self.problem, core)
        kept = min(1.0, HOLDING / fit.margin_weight)  # the margin comes first
        under = _UNDER_TOPS * self.schedule.goal.gap
        start = Objective(
            fit.margin,
            with_fit=True,
            threshold=fit.threshold,
            reserve_share=kept,
            under_tops=under,
            every=2 if age < CHECK_EVERY else 1,  # the first steps find only the broad shapes
        )
        objective, dual_total = self._weighed(start, slices)
        aim = SlabAim(
            slices=slices,
            counted_slices=len(core),
            free=free,
            objective=objective,
            dual_total=dual_total,
            shortening=self._shortening,
            age=age,
        )
        if epoch := self._run(aim, fit.multipliers, length):
            fit.note_epoch(core, length, epoch.margin)
            fit.move_threshold(self.problem.points.slopes, len(core) / self.problem.printers.slices)
            slabs.measure(slabs[slices], epoch.patterns, state.doses)
            self._end_epoch(slices, length, start.margin)
        return True

    def _fit_points(self, slices: range | None = None) -> int:
        counts = self.problem.fit_counts
        return max(1, int((counts[slices.start : slices.stop] if slices else counts).sum()))

    @abstractmethod
    def _length(self, age: int) -> int:
        """Of an epoch, for patterns that have had `age` steps."""

    @abstractmethod
    def _weighed(self, objective: Objective, slices: range) -> tuple[Objective, float]:
        """With the margin's weight and aim; and the sum of the limits' dual steps."""

    @abstractmethod
    def _end_epoch(self, slices: range, length: int, before: float) -> None:
        """`before` is the margin that the epoch began with."""
