"""The surface solver: epochs of its phases, until the patterns reach the accepted window.

They are then tried between the points. If they do much worse there, those places become points
too, and finishing goes on. So it does if their simulated print falls short.
"""

from math import ceil

import numpy as np

from ..arrays import Array, beside, on_host
from ..pdhg.base import Progress
from ..pdhg.layer_store import LayerStore
from ..pdhg.restarts import CHECK_EVERY
from ..pdhg.saved import State
from ..pdhg.termination import INFEASIBLE, OPTIMAL, STOPPED
from .best_print import end_on_best, go_back_to_best, keep_if_best
from .early_trials import early_trials
from .far_limits import fill_in
from .phases import PHASES
from .schedule import Goal, SurfaceSchedule
from .search import SIMULATED_LOSS, Trial, search_between
from .slab import SurfaceProblem
from .state import FINISHING, SETTLED, Multipliers, SurfaceState
from .warm_start import WarmStart

_PATIENCE = 600  # steps without a gain, after which a solve gives up


class SurfaceSolver(SurfaceSchedule):
    def __init__(
        self,
        problem: SurfaceProblem,
        goal: Goal,
        state: SurfaceState | None,
        first: Array | None = None,
        warm: WarmStart | None = None,
    ) -> None:
        """With no `state`, it starts from the `first` patterns, or else from flat ones."""
        printers = problem.printers
        fresh = SurfaceState.fresh(printers.slices, printers.rows, len(printers.scenarios))
        super().__init__(problem, goal, state or fresh)
        has_same_points = self._match_points()
        if len(self.state.searches.points.slopes):
            self.slabs.add_points(self.state.searches.points)
        if self.work and not has_same_points:
            self._measure_again()
        if state is None:
            black, cap = self.program.black, self.program.cap
            first = np.full((1, 1, 1), 0.5, "f") if first is None else first
            for row in filter(problem.store.is_home, range(printers.rows)):
                start = first[row % len(first)].clip(black, cap)
                problem.store.put("patterns", row, np.where(printers.optics.usable, start, black))
            self.state.doses.peak[:] = first.max(axis=(1, 2)).clip(black, cap)
            if warm:
                self._warm_up(warm)

    def _warm_up(self, warm: WarmStart) -> None:
        """The patterns are nearly fitted, so the solve begins with a new bound on the old slab."""
        state, fit, count = self.state, self.state.fit, self.problem.printers.slices
        start, stop = np.rint(warm.heights + count / 2).clip(0, count).astype(int).tolist()
        if not 0 < stop - start <= self.problem.capacity:
            return
        # The primal weight begins anew, since it grew for the earlier solve's last few limits.
        fit.margin = float(warm.margins[0])
        fit.margin_weight, fit.threshold = warm.weights.tolist()
        fit.ages[:] = SETTLED - CHECK_EVERY
        self.slabs.measure_all(state.doses)
        fill_in(self.slabs, state)
        points, starts, scenarios = (
            on_host(self.problem.points),
            self.problem.starts,
            len(self.problem.printers.scenarios),
        )
        fit.multipliers = self._uploaded(warm.fit.on(points, np.arange(starts[-1]), scenarios))
        self.enter_bounding(range(start, stop))
        slab = state.working_slab
        numbers = np.arange(starts[start], starts[stop])
        slab.multipliers = self._uploaded(warm.bound.on(points, numbers, scenarios))
        slab.margin = float(warm.margins[1])
        slab.stay_until = SETTLED // 2

    @property
    def verdict(self) -> str | None:
        if self.unbounded:
            return STOPPED if self._is_fitted else None
        done = self.is_good and self._is_fitted and not self._search_due
        if not done and (not self._stalled or self.state.searches.kept_window):
            return None
        return INFEASIBLE if self.refuted else OPTIMAL if done else STOPPED

    @property
    def work(self) -> int:
        return self.state.work

    @property
    def iterations(self) -> int:
        return ceil(self.work / self.problem.printers.slices)

    @property
    def progress(self) -> Progress:
        window, bound = self.window, self.bound
        proved = f"bound {bound:.4f}" if bound < np.inf else "no bound yet"
        return Progress(
            PHASES[self.state.phase].activity,
            1 / window if window > 0 else None,
            1 / bound if 0 < bound < np.inf else None,
            share=float(np.clip(PHASES[self.state.phase](self).share, 0, 1)),
            figures=f"window {window:.4f}, {proved}",
        )

    def advance(self, max_iterations: int | None) -> bool:
        """One whole epoch, so that the state is always that of a restart."""
        if self._search_due:
            self._search()
            return True
        if self._stalled and self.state.searches.kept_window:
            end_on_best(self.slabs, self.state, self._trial().window)
            return True
        for trial in early_trials(self):
            if trial.is_due:
                trial.run()
                return True
        allowed = (
            np.inf if max_iterations is None else max_iterations * self.problem.printers.slices
        )
        moved = PHASES[self.state.phase](self).advance(allowed - self.work)
        objective, bound = (1 / max(figure, 1e-9) for figure in (self.window, self.bound))
        self.state.termination.note(objective, bound, self.goal.gap)
        return moved

    def settle_on_best(self) -> None:
        """For the result of a solve that was cut short. Its checkpoint keeps the last patterns."""
        if self.state.searches.kept_window:
            go_back_to_best(self.slabs, self.state, self._trial().window)

    def renew_patience(self) -> None:
        self.state.termination.note_gain()
        self.state.searches.renew_patience()
        if self.state.phase == FINISHING:
            self.enter_bounding(self.state.working_slab.slices)

    def snapshot(self) -> tuple[State, LayerStore]:
        return self.state.state(), self.problem.store

    def close(self) -> None:
        self.slabs.clear()

    @property
    def _is_fitted(self) -> bool:
        return bool(self.state.fit.ages.min() >= SETTLED)

    @property
    def _stalled(self) -> bool:
        return self.state.searches.is_past_best or self.state.termination.stalled(_PATIENCE)

    @property
    def _search_due(self) -> bool:
        reached = self.is_good and self._is_fitted and not self.refuted
        return reached and self.state.searches.due(self.work)

    def _search(self) -> None:
        state, searches = self.state, self.state.searches
        if searches.may_search and search_between(self.slabs, state):
            return
        if (searches.may_retry or searches.kept_window) and self.window > 1:
            trial = self._trial()
            wanted = self.wanted_of_print(self.window)
            searches.note_trial(trial.window, wanted, self.goal.gap)
            if trial.window < wanted and len(trial.limits.slopes) and searches.may_retry:
                keep_if_best(self.slabs, state, trial.window)
                self.go_on_after(trial)
                return
            end_on_best(self.slabs, state, trial.window if trial.window < wanted else np.inf)
        searches.note_pass(state.work)

    def _trial(self) -> Trial:
        """One that may be the last."""
        self.slabs.worst_limits()  # for the audit, while they are at hand
        return self.tried(*self.state.doses.extremes[:2])

    def _measure_again(self) -> None:
        """New points may show faults that the old ones did not. The solve then has more to do."""
        state, before = self.state, self.window
        self.slabs.measure_all(state.doses)
        if self.window < before - SIMULATED_LOSS:
            state.termination.note_gain()
            state.searches.forget_trials()

    def _match_points(self) -> bool:
        """Another machine may round the points otherwise. Their multipliers then begin anew."""
        state, places = self.state, self.problem.points.places
        found = len(places), float(places.sum(dtype=np.float64))
        if not (are_same := found == (state.point_count, state.point_sum)):
            state.fit.multipliers = Multipliers.none(len(self.problem.printers.scenarios))
            state.working_slab.multipliers = Multipliers.none(len(self.problem.printers.scenarios))
            state.point_count, state.point_sum = found
        for owner in (state.fit, state.working_slab):
            owner.multipliers = self._uploaded(owner.multipliers)
        return are_same

    def _uploaded(self, multipliers: Multipliers) -> Multipliers:
        return beside(self.problem.points.slopes, multipliers)
