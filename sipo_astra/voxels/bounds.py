"""The best patterns and the best bound so far, and when to work on the bound."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..pdhg.layer_store import LayerStore
from ..pdhg.saved import Saved
from .levels import LevelProgram
from .summaries import Cut, Reached

_LOOSE_CAP = 16  # a tighter one makes a ray's shortfall cheap, and the raw bound nearly as good
_POLISH_AGE, _POLISH_AGE_UNDER_A_TIGHT_CAP = 200, 1000
_POLISH_SHARE, _LONGEST_POLISH = 0.12, 130  # steps, for each of its three parts
_WAIT_AFTER_GAIN, _WAIT_AFTER_NONE = 1.4, 3.0  # times the age
_FEWEST_STEPS_A_PROOF = 40  # a proof costs about four steps


@dataclass
class Incumbent(Saved):
    """The objective is a worst case and does not fall steadily, so the best is kept aside."""

    reached: Reached  # by each slice's `best_patterns`
    fallback_objective: float = np.inf  # that of the `fallback_patterns`

    def own_objective(self, program: LevelProgram, slices: Array) -> float:
        return program.objective(self.reached[slices])

    def replace(
        self,
        program: LevelProgram,
        store: LayerStore,
        relevant: Array,
        slices: Array,
        reached: Reached,
    ) -> None:
        """Call this before the slices' new patterns are stored."""
        before = self.own_objective(program, relevant)
        self.reached[slices] = reached
        after = self.own_objective(program, relevant)
        if before < min(after, self.fallback_objective):  # a gain here is a loss for the whole
            store.copy("best_patterns", "fallback_patterns", np.flatnonzero(relevant))
            self.fallback_objective = before
        elif after < self.fallback_objective < np.inf:
            store.clear("fallback_patterns")
            self.fallback_objective = np.inf


@dataclass
class Certificate(Saved):
    bound: float = 0.0  # that of the stored multipliers
    latest_cut: Cut = field(default_factory=Cut.empty)  # it prices the margins

    def note_cut(self, cut: Cut) -> None:
        self.latest_cut = cut

    def improved_by(self, bound: float) -> bool:
        improved, self.bound = bound > self.bound, max(bound, self.bound)
        return improved


@dataclass
class Polishing(Saved):
    """When to take a bound from the multipliers, and when to polish them first.

    Ages are those of the working set.
    """

    next_proof: int = 0
    next_polish: int = 0

    def begin_stay(self, is_new: bool) -> None:
        self.next_proof, self.next_polish = 0, 0 if is_new else self.next_polish

    def proof_due(self, age: int) -> bool:
        return age >= self.next_proof

    def note_proof(self, age: int) -> None:
        self.next_proof = age + max(_FEWEST_STEPS_A_PROOF, age // 10)

    def polish_due(self, age: int, cap: float | None) -> bool:
        least = _POLISH_AGE_UNDER_A_TIGHT_CAP if cap and cap <= _LOOSE_CAP else _POLISH_AGE
        return age >= max(self.next_polish, least)

    @staticmethod
    def length(age: int) -> int:
        return min(_LONGEST_POLISH, int(_POLISH_SHARE * age))

    def note_polish(self, age: int, gained: bool) -> None:
        self.next_polish = int(age * (_WAIT_AFTER_GAIN if gained else _WAIT_AFTER_NONE))
