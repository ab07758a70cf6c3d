"""Hardest slices first: which slices to iterate next, towards what, and when to give up.

1. Scout: every slice runs briefly with levels of its own, which ranks it and warms it up.
2. Hard: the hardest few share levels. They give the lower bound, and the levels for the rest.
3. Settle: each slice lowers its own levels as far as those, and is dropped once it is within
   the gap. One whose levels stay above them joins the hard set.

Slices that share light may settle before the bound is ready. The hard set then finishes it.

An epoch is one batch's run from a restart to the next. Only small host arrays are handled here.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, widen
from ..problem.program import Program
from ..problem.regions import GEL
from . import balance, margins, standing
from .batch import PEAK
from .hard_set import HardSet
from .iteration import Aim
from .progress import HARD, SCOUT, SETTLE, Progress
from .workshop import Workshop

_SCOUT_EPOCHS = (10, 20)
_EPOCH_GROWTH = 0.56  # an epoch's length, over all the iterations before it
_LONGEST_SETTLING_EPOCH = 200  # stuck slices are only noticed between epochs
_SHORTEST_STAY = 60  # iterations of a new hard set
_SLAB_LEVELS_AGE = 400  # iterations by which the levels of slices that share light can be trusted
_LOOSE_CAP = 16  # a tighter one makes a ray's shortfall cheap, and the raw bound nearly as good
_PATIENCE = 6000  # iterations without headway, at the least, before a solve counts as stalled


@dataclass(frozen=True)
class Layout:
    """An epoch's slices, as masks over the volume."""

    members: Array
    live: Array  # their patterns may change
    measured: Array  # their dose is complete, and may have changed
    whole: bool  # every slice is in the core


