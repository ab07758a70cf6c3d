"""What the engine asks of a phase."""

from abc import ABC, abstractmethod

import numpy as np

from ...arrays import Array
from ..coupling.base import BatchMasks, Candidate, KeptSlices
from ..epoch import Aim, Epoch
from ..policies import Block
from ..schedule import Schedule
from ..summaries import Reached


class Phase(ABC):
    activity: str
    iterates = "patterns", "multipliers"  # the fields that hold its anchors
    halos = 1  # how far beyond the core the patterns are free

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.policies = schedule, schedule.policies
        self.program, self.coupling = schedule.program, schedule.coupling

    def move_on_if_done(self) -> None:  # noqa: B027 - a phase may also end within an epoch
        """Between two epochs."""

    @abstractmethod
    def plan(self) -> tuple[Block, int]:
        """The next epoch's slices and length."""

    @abstractmethod
    def aim(self) -> Aim: ...

    @abstractmethod
    def kept(self, candidate: Candidate) -> KeptSlices: ...

    def count(self, steps: int) -> None:  # noqa: B027
        """After each block of steps."""

    def check(self, epoch: Epoch) -> bool:
        """Whether to end the epoch before its time."""
        return False

    @abstractmethod
    def end_epoch(self, reached: Reached, early: bool) -> None:
        """`reached` is by the core's last iterate, and `early` is what `check` said."""

    def layout(self, core: Array) -> BatchMasks:
        return self.coupling.layout(core, self.halos)

    def first_levels(self, slices: Array) -> Array:
        return self.policies.history.levels[slices]

    def _block(self, order: Array, done: Array) -> Block:
        """The first slices of `order` that make a batch. Those `done` nearby must stay so."""
        core = np.zeros_like(done)
        for count, z in enumerate(order):
            core[z] = True
            if count and self.layout(core).members.sum() > self.coupling.batch_slices:
                core[z] = False
                break
        return Block(core, core | (done & self.layout(core).measured))

    def _aim(self, primal_weights: Array, shared: bool = False, mass: float = 0.0) -> Aim:
        program, margins = self.program, self.policies.margins
        floors = np.where(program.hard, 1 - margins.levels, program.floors)
        box = program.black, float(program.cap * (1 - margins.cap))
        return Aim(floors, box, shared, max(program.weights.sum() / 2, mass / 4) * primal_weights)

    @property
    def _worth(self) -> Array:
        """Of each level. A hard one has no weight, and counts like an average one."""
        return self.program.weights + self.program.hard * self.program.weights.sum() / 2

    def _heights(self, reached: Reached) -> Array:
        """The levels that patterns reach with their gel at its floor, each by its worth."""
        return self._worth * reached.levels / np.maximum(reached.floor, 0.1)[..., None]
