"""Simulated prints before the accepted window is reached, for jobs whose tables miss something."""

from abc import ABC, abstractmethod

from ..pdhg.restarts import CHECK_EVERY
from .best_print import keep_if_best
from .far_limits import draw_far
from .program import margin_of
from .schedule import SurfaceSchedule
from .search import SIMULATED_LOSS
from .state import FINISHING, SETTLED


class EarlyTrial(ABC):
    def __init__(self, schedule: SurfaceSchedule) -> None:
        self.schedule, self.state = schedule, schedule.state

    @property
    def is_due(self) -> bool:
        schedule = self.schedule
        is_short = schedule.window > 1 and not (schedule.is_good or schedule.refuted)
        return self.state.phase == FINISHING and is_short and self._is_time

    @property
    @abstractmethod
    def _is_time(self) -> bool: ...

    @abstractmethod
    def run(self) -> None: ...


class NoiseTrial(EarlyTrial):
    """After each epoch's worth of steps. Once the print stops gaining, more only fit the noise."""

    @property
    def _is_time(self) -> bool:
        state, epoch = self.state, CHECK_EVERY * self.schedule.problem.printers.slices
        has_moved = state.finishing.has_run and state.work - state.searches.passed_at >= epoch
        return has_moved and not state.searches.is_past_best

    def run(self) -> None:
        schedule, state = self.schedule, self.state
        trial = schedule.tried(*state.doses.extremes[:2])
        is_short = trial.window < schedule.wanted_of_print(schedule.window)
        state.searches.note_early_trial(trial.window, is_short, SIMULATED_LOSS)
        keep_if_best(schedule.slabs, state, trial.window)
        if is_short and state.searches.may_retry:
            schedule.go_on_after(trial)
        state.searches.note_pass(state.work)


class ChemistryTrial(EarlyTrial):
    """Once, near the end. It moves limits, and the last steps would otherwise be taken twice."""

    @property
    def _is_time(self) -> bool:
        schedule, state = self.schedule, self.state
        is_near = schedule.window >= schedule.accepted * (1 - schedule.goal.gap)
        return is_near and not state.searches.count and bool(state.fit.ages.min() >= SETTLED)

    def run(self) -> None:
        margin = margin_of(self.schedule.accepted)
        self.schedule.go_on_after(self.schedule.tried(1 + margin, 1 - margin))


class FarDraw(EarlyTrial):
    """At each restart, for as long as fresh far points do much worse than the old ones."""

    @property
    def _is_time(self) -> bool:
        return self.state.finishing.has_run and self.state.work >= self.state.searches.next_draw

    def run(self) -> None:
        draw_far(self.schedule.slabs, self.state, margin_of(self.schedule.accepted))


def early_trials(schedule: SurfaceSchedule) -> list[EarlyTrial]:
    kinds: list[tuple[type[EarlyTrial], bool]] = [
        (FarDraw, schedule.state.searches.draws_far),
        (NoiseTrial, schedule.program.has_noisy_tables),
        (ChemistryTrial, schedule.program.oxygen.spread > 0),
    ]
    return [kind(schedule) for kind, applies in kinds if applies]