class Schedule:
    def __init__(self, shop: Workshop, program: Program, state: Progress, gap: float) -> None:
        self.shop, self.program, self.state, self.gap = shop, program, state, gap
        self.reach = shop.optics.reach
        self.has_gel = np.array([(plane == GEL).any() for plane in program.specification.regions])
        dosed = widen(
            self.has_gel, self.reach + (shop.optics.rows.reach if shop.optics.rows else 0)
        )
        self.relevant = (dosed | (program.black > 0)) & (shop.twins == np.arange(len(dosed)))
        self._hard_set = HardSet(shop, state, self.relevant)

    @property
    def objective(self) -> float:
        """That of the patterns that the user would get now."""
        return min(self.working_objective, self.state.kept_objective)

    @property
    def working_objective(self) -> float:
        return standing.objective(self.program, self.state.marks[self.relevant])

    def budget(self, bound: float | None = None) -> float:
        """A little inside the gap, so that the final check in float64 agrees."""
        bound = self.state.bound if bound is None else bound
        return self.program.budget(bound, self.gap - min(1e-5, self.gap / 10)) + 1e-8

    @property
    def stalled(self) -> bool:
        return self.state.steps - self.state.record_step > max(_PATIENCE, self.state.record_step)

    def pending(self) -> Array:
        unsettled = standing.shortfall(self.program, self.state.marks, self.state.accept) > 0
        return unsettled & self.relevant

    @property
    def _only_proving(self) -> bool:
        """Slices that share light have all settled, and wait for the bound."""
        return self._in_slabs and not self.pending().any()

    def begin(self) -> None:
        """After the first measurement. A hard set left by a similar program spares the scouting."""
        state = self.state
        state.bound = float(self.program.weights @ self.program.floors)
        state.margins = margins.widest(self.program) * min(1.0, 100 * self.gap)
        state.phase = SCOUT
        if state.hard.any():
            self._enter_hard(state.hard)
        elif self.relevant.sum() == 1:
            self._enter_hard(self.relevant.copy())

    def plan(self) -> None:
        """Choose the next epoch."""
        state = self.state
        youngest = state.age[self.relevant].min()
        if state.phase == SCOUT and youngest >= sum(_SCOUT_EPOCHS):
            self._enter_hard(self._hard_set.first(self.has_gel))
        if state.phase == SETTLE and not self.pending().any():
            self._enter_hard(state.hard)  # after a trial, or because the gap has been tightened
            if self._only_proving:
                balance.tilt_proving(state)
        if state.phase == SCOUT:
            state.core = self._fill(np.flatnonzero(self.relevant & (state.age == youngest)))
            state.length, keep = _SCOUT_EPOCHS[int(youngest > 0)], state.age > youngest
        elif state.phase == HARD:
            state.core, keep = state.hard.copy(), state.hard
            state.length = _epoch_length(state.hard_age)
        else:
            pending = np.flatnonzero(self.pending())
            order = pending[np.argsort(-state.difficulty[pending], kind="stable")]
            if self.reach:  # neighbours share a halo
                order = pending[np.argsort(np.abs(pending - order[0]), kind="stable")]
            state.core, keep = self._fill(order), ~self.pending()
            state.length = _epoch_length(float(np.median(state.age[state.core])))
            if not self.reach:
                state.length = min(state.length, _LONGEST_SETTLING_EPOCH)
        state.bound_slices = state.core | (keep & self.layout(state.core).measured)
        state.done = 0

    def layout(self, core: Array) -> Layout:
        # A settling slab gets twice the halo, so that it can meet its frozen neighbours smoothly.
        live = widen(core, self.reach * (2 if self.state.phase == SETTLE else 1)) & self.relevant
        whole = bool(core[self.relevant].all())
        if self.state.phase == HARD:
            return Layout(live, live, core, whole)
        measured = widen(live, self.reach) & self.relevant
        return Layout(widen(measured, self.reach) & self.relevant, live, measured, whole)

    def aim(self) -> Aim:
        state, program = self.state, self.program
        inside, scale = 1 - state.margins, program.weights.sum() / 2
        floors = np.where(program.hard, inside[:3], program.floors)
        if state.phase == SETTLE:
            # An aim under the optimum lets a slice's neighbours gain at its expense.
            share = 0.7 if self.reach and state.patience > 1 else 0.3
            between = state.hard_levels + share * (state.accept * state.dimming - state.hard_levels)
            floors = np.where(program.weights > 0, np.maximum(between, floors), floors)
        elif state.phase == HARD:
            scale = max(scale, state.mass[state.hard].sum() / 4)
        box = program.black, float(program.cap * inside[PEAK])
        scales = scale * balance.tilts(state, self.reach)
        return Aim(program.weights, floors, box, state.phase == HARD, scales)

    def may_leave_hard(self, bound: float | None = None) -> bool:
        """Whether the bound, or this one, leaves the other slices enough room."""
        state, program = self.state, self.program
        bound = state.bound if bound is None else bound
        others = int((self.relevant & ~state.hard).sum())
        if state.hard_age < state.hard_until or (
            not others and (self.reach or state.hard.sum() < 2)
        ):
            return False
        estimate, budget = float(program.weights @ state.hard_levels), self.budget(bound)
        if estimate < state.bound * (1 - self.gap / 10):
            return False  # the levels lag, and it is not yet known which of them must rise
        spent, rising = self._margin_cost(), state.steps - state.record_step < state.hard_age / 2
        hoped = bound + 0.4 * (estimate - spent - bound)
        if rising and self._only_proving and self.objective < self.budget(hoped):
            return False  # a little more bound costs less than settling everything again
        # An estimate that is still rising may well rise as much again.
        room = budget - max(bound, estimate) - max(0.0, self._estimate() - state.estimates[0])
        spent = min(spent, (budget - bound) / 2)
        costly = state.hard_age * widen(state.hard, self.reach).sum() > 100 * others
        return bool(room > (0.5 if costly else 0.75) * (budget - bound - spent) > 0)

    def _worth_a_trial(self) -> bool:
        """Whether to settle the rest now, on the strength of the levels alone.

        A slab's bound takes many times as long as its levels do, and is wasted on the wrong slab.
        """
        state = self.state
        if not (self._in_slabs and self._first_stay) or self.program.is_reach:
            return False
        return state.hard_age >= _SLAB_LEVELS_AGE and self._estimate() <= state.estimates[0]

    def polish_could_finish(self, bound: float) -> bool:
        """Polishing closes at best nine tenths of the way from a raw bound to the levels."""
        state, cap = self.state, self.program.specification.peak_cap
        if state.hard_age < max(state.next_polish, 1000 if cap and cap <= _LOOSE_CAP else 200):
            return False

        def enough(value: float) -> bool:
            return self.objective <= self.budget(value) or self.may_leave_hard(value)

        hoped = bound + (0.9 if self.reach else 0.85) * max(0.0, self._estimate() - bound)
        return enough(hoped) and not enough(max(bound, state.bound))

    def end_epoch(self, leave_hard: bool, marks: Array) -> None:
        """`marks` are those of the core's last iterate."""
        state, program = self.state, self.program
        state.length = 0
        if leave_hard:
            self._enter_settle(state.bound)
        elif state.phase == HARD:
            state.margins = margins.affordable(self.program, state.cut, self._margin_slack())
            state.estimates = np.array([state.estimates[1], self._estimate()])
            if self._only_proving:
                balance.tilt_proving(state)
            else:
                balance.tilt_hard(state, program, standing.together(marks), self.reach)
            self._hard_set.drop_idle(self.pending())
            if self._worth_a_trial():
                self._enter_settle(max(state.bound, self._estimate() * (1 - self.gap / 2)))
        else:
            state.age[state.core] += state.done
            if state.phase == SCOUT:
                # A conflict among a few voxels shows in the patterns long before the levels.
                reached = balance.heights(program, marks).sum(axis=1)
                state.difficulty[state.core] = 0.75 * state.levels[state.core] @ program.weights
                state.difficulty[state.core] += 0.25 * reached
                state.record_step = state.steps
            else:
                balance.tilt_settling(state, program, self.aim().floors, self.reach)
                self._promote_stuck()

    def note_headway(self) -> None:
        """Headway is either bound moving by a twentieth of the gap that is asked for."""
        state = self.state
        now = np.array([-state.bound, min(self.objective, 1e9)])
        moved = now < state.record_bounds - self.gap / 20 * np.abs(now)
        if moved.any():
            state.record_bounds[moved], state.record_step = now[moved], state.steps

    @property
    def _in_slabs(self) -> bool:
        return self.reach > 0 and not self.state.hard[self.relevant].all()

    @property
    def _first_stay(self) -> bool:
        """No settling has come between this hard set's start and now."""
        return self.state.hard_until == _SHORTEST_STAY

    def _margin_slack(self) -> float:
        """Far from the optimum wide margins cost nothing, and give usable patterns early."""
        state, slack = self.state, abs(self.budget() - self.state.bound)
        marks = state.marks[state.hard]
        own = np.inf if self._in_slabs else standing.objective(self.program, marks)
        if own == np.inf or not self.program.hard.any():
            return slack
        return max(slack, (own - max(state.bound, self._estimate() - self._margin_cost())) / 2)

    def _margin_cost(self) -> float:
        """What aiming inside the hard limits adds to the objective."""
        return float(margins.prices(self.program, self.state.cut) @ self.state.margins)

    def _estimate(self) -> float:
        return max(self.state.bound, float(self.program.weights @ self.state.hard_levels))

    def _fill(self, order: Array) -> Array:
        """The first slices of `order` that make a batch."""
        shop, core = self.shop, np.zeros_like(self.relevant)
        busy = max(shop.backend.least_batch, shop.backend.batch_voxels // shop.optics.beams.n**2)
        room = shop.capacity if self.reach else min(shop.capacity, busy * shop.team.size)
        for count, z in enumerate(order):
            core[z] = True
            if count and self.layout(core).members.sum() > room:
                core[z] = False
                break
        return core

    def _enter_hard(self, hard: Array) -> None:
        state, shelf = self.state, self.shop.shelf
        new, old = np.flatnonzero(hard & ~state.hard), np.flatnonzero(state.hard)
        if len(new):
            halo = np.flatnonzero(widen(hard, self.reach) & ~widen(state.hard, self.reach))
            share = 0.5 if len(old) else 1.0
            shelf.copy("patterns", "hard_patterns", np.union1d(new, halo))
            shelf.copy("multipliers", "hard_multipliers", new, share / len(new))
            shelf.copy("hard_multipliers", "hard_multipliers", old, 1 - share)
            state.hard_age, state.hard_until, state.next_polish = 0, _SHORTEST_STAY, 0
        else:
            state.hard_until = max(int(1.5 * state.hard_age), _SHORTEST_STAY + 1)
        state.mass[hard] = 0
        state.hard, state.phase, state.next_proof = hard, HARD, 0

    def _enter_settle(self, bound: float) -> None:
        state, weights = self.state, self.program.weights
        budget, estimate = self.budget(bound), float(weights @ state.hard_levels)
        # If the slices that got stuck have not raised the bound, they only needed more time.
        if not self._only_proving and budget < weights @ state.accept * (1 + self.gap / 10):
            state.patience *= 2
        if self._first_stay or not self.reach:
            self._hand_over()
        state.hard_levels = state.hard_levels * max(1.0, state.bound / max(estimate, 1e-30))
        state.dimming = 1.0
        if self.reach or self.program.black:  # these slices cannot be brightened one by one
            tightest = state.margins[standing.held_limits(self.program)].min(initial=1.0)
            state.dimming = float(1 - min(0.4 * (1 - self._estimate() / budget), tightest / 2))
        levels = state.hard_levels / state.dimming
        soft = np.where(weights > 0, weights, np.inf) * (weights > 0).sum()
        state.accept = levels + (budget - weights @ levels) / soft
        state.phase, state.age, state.record_pending = SETTLE, 0 * state.age, 0
        state.excess = np.full(len(state.age), np.inf)
        state.tilts = np.maximum(balance.FIRST_SETTLING_TILT, 2 * state.hard_tilt * state.hard)

    def _hand_over(self) -> None:
        """The hard slices' own iterates are the best start for settling them."""
        state, hard = self.state, np.flatnonzero(self.state.hard)
        mass = np.maximum(state.mass[hard], 1e-30)
        factor = mass.sum() / (np.full_like(mass, mass.max()) if self.reach else mass)
        take = (mass >= 0.05 * mass.max()) | (self.reach > 0)
        self.shop.shelf.copy("hard_patterns", "patterns", hard[take])
        self.shop.shelf.copy("hard_multipliers", "multipliers", hard[take], factor[take])
        if not self.reach and len(hard) > 2:
            state.hard[hard[mass < 0.05 * mass.max()]] = False

    def _promote_stuck(self) -> None:
        state, pending = self.state, self.pending()
        if pending.sum() < state.record_pending:
            state.record_step = state.steps
        state.record_pending = min(state.record_pending or len(pending), int(pending.sum()))
        # A slice's own levels converge long before its patterns do, and show if it can settle.
        over = np.maximum(state.levels - state.accept * state.dimming, 0) @ self.program.weights
        # A high tilt props the levels up, so a small excess counts only after a while at a low one.
        wait = state.patience * (_SLAB_LEVELS_AGE if self.reach else 80)
        fair = (state.age >= wait) & (state.tilts <= balance.FIRST_SETTLING_TILT)
        hasty = not self.reach and state.patience == 1
        glaring = (over > 1.5 * self.gap * self.budget()) & hasty
        hopeless = (over > 0.7 * state.excess) & (fair | glaring)
        overdue = state.age > max(3 * state.hard_age + 1000, wait)
        stuck = np.flatnonzero(state.core & pending & (hopeless | overdue))
        state.excess[state.core] = over[state.core]
        if len(stuck):
            order = stuck[np.lexsort((-over[stuck], state.hard[stuck]))]
            count = 2 if self.reach else max(2, state.hard.sum())
            hard = self._hard_set.grown(order[:count])
            if state.patience > 1 and np.array_equal(hard, state.hard):
                hard = self._hard_set.thickened(order[0])
            self._enter_hard(hard)


def _epoch_length(age: float) -> int:
    return max(20, int(_EPOCH_GROWTH * age) // 20 * 20)
