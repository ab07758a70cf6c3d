"""All that a solve knows, apart from the stored slices. Every rank holds the same copy."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..pdhg.restarts import Restarts
from ..pdhg.safeguard import Safeguard
from ..pdhg.saved import Saved
from ..pdhg.termination import Termination
from .acceptance import Acceptance
from .bounds import Certificate, Incumbent, Polishing
from .margins import Margins
from .primal_weights import PrimalWeights
from .summaries import Reached
from .working_set import WorkingSet

UNMEASURED, RANKING, BOUNDING, FINISHING = "unmeasured", "ranking", "bounding", "finishing"


@dataclass
class SliceHistory(Saved):
    """What each slice's epochs have shown."""

    levels: Array  # where the iteration last had them
    mass: Array  # the sum of its multipliers' sizes
    difficulty: Array  # the objective that it would have alone
    age: Array  # its steps in this phase

    def note_restart(self, slices: Array, levels: Array, mass: Array) -> None:
        self.levels[slices], self.mass[slices] = levels, mass

    def note_difficulty(self, slices: Array, difficulty: Array) -> None:
        self.difficulty[slices] = difficulty

    def count(self, slices: Array, steps: int) -> None:
        self.age[slices] += steps

    def forget_mass(self, slices: Array) -> None:
        self.mass[slices] = 0

    def forget_ages(self) -> None:
        self.age[:] = 0


@dataclass
class Block(Saved):
    """The slices of an epoch, as masks over the volume."""

    core: Array  # those that it is for
    constrained: Array  # those whose limits hold in it: the core, and neighbours that are done
    levels: Array = field(default_factory=lambda: np.zeros((0, 3)))  # while it is being saved


@dataclass
class Policies(Saved):
    block: Block
    history: SliceHistory
    incumbent: Incumbent
    working_set: WorkingSet
    primal_weights: PrimalWeights
    safeguard: Safeguard
    acceptance: Acceptance
    margins: Margins = field(default_factory=lambda: Margins(np.zeros(3), 0.0))
    restarts: Restarts = field(default_factory=Restarts)
    certificate: Certificate = field(default_factory=Certificate)
    polishing: Polishing = field(default_factory=Polishing)
    termination: Termination = field(default_factory=Termination)
    phase: str = UNMEASURED
    work: int = 0  # slices times steps

    @classmethod
    def fresh(cls, count: int) -> "Policies":
        ages = np.zeros(count, np.int64)
        return cls(
            Block(np.zeros(count, bool), np.zeros(count, bool)),
            SliceHistory(np.ones((count, 3)), np.zeros(count), np.zeros(count), ages),
            Incumbent(Reached.dark(count)),
            WorkingSet(np.zeros(count, bool)),
            PrimalWeights(np.ones(count)),
            Safeguard(np.ones(count)),
            Acceptance(np.zeros(count)),
        )

    def for_similar_program(self) -> "Policies":
        """Fresh, but for knowing which slices are hard, and their levels."""
        new = Policies.fresh(len(self.history.age))
        new.history.difficulty, new.history.levels = self.history.difficulty, self.history.levels
        new.working_set = WorkingSet(self.working_set.members, self.working_set.levels)
        return new
