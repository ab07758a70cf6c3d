"""Where a surface solve stands against its goal. The phases share it."""

from dataclasses import dataclass

import numpy as np

from .program import LEAST_RAMP_MARGIN, window_of
from .search import NOISY_LOSS, SIMULATED_LOSS, Simulator, Trial, allowed_loss, learn_from
from .selection import tightest_slab
from .slab import SurfaceProblem
from .slab_cache import SlabCache
from .state import BOUNDING, SurfaceState, WorkingSlab

_ROUNDING = 3e-5  # by which the final check in float64 may differ


@dataclass(frozen=True)
class Goal:
    gap: float
    least_window: float | None  # instead of the widest
    simulator: Simulator  # whose print must bear the window out


class SurfaceSchedule:
    def __init__(self, problem: SurfaceProblem, goal: Goal, state: SurfaceState) -> None:
        self.slabs, self.program = SlabCache(problem), problem.program
        self.goal, self.state = goal, state

    @property
    def problem(self) -> SurfaceProblem:
        """Searches add points to it."""
        return self.slabs.problem

    @property
    def window(self) -> float:
        return self.program.window(*self.state.doses.extremes)

    @property
    def bound(self) -> float:
        return self.state.certificate.bound

    @property
    def accepted(self) -> float:
        """The window that ends the solve."""
        widest = max(0.0, min(self.bound * (1 - self.goal.gap), self.bound - self.goal.gap))
        wanted = self.goal.least_window
        if not wanted or wanted > self.bound:
            return widest * (1 + _ROUNDING)
        spare = min(SIMULATED_LOSS, (self.bound - wanted) / 2)
        return (wanted + spare) * (1 + _ROUNDING)

    @property
    def is_far(self) -> bool:
        """Whether the fit's margin is more than a gap short of the accepted one."""
        return window_of(self.state.fit.margin) < self.accepted * (1 - self.goal.gap)

    @property
    def likely_gap(self) -> float:
        """A print gets no nearer to the bound than its tables' noise allows."""
        return max(self.goal.gap, NOISY_LOSS * self.program.has_noisy_tables)

    def wanted_of_print(self, window: float) -> float:
        return self.goal.least_window or window - allowed_loss(self.problem.printers, window)

    @property
    def refuted(self) -> bool:
        return self.bound < (self.goal.least_window or 1.0) * (1 - 3 * _ROUNDING)

    @property
    def unbounded(self) -> bool:
        """Whether even the thickest slab has no floors and ceilings that conflict."""
        slab, most = (
            self.state.working_slab,
            min(self.problem.printers.slices, self.problem.capacity),
        )
        whole = len(slab.slices) >= most and slab.is_unbounded
        return whole and self.bound == np.inf and self.window > 1

    @property
    def is_good(self) -> bool:
        doses = self.state.doses
        least, most, _ = doses.extremes
        # A window holds at any scale, but the surface is fitted only about a dose of 1.
        on_ramp = abs(least + most - 2) <= LEAST_RAMP_MARGIN or not self.goal.least_window
        return self.window >= self.accepted and (self.refuted or (on_ramp and not doses.over_tops))

    def tried(self, least: float, most: float) -> Trial:
        self.slabs.clear()  # a simulation needs their memory
        return self.goal.simulator(self.state, least, most)

    def go_on_after(self, trial: Trial) -> None:
        free = self.problem.backend.free_bytes()
        is_full = free is not None and free < self.problem.slab_bytes
        if is_full or self.state.searches.draws_far:  # such a job's points fill all its room
            self.goal.simulator.release()
        learn_from(trial, self.slabs, self.state)

    def enter_bounding(self, slices: range | None = None) -> None:
        """On these slices, or else on the tightest. A new slab starts from the fit's iterate."""
        state, problem = self.state, self.problem
        if slices is None:
            everywhere = range(problem.printers.slices)
            slices = tightest_slab(problem, state, everywhere, state.finishing.patience)
        state.phase = BOUNDING
        if state.working_slab.covers(slices):
            state.working_slab.return_to(self.bound)
            return
        kept, (first, last) = state.fit.multipliers, problem.starts[[slices.start, slices.stop]]
        inside = (kept.numbers >= first) & (kept.numbers < last)
        kept = kept[inside & (problem.points.slopes[kept.numbers] != 0)]
        kept.values /= max(float(np.abs(kept.values).sum()), 1e-30)
        ends = slices.start, slices.stop
        state.working_slab = WorkingSlab(kept, *ends, state.fit.margin, self.bound)
        problem.store.clear("working_patterns")
        problem.store.copy("patterns", "working_patterns", self.slabs[slices].rows)
