"""What every phase asks about a solve's standing, and the moves from one phase to another."""

import numpy as np

from ..arrays import Array
from ..arrays.runs import widen
from .context import Context
from .coupling import coupling_of
from .levels import LevelProgram
from .margins import Margins
from .policies import BOUNDING, FINISHING, RANKING, Policies
from .regions import GEL

_FLOOR_SHARE = 0.4  # of the gap, that coupled slices may spend on a gel that is a little dim


class Schedule:
    def __init__(
        self, context: Context, program: LevelProgram, policies: Policies, gap: float
    ) -> None:
        self.context, self.program, self.policies, self.gap = context, program, policies, gap
        optics = context.optics
        self.has_gel = np.array([(plane == GEL).any() for plane in program.specification.regions])
        dosed = widen(self.has_gel, optics.reach + optics.row_reach)
        is_own = context.representatives == np.arange(len(dosed))
        self.relevant = (dosed | (program.black > 0)) & is_own  # the slices that need solving
        self.coupling = coupling_of(context, self.relevant)

    @property
    def own_objective(self) -> float:
        return self.policies.incumbent.own_objective(self.program, self.relevant)

    @property
    def objective(self) -> float:
        """That of the patterns that the user would get now."""
        return min(self.own_objective, self.policies.incumbent.fallback_objective)

    @property
    def bound(self) -> float:
        return self.policies.certificate.bound

    @property
    def working_objective(self) -> float:
        """That of the working set's levels. No patterns need reach it yet."""
        return float(self.program.weights @ self.policies.working_set.levels)

    @property
    def estimate(self) -> float:
        """Of the optimum."""
        return max(self.bound, self.working_objective)

    def budget(self, bound: float | None = None) -> float:
        """A little inside the gap, so that the final check in float64 agrees."""
        bound = self.bound if bound is None else bound
        return self.program.budget(bound, self.gap - min(1e-5, self.gap / 10)) + 1e-8

    def pending(self) -> Array:
        """The slices that are not finished."""
        reached, accepted = self.policies.incumbent.reached, self.policies.acceptance.levels
        return (self.program.shortfall(reached, accepted) > 0) & self.relevant

    @property
    def relaxed(self) -> bool:
        return self.coupling.is_relaxation(self.policies.working_set.members)

    @property
    def only_proving(self) -> bool:
        """Coupled slices have all been finished, and wait for the bound."""
        return self.relaxed and not self.pending().any()

    def begin(self) -> None:
        """A working set left by a similar program spares the ranking."""
        policies, program = self.policies, self.program
        policies.certificate.improved_by(float(program.weights @ program.floors))
        policies.margins, policies.phase = (
            Margins.widest(program, min(1.0, 100 * self.gap)),
            RANKING,
        )
        if policies.working_set.members.any():
            self.enter_bounding(policies.working_set.members)
        elif self.relevant.sum() == 1:
            self.enter_bounding(self.relevant.copy())

    def enter_bounding(self, members: Array) -> None:
        policies, store, reach = self.policies, self.context.store, self.coupling.reach
        before = policies.working_set.members
        new, old = np.flatnonzero(members & ~before), np.flatnonzero(before)
        if len(new):  # the newcomers start with half of the multipliers
            halo = np.flatnonzero(widen(members, reach) & ~widen(before, reach))
            share = 0.5 if len(old) else 1.0
            store.copy("patterns", "working_patterns", np.union1d(new, halo))
            store.copy("multipliers", "working_multipliers", new, share / len(new))
            store.copy("working_multipliers", "working_multipliers", old, 1 - share)
        policies.working_set.enter(members)
        policies.polishing.begin_stay(policies.working_set.is_new)
        policies.history.forget_mass(members)
        policies.phase = BOUNDING

    def enter_finishing(self, bound: float) -> None:
        policies, program, budget = self.policies, self.program, self.budget(bound)
        working_set, acceptance = policies.working_set, policies.acceptance
        # If the slices that got stuck have not raised the bound, they only needed more time.
        accepted = program.weights @ acceptance.levels
        if not self.only_proving and budget < accepted * (1 + self.gap / 10):
            acceptance.wait_longer()
        self.coupling.hand_over(policies)
        lag = max(1.0, self.bound / max(self.working_objective, 1e-30))
        working_set.note_levels(working_set.levels * lag)
        floor = 1.0
        if not self.coupling.scales_each_slice(program):
            spare = _FLOOR_SHARE * (1 - self.estimate / budget)
            floor = float(1 - min(spare, policies.margins.tightest(program) / 2))
        acceptance.begin(program.weights, working_set.levels, budget, floor)
        policies.primal_weights.begin_finishing(working_set.members)
        policies.history.forget_ages()
        policies.phase = FINISHING
