"""The surface solve, one epoch at a time.

1. Fitting: every slice takes some steps on the fit, with a light weight on the margin. That gives
   usable patterns, and its multipliers show where the window is decided.
2. Bounding: a slab there solves the linear program alone. Fewer limits can only widen the window,
   so its bound holds for the whole.
3. Finishing: the fit goes on with the margin held a little under that bound, wherever the patterns
   do not reach it yet. A place that cannot reach it becomes the next slab.
4. Searching: patterns that have reached it are tried between the points. If they do much worse
   there, those places become points too, and finishing goes on. So it does if their simulated
   print falls short.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ...problem.surface import margin_of, window_of
from ..base import Progress
from ..restarts import CHECK_EVERY, Restarts
from ..saved import State
from ..slice_store import SliceStore
from ..termination import INFEASIBLE, OPTIMAL, STOPPED
from .epoch import Aim, Epoch
from .policies import (
    BOUNDING,
    FINISHING,
    FIRST_PRESSURE,
    FIT_STEPS,
    FITTING,
    Multipliers,
    Policies,
    WorkingSlab,
)
from .search import SIMULATED_LOSS, Simulator, allowed_loss, learn_from, search_between
from .selection import around, mass_of, most_pressed, next_core
from .slab import Context
from .slab_cache import SlabCache

_FIRST_EPOCHS = 10, 10, 20
_SHAPED_STEPS = 20  # by which the fit says where its threshold should be
_FITTING_DUAL, _BOUNDING_DUAL = 20.0, 10.0  # the dual steps' sum, over the margin's weight
_LONGEST_BOUNDING_EPOCH = 60
# A crowded job pays dearly for the last of its window, so it takes the second of each pair.
_AIM_SHARES = 0.5, 0.15  # of the way from the accepted window to the estimate of the widest
_BOUND_SHARES = 0.35, 0.1  # of the gap, that the bound may lie above its slab's optimum
_AIM_PAST_LEAST = 1.025  # with a least window, what counts as the widest
# Pressures. Under the first, another slab may be the harder one. Under the second the margin should
# hold, and beyond the third the reserves are given up.
_STRAINED, _HOLDING, _RESERVED = 0.06, 0.1, 0.25
_HOLDING_WHERE_SHOWN = 10.0
_PATIENCE, _UNDER_TOPS = 2500, 0.005


@dataclass(frozen=True)
class Goal:
    gap: float
    least_window: float | None  # instead of the widest
    simulator: Simulator | None  # whose print must bear the window out

    def wanted_of_print(self, window: float) -> float:
        return self.least_window or window - allowed_loss(window)


class SurfaceSolver:
    def __init__(self, context: Context, goal: Goal, policies: Policies | None) -> None:
        self._slabs, self.program, self.goal = SlabCache(context), context.program, goal
        real, self._count = context.real, context.real.slices
        self.policies = policies or Policies.fresh(real.slices, real.rows, len(real.scenarios))
        self._fit_points = np.diff(np.r_[0, np.cumsum(context.points.slopes == 0)][context.starts])
        self._match_points()
        if self.policies.searches.count:
            self._slabs.add_points(self.policies.searches.points)
        if policies is None:
            black, cap = self.program.black, self.program.cap
            flat = np.where(real.optics.usable, np.clip(0.5, black, cap), black)
            for row in filter(context.store.is_home, range(real.rows)):
                context.store.put("patterns", row, flat)
            self.policies.doses.peak[:] = flat.max()

    @property
    def context(self) -> Context:
        return self._slabs.context

    @property
    def window(self) -> float:
        return self.program.window(*self.policies.doses.extremes)

    @property
    def bound(self) -> float:
        return self.policies.certificate.bound

    @property
    def accepted(self) -> float:
        """A little inside the goal, so that the final check in float64 agrees."""
        widest = max(0.0, min(self.bound * (1 - self.goal.gap), self.bound - self.goal.gap))
        wanted = self.goal.least_window
        if not wanted or wanted > self.bound:
            return widest * (1 + 3e-5)
        spare = min(SIMULATED_LOSS, (self.bound - wanted) / 2) if self.goal.simulator else 0
        return (wanted + spare) * (1 + 3e-5)

    @property
    def refuted(self) -> bool:
        return self.bound < (self.goal.least_window or 1.0) * (1 - 1e-4)

    @property
    def verdict(self) -> str | None:
        policies = self.policies
        if self.unbounded:
            return STOPPED if policies.fit.ages.min() >= FIT_STEPS else None
        done = self._reached and not self._search_due
        if not done and not policies.termination.stalled(_PATIENCE):
            return None
        return INFEASIBLE if self.refuted else OPTIMAL if done else STOPPED

    @property
    def unbounded(self) -> bool:
        """Whether even the thickest slab has no limits that press against each other."""
        slab, most = self.policies.working_slab, min(self._count, self.context.capacity)
        whole = len(slab.slices) >= most and slab.is_unbounded
        return whole and self.bound == np.inf and self.window > 1

    @property
    def _reached(self) -> bool:
        return bool(self._is_good and self.policies.fit.ages.min() >= FIT_STEPS)

    @property
    def _is_good(self) -> bool:
        return self.window >= self.accepted and (self.refuted or not self.policies.doses.over_tops)

    @property
    def _search_due(self) -> bool:
        return self._reached and not self.refuted and self.policies.searches.due(self.work)

    @property
    def work(self) -> int:
        return self.policies.work

    @property
    def iterations(self) -> int:
        return ceil(self.work / self._count)

    @property
    def progress(self) -> Progress:
        window, bound = self.window, self.bound
        activity = {FITTING: "fitting the surface", BOUNDING: "bounding the window"}
        figures = (
            f"window {window:.4f}, {f'bound {bound:.4f}' if bound < np.inf else 'no bound yet'}"
        )
        return Progress(
            activity.get(self.policies.phase, "widening the window"),
            1 / window if window > 0 else None, 1 / bound if 0 < bound < np.inf else None,
            figures=figures,
        )  # fmt: skip

    def advance(self, max_iterations: int | None) -> bool:
        """One whole epoch, so that the state is always that of a restart."""
        most = np.inf if max_iterations is None else max_iterations * self._count - self.work
        policies = self.policies
        if self._search_due:
            self._search()
            return True
        moved = self._bounding_epoch(most) if policies.phase == BOUNDING else self._fit_epoch(most)
        policies.termination.note(
            1 / max(self.window, 1e-9), 1 / max(self.bound, 1e-9), self.goal.gap
        )
        return moved

    def renew_patience(self) -> None:
        self.policies.termination.note_gain()
        if self.policies.phase == FINISHING:
            self._enter_bounding(self.policies.working_slab.slices)

    def snapshot(self) -> tuple[State, SliceStore]:
        return self.policies.state(), self.context.store

    def close(self) -> None:
        self._slabs.clear()

    def _search(self) -> None:
        policies, searches, simulator = self.policies, self.policies.searches, self.goal.simulator
        if searches.may_search and search_between(self._slabs, policies):
            return
        if simulator and searches.may_retry and self.window > 1:
            trial = simulator(policies)
            if trial.window < self.goal.wanted_of_print(self.window) and len(trial.limits.slopes):
                learn_from(trial, self._slabs, policies)
                return
        searches.note_pass(policies.work)

    # Fitting and finishing.

    def _fit_epoch(self, most: float) -> bool:
        policies, fit = self.policies, self.policies.fit
        core = next_core(self.context, policies, margin_of(self.accepted))
        first = policies.phase == FITTING
        age = int(fit.ages[core.start : core.stop].min())
        length = _FIRST_EPOCHS[min(age // 10, 2)] if first else CHECK_EVERY
        if (length := int(min(length, most / len(core)))) < 1:
            return False
        slices, free = around(self.context, core)
        points = max(1, self._fit_points[slices.start : slices.stop].sum())
        reserves = self.program.reserves * min(1.0, _RESERVED / fit.pressure)
        if first:
            highest, weight = np.inf, fit.pressure * points
            dual_total = _FITTING_DUAL * weight
        else:
            highest, weight = self._aimed_margin(), fit.pressure * max(1, self._fit_points.sum())
            mass = mass_of(self.context, fit.multipliers, slices).sum()
            dual_total = fit.primal_weight * max(mass, 0.3 * FIRST_PRESSURE * points)
        margin = min(fit.margin, highest)
        # The tops rise with the margin that is aimed at, and must hold at the one that is accepted.
        under_tops = _UNDER_TOPS + (0 if first else max(0.0, margin - margin_of(self.accepted)))
        aim = Aim(
            margin,
            highest,
            weight,
            fit.threshold,
            reserves,
            True,
            dual_total,
            age,
            free,
            under_tops,
        )
        if epoch := self._epoch(slices, aim, "patterns", fit.multipliers, length, len(core)):
            fit.note_epoch(core, length, epoch.dual.margin)
            if age >= _SHAPED_STEPS:
                share = points / max(1, self._fit_points.sum())
                fit.move_threshold(epoch.at_threshold(fit.threshold), share)
            self._slabs.measure(self._slabs[slices], epoch.patterns, policies.doses)
            if not first:
                self._after_finishing(slices, length)
            elif fit.ages.min() >= sum(_FIRST_EPOCHS) and not self.unbounded:
                self._enter_bounding(self._hardest())
        return True

    def _aimed_margin(self) -> float:
        accepted, slab = self.accepted, self.policies.working_slab
        widest = min(self.bound, max(window_of(slab.margin), (self.bound + accepted) / 2))
        if self.goal.least_window:
            widest = min(widest, accepted * _AIM_PAST_LEAST)
        return margin_of(accepted + self.program.between(_AIM_SHARES) * (widest - accepted))

    def _after_finishing(self, slices: range, length: int) -> None:
        policies, fit, headway = self.policies, self.policies.fit, self.policies.headway
        if self._is_good and len(slices) < self._count:
            self._slabs.measure_all(policies.doses)  # a row's light has faint tails beyond its slab
        accepted, aimed = margin_of(self.accepted), self._aimed_margin()
        headway.note_epoch(length, float(policies.doses.margins(accepted).min()), accepted)
        gives_way = fit.margin < accepted and fit.pressure >= _HOLDING * headway.patience**2
        fit.press((accepted + aimed) / 2, len(slices) / self._count)
        # Where the working slab has shown that the margin can be had, only more pressure helps.
        slab, hardest = policies.working_slab, most_pressed(self.context, policies, slices, 1)
        shown = slab.share_of(hardest) > 0.8 and slab.margin > aimed
        gives_way &= not shown or fit.pressure >= _HOLDING_WHERE_SHOWN
        pressed = most_pressed(self.context, policies, slices, headway.patience)
        strained = fit.pressure >= _STRAINED and fit.margin < aimed - 1e-4
        elsewhere = policies.working_slab.share_of(pressed) < 0.5
        moved = strained and elsewhere and headway.steps >= 3 * CHECK_EVERY * headway.patience
        if (gives_way or moved or headway.stuck) and not self._is_good:
            self._enter_bounding(pressed)

    # Bounding.

    def _hardest(self) -> range:
        policies = self.policies
        return most_pressed(self.context, policies, range(self._count), policies.headway.patience)

    def _enter_bounding(self, slices: range) -> None:
        policies, store, starts = self.policies, self.context.store, self.context.starts
        policies.phase = BOUNDING
        if policies.working_slab.share_of(slices) > 0.8:
            policies.working_slab.return_to(self.bound)
            return
        own = policies.fit.multipliers
        inside = (own.numbers >= starts[slices.start]) & (own.numbers < starts[slices.stop])
        own = own[inside & (self.context.points.slopes[own.numbers] != 0)]
        own.values /= max(np.abs(own.values).sum(), 1e-30)
        ends = slices.start, slices.stop
        policies.working_slab = WorkingSlab(own, *ends, policies.fit.margin, self.bound)
        store.clear("working_patterns")
        store.copy("patterns", "working_patterns", self._slabs[slices].rows)

    def _bounding_epoch(self, most: float) -> bool:
        policies, slab, gap = self.policies, self.policies.working_slab, self.goal.gap
        length = min(
            Restarts.length_after(slab.age), _LONGEST_BOUNDING_EPOCH, most / len(slab.slices)
        )
        if (length := int(length)) < 1:
            return False
        free, reserves = np.ones(self.context.real.rows, bool), 0 * self.program.reserves
        aim = Aim(slab.margin, np.inf, 1.0, 1.0, reserves, False, _BOUNDING_DUAL, np.inf, free)
        epoch = self._epoch(
            slab.slices, aim, "working_patterns", slab.multipliers, length, len(slab.slices)
        )
        if epoch is None:
            return True
        bound = epoch.bound()
        policies.certificate.improved_by(bound, self.context.points, slab.multipliers)
        slack = self.program.between(_BOUND_SHARES) * gap
        if slab.note_epoch(length, epoch.dual.margin, bound, slack):
            policies.headway.begin(bound_gained=self.bound < slab.bound_on_entry * (1 - gap / 10))
            policies.phase = FINISHING
            if self.unbounded:
                policies.phase = FITTING
            elif self.bound == np.inf:
                self._enter_bounding(self._hardest())
        return True

    # Shared by the phases.

    def _epoch(
        self, slices: range, aim: Aim, field: str, multipliers: Multipliers, length: int, size: int
    ) -> Epoch | None:
        """Run an epoch and keep its iterates, or give None if its steps proved too long."""
        policies, slab = self.policies, self._slabs[slices]
        patterns = slab.load(field)
        doses = self._slabs.take_doses(slab, field, patterns)
        shortening = float(policies.safeguard.shortening[0])
        epoch = Epoch(slab, aim, patterns, doses, multipliers, shortening)
        residual, distance = epoch.run(length)
        policies.work += length * size
        policies.termination.count(length)
        if policies.safeguard.tripped(np.arange(1), np.array([residual]), np.array([distance])):
            return None
        policies.safeguard.relax()
        slab.save(field, epoch.patterns)
        first, last = self.context.starts[[slices.start, slices.stop]]
        multipliers.replace(first, last, epoch.multipliers())
        return epoch

    def _match_points(self) -> None:
        """Another machine may round the points otherwise. Their multipliers then begin anew."""
        policies, places = self.policies, self.context.points.places
        own = len(places), float(places.sum(dtype=np.float64))
        if own != (policies.point_count, policies.point_sum):
            policies.fit.multipliers = Multipliers.none(len(self.context.real.scenarios))
            policies.working_slab.multipliers = Multipliers.none(len(self.context.real.scenarios))
            policies.point_count, policies.point_sum = own
