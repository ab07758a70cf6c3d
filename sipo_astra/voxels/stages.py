"""One solve's linear programs, in order: whether the hard limits can be met, then the optimum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil, log

import numpy as np

from ..pdhg.base import Progress
from ..pdhg.layer_store import LayerStore
from ..pdhg.saved import Saved, State
from ..pdhg.termination import INFEASIBLE, OPTIMAL, STOPPED
from .context import Context
from .engine import Engine
from .levels import ROUNDING, LevelProgram
from .policies import UNMEASURED, Policies

# A stage's program, from the objectives of the stages before it.
Stage = Callable[[list[float]], LevelProgram]


@dataclass
class Position(Saved):
    """Where among the stages a solve is."""

    policies: Policies
    objectives: list[float] = field(default_factory=list)  # of the finished stages
    testing_limits: bool = False  # it is on the stage's feasibility program
    too_dim: bool = False  # every lit pixel at the cap still leaves some gel short
    earlier_work: int = 0


class VoxelSolver:
    def __init__(
        self, context: Context, stages: list[Stage], gap: float, position: Position | None = None
    ) -> None:
        self.context, self._stages, self._gap = context, stages, gap
        self.position = position or Position(Policies.fresh(context.store.count))
        self.program = stages[len(self.position.objectives)](self.position.objectives)
        starting = self.position.policies.phase == UNMEASURED
        self.engine = self._new_engine()
        if starting:
            peak = self.position.policies.incumbent.reached.peak.max()
            self.position.too_dim = position is None and bool(peak > 1 + ROUNDING)
            self._test_limits_if_broken()
        self._move_on()

    @property
    def verdict(self) -> str | None:
        if self.position.too_dim:
            return INFEASIBLE
        if self.engine.solved or self._stalled:
            return INFEASIBLE if self.refuted else OPTIMAL if self.engine.solved else STOPPED
        return None

    @property
    def refuted(self) -> bool:
        position = self.position
        return position.too_dim or (
            position.testing_limits and self.engine.schedule.bound > 1 + 1e-5
        )

    @property
    def on_last_stage(self) -> bool:
        return len(self.position.objectives) + 1 == len(self._stages)

    @property
    def work(self) -> int:
        return self.position.earlier_work + self.position.policies.work

    @property
    def iterations(self) -> int:
        return ceil(self.work / self._slices)

    @property
    def progress(self) -> Progress:
        schedule, stage = self.engine.schedule, len(self.position.objectives)
        if self.position.testing_limits:
            over = f"{schedule.objective - 1:.3%} over, and at least {schedule.bound - 1:.3%}"
            return Progress(f"testing the limits: {over}", None, None, stage)
        activity = self.engine.phase.activity if self.context.store.count > 1 else "solving"
        objective = schedule.objective if np.isfinite(schedule.objective) else None
        gap = 1 - schedule.bound / objective if objective else 1.0
        return Progress(
            activity,
            objective,
            schedule.bound,
            stage,
            log(min(1, max(gap, self._gap))) / log(self._gap),
        )

    def advance(self, max_iterations: int | None) -> bool:
        most = np.inf if max_iterations is None else max_iterations * self._slices - self.work
        moved = self.engine.advance(most)
        self._move_on()
        return moved

    def renew_patience(self) -> None:
        self.position.policies.termination.note_gain()

    def snapshot(self) -> tuple[State, LayerStore]:
        self.engine.store_epoch()
        return self.position.state(), self.context.store

    def close(self) -> None:
        self.engine.close()

    def next_for(self, stages: list[Stage]) -> "VoxelSolver":
        """A solver for a similar problem, which starts from where this one is."""
        policies = self.position.policies.for_similar_program()
        self._rescale_for(stages[0]([]))
        if self.position.testing_limits:
            self._forget_iterates()
            policies = Policies.fresh(self.context.store.count)
        return VoxelSolver(self.context, stages, self._gap, Position(policies))

    @property
    def _slices(self) -> int:
        return int(self.engine.schedule.relevant.sum())

    @property
    def _stalled(self) -> bool:
        return self.position.policies.termination.stalled()

    def _new_engine(self) -> Engine:
        testing = self.program.feasibility() if self.position.testing_limits else None
        return Engine(self.context, testing or self.program, self.position.policies, self._gap)

    def _start_again(self, testing_limits: bool) -> None:
        position = self.position
        self._rescale_for(self.program)
        self._forget_iterates()
        position.earlier_work, position.testing_limits = self.work, testing_limits
        position.policies = Policies.fresh(self.context.store.count)
        self.engine = self._new_engine()

    def _test_limits_if_broken(self) -> None:
        broken = not np.isfinite(self.engine.schedule.objective)
        if broken and self.program.feasibility() and not self.position.too_dim:
            self._start_again(testing_limits=True)

    def _move_on(self) -> None:
        while not self.position.too_dim:
            position, objective = self.position, self.engine.schedule.objective
            if position.testing_limits and objective <= 1 + ROUNDING / 2:
                self._start_again(testing_limits=False)
            elif position.testing_limits or self.on_last_stage:
                return
            elif self.engine.solved or self._stalled:
                position.objectives.append(objective)
                self.program = self._stages[len(position.objectives)](position.objectives)
                self._start_again(testing_limits=False)
                self._test_limits_if_broken()
            else:
                return

    def _rescale_for(self, program: LevelProgram) -> None:
        """Each program has its own unit of dose. Only the best patterns go on as such."""
        store, engine = self.context.store, self.engine
        engine.close()
        factor = program.least_dose / engine.program.least_dose
        for source in (engine.deliverable, "patterns", "working_patterns"):
            sink = "best_patterns" if source == engine.deliverable else source
            store.copy(source, sink, np.array(store.here(source), int), factor)
        store.clear("fallback_patterns", "certificate")

    def _forget_iterates(self) -> None:
        store = self.context.store
        store.clear(*(name for name in store.shapes if name != "best_patterns"))
