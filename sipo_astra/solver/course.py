"""One solve's linear programs, in order: whether the hard limits can be met, then the optimum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from ..problem.program import Program
from . import standing
from .batch import PEAK
from .engine import FIELDS, Engine
from .progress import MEASURE, Progress
from .workshop import Workshop

OPTIMAL, STOPPED, INFEASIBLE = "optimal", "stopped", "infeasible"
# A stage's program, from the objectives of the stages before it.
Stage = Callable[[list[float]], Program]


@dataclass
class Position:
    """Where in the course a solve is."""

    progress: Progress
    objectives: list[float] = field(default_factory=list)  # of the finished stages
    reaching: bool = False
    too_dim: bool = False  # every lit pixel at the cap still leaves some gel short
    earlier_work: int = 0

    @property
    def work(self) -> int:
        """Slices times iterations, over all the programs so far."""
        return self.earlier_work + self.progress.work


class Course:
    def __init__(
        self, shop: Workshop, stages: list[Stage], gap: float, position: Position | None = None
    ) -> None:
        self.shop, self._stages, self._gap = shop, stages, gap
        self.position = position or Position(Progress.fresh(len(shop.twins)))
        self.stage_count, cold = len(stages), position is None
        self.program = stages[len(self.position.objectives)](self.position.objectives)
        starting = self.position.progress.phase == MEASURE
        self.engine = self._new_engine()
        if starting:
            marks = self.position.progress.marks[self.engine.schedule.relevant]
            self.position.too_dim = cold and bool(marks[:, PEAK].max() > 1 + 1e-6)
            self._reach_if_needed()
        self._move_on()

    @property
    def verdict(self) -> str | None:
        """None while there is more to do."""
        if self.position.too_dim:
            return INFEASIBLE
        if self.engine.solved or self.engine.schedule.stalled:
            return INFEASIBLE if self.refuted else OPTIMAL if self.engine.solved else STOPPED
        return None

    @property
    def refuted(self) -> bool:
        position = self.position
        return position.too_dim or (position.reaching and position.progress.bound > 1 + 1e-5)

    @property
    def iterations(self) -> int:
        """The work so far, in iterations of every slice that needs solving."""
        return ceil(self.position.work / self._slices)

    def advance(self, max_iterations: int | None) -> bool:
        """A block of iterations. False once the budget allows no more."""
        allowed = (
            np.inf if max_iterations is None else max_iterations * self._slices - self.position.work
        )
        moved = self.engine.advance(allowed)
        self._move_on()
        return moved

    def next_for(self, stages: list[Stage]) -> "Course":
        """A course for a similar problem, which starts from where this one is."""
        old = self.position.progress
        progress = Progress.fresh(len(old.age))
        self._rescale_for(stages[0]([]))
        if self.position.reaching:
            self._forget_iterates()
        else:
            progress.hard, progress.difficulty = old.hard, old.difficulty
            progress.hard_levels, progress.levels = old.hard_levels, old.levels
        return Course(self.shop, stages, self._gap, Position(progress))

    @property
    def _slices(self) -> int:
        return int(self.engine.schedule.relevant.sum())

    def _new_engine(self) -> Engine:
        program = (self.program.reach() if self.position.reaching else None) or self.program
        return Engine(self.shop, program, self.position.progress, self._gap)

    def _restart(self, reaching: bool) -> None:
        position = self.position
        self._rescale_for(self.program)
        self._forget_iterates()
        position.earlier_work, position.reaching = position.work, reaching
        position.progress = Progress.fresh(len(self.shop.twins))
        self.engine = self._new_engine()

    def _reach_if_needed(self) -> None:
        broken = not np.isfinite(self.engine.schedule.objective)
        if broken and self.program.reach() and not self.position.too_dim:
            self._restart(reaching=True)

    def _move_on(self) -> None:
        while not self.position.too_dim:
            position, schedule = self.position, self.engine.schedule
            if position.reaching and schedule.objective <= 1 + standing.ROUNDING / 2:
                self._restart(reaching=False)
            elif position.reaching or len(position.objectives) + 1 == self.stage_count:
                return
            elif self.engine.solved or schedule.stalled:
                position.objectives.append(schedule.objective)
                self.program = self._stages[len(position.objectives)](position.objectives)
                self._restart(reaching=False)
                self._reach_if_needed()
            else:
                return

    def _rescale_for(self, program: Program) -> None:
        """Each program has its own unit of dose. Only the best patterns go on as such."""
        shelf, engine = self.shop.shelf, self.engine
        engine.close()
        factor = program.least_dose / engine.program.least_dose
        for source in (engine.deliverable, "patterns", "hard_patterns"):
            sink = "best_patterns" if source == engine.deliverable else source
            shelf.copy(source, sink, np.array(shelf.here(source), int), factor)
        shelf.clear("kept_patterns", "proof")

    def _forget_iterates(self) -> None:
        self.shop.shelf.clear(*(name for name in FIELDS if name != "best_patterns"))
