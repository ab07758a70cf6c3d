"""Runs the schedule: a block of iterations at a time, so that the caller can stop or save.

The shelf's fields, for the slices that have them:

    best_patterns                     each slice's best so far
    kept_patterns                     an earlier whole volume, while that is better
    proof                             the multipliers behind the bound
    patterns, multipliers             each slice's iterate at its last restart: the next anchor
    hard_patterns, hard_multipliers   the same for the hard set, which is a problem of its own
    live_patterns, live_multipliers, watched    an epoch under way, while it is being saved
"""

import numpy as np

from ..arrays import Array, slabs, widen
from ..problem.program import Program
from . import balance, standing
from .batch import FLOOR, Batch
from .iteration import Iteration
from .progress import HARD, MEASURE, SCOUT, SETTLE, Progress
from .proof import prove, prove_better
from .schedule import Schedule
from .workshop import Workshop

BLOCK = 10
LIVE_FIELDS = ("live_patterns", "live_multipliers", "watched")
FIELDS = (
    "best_patterns", "kept_patterns", "proof", "patterns", "multipliers",
    "hard_patterns", "hard_multipliers", *LIVE_FIELDS,
)  # fmt: skip


class Engine:
    def __init__(self, shop: Workshop, program: Program, state: Progress, gap: float) -> None:
        self.shop, self.program, self.state = shop, program, state
        self.schedule = Schedule(shop, program, state, gap)
        self._batch: Batch | None = None
        self._iteration: Iteration | None = None
        if state.phase == MEASURE:
            self._measure_start()
            self.schedule.begin()

    @property
    def solved(self) -> bool:
        return self.schedule.objective <= self.schedule.budget()

    @property
    def deliverable(self) -> str:
        """The shelf's field with the best patterns for the whole volume."""
        kept = self.state.kept_objective < self.schedule.working_objective
        return "kept_patterns" if kept else "best_patterns"

    def advance(self, most_work: float = np.inf) -> bool:
        """Take a block of iterations within `most_work`, or return False if not one fits."""
        state = self.state
        if not state.length:
            self.schedule.plan()
        size = int(state.core.sum())
        count = int(min(BLOCK - state.done % BLOCK, most_work / size))
        if count < 1:
            return False
        iteration = self._iteration or self._open_epoch()
        self.shop.shelf.clear(*LIVE_FIELDS)
        iteration.run(state.done, count)
        state.live_levels = np.zeros((0, 3))
        state.done, state.steps = state.done + count, state.steps + count
        state.work += count * size
        state.hard_age += count * (state.phase == HARD)
        over = state.done >= state.length
        if over or state.done % (2 * BLOCK) == 0:
            self._check(iteration, over)
        return True

    def shelve_epoch(self) -> None:
        """Put the epoch under way on the shelf. Its anchors are there, and fix its steps."""
        if iteration := self._iteration:
            batch = iteration.batch
            members = np.isin(np.arange(len(self.state.core)), batch.slices)
            arrays = iteration.patterns, iteration.multipliers, iteration.watched.astype(np.float32)
            for field, values in zip(LIVE_FIELDS, arrays, strict=True):
                batch.save(field, values, members)
            self.state.live_levels = iteration.levels

    def close(self) -> None:
        self._iteration = None
        if self._batch:
            self._batch.close()
        self._batch = None

    def _measure_start(self) -> None:
        """Mark the patterns on the shelf under this program. With none there, light every ray."""
        shop, schedule, state = self.shop, self.schedule, self.state
        count, shelf = len(state.marks), shop.shelf
        relevant = np.flatnonzero(schedule.relevant)
        if not len(shelf.everywhere("best_patterns", count)):
            full = self.program.cap if np.isfinite(self.program.cap) else 1.0
            own = relevant[[shelf.is_home(int(z)) for z in relevant]]
            for group in slabs(len(own), shop.optics.beams.n**2):
                for z, lit in zip(own[group], shop.lit.of(own[group]), strict=True):
                    shelf.put("best_patterns", z, np.where(lit, full, self.program.black))
        state.marks[:] = [0, 0, 0, 0, np.inf]
        step = max(1, min(shop.capacity - 2 * schedule.reach, 16 * shop.team.size))
        for start in range(0, len(relevant), step):
            core = np.isin(np.arange(count), relevant[start : start + step])
            members = widen(core, schedule.reach) & schedule.relevant
            batch = self._batch_for(members, members, core)
            patterns = batch.load("best_patterns")
            marks = batch.marks(patterns, batch.operator.dose(patterns))
            state.marks[core] = marks[core[batch.slices]]
        marks = state.marks[relevant]
        floors = standing.divisor(
            self.program, standing.together(marks) if schedule.reach else marks
        )
        shelf.copy("best_patterns", "best_patterns", relevant, 1 / floors)
        state.marks[relevant] = marks / np.reshape(floors, (-1, 1))
        if not len(shelf.everywhere("patterns", count)):
            shelf.copy(
                "best_patterns", "patterns", relevant, 1 / state.marks[relevant, FLOOR].clip(1, 1e6)
            )

    def _batch_for(self, members: Array, live: Array, bound: Array) -> Batch:
        old = self._batch
        if old and all(
            map(
                np.array_equal,
                (old.slices, old.live, old.bound),
                (np.flatnonzero(members), live, bound),
            )
        ):
            return old
        del old
        self.close()
        self._batch = Batch(self.shop, self.program, members, live, bound)
        return self._batch

    def _open_epoch(self) -> Iteration:
        state, xp = self.state, self.shop.backend.xp
        layout = self.schedule.layout(state.core)
        batch = self._batch_for(layout.members, layout.live, state.bound_slices)
        aim, prefix = self.schedule.aim(), "hard_" * (state.phase == HARD)
        patterns = xp.clip(batch.load(prefix + "patterns"), *aim.box)
        patterns = xp.where(batch.free_rays, patterns, np.float32(aim.box[0]))
        if not layout.live[batch.slices].all():
            frozen = batch.load("best_patterns") * np.float32(state.dimming)
            patterns = xp.where(batch.column(layout.live[batch.slices], bool), patterns, frozen)
        multipliers = batch.load(prefix + "multipliers") * batch.limited
        levels = state.levels[batch.slices]
        if state.done:
            levels = state.live_levels
        elif aim.shared:
            levels = np.tile(state.hard_levels, (len(levels), 1))
        iteration = Iteration(
            batch, aim, patterns, multipliers, levels, state.caution[batch.slices]
        )
        if state.done:
            iteration.patterns, iteration.multipliers, watched = map(batch.load, LIVE_FIELDS)
            iteration.watched = watched != 0
        self._iteration = iteration
        return iteration

    def _check(self, iteration: Iteration, over: bool) -> None:
        state, schedule, batch = self.state, self.schedule, iteration.batch
        if balance.back_off(state, batch.slices, iteration.unrest(state.done), schedule.reach):
            self._iteration = None
            return
        marks = iteration.check()
        self._keep_best(iteration, marks)
        if state.phase == SETTLE:  # worth a restart, to drop the settled slices
            left = schedule.pending()[state.core].mean()
            over = over or left <= (0 if schedule.reach else 0.5)
        if state.phase == HARD:
            state.hard_levels = iteration.levels[0]
            if over or state.hard_age >= state.next_proof:
                self._improve_bound(iteration)
        leaving = state.phase == HARD and schedule.may_leave_hard()
        if over or leaving or self.solved:
            prefix = "hard_" * (state.phase == HARD)
            batch.save(prefix + "patterns", iteration.stepped_patterns, batch.live)
            batch.save(prefix + "multipliers", iteration.stepped_multipliers, batch.bound)
            mass = batch.totals(batch.xp.abs(iteration.stepped_multipliers))
            state.mass[batch.bound] = mass[batch.bound[batch.slices]]
            state.levels[batch.bound] = iteration.levels[batch.bound[batch.slices]]
            self._iteration = None
            schedule.end_epoch(leaving, marks[state.core[batch.slices]])
        schedule.note_headway()

    def _keep_best(self, iteration: Iteration, marks: Array) -> None:
        """The objective is a worst case and does not fall steadily, so the best is kept aside."""
        batch = iteration.batch
        judge = self._judge_together if self.schedule.reach else self._judge_apart
        better, renewed, divisors = judge(batch, marks)
        if not better.any():
            return
        state, relevant, shelf = self.state, self.schedule.relevant, self.shop.shelf
        before = self.schedule.working_objective
        state.marks[renewed] = (marks / divisors[:, None])[renewed[batch.slices]]
        after = self.schedule.working_objective
        if before < min(after, state.kept_objective):  # a gain here is a loss for the whole
            shelf.copy("best_patterns", "kept_patterns", np.flatnonzero(relevant))
            state.kept_objective = before
        elif after < state.kept_objective < np.inf:
            shelf.clear("kept_patterns")
            state.kept_objective = np.inf
        batch.save("best_patterns", iteration.stepped_patterns / batch.column(divisors), better)

    def _judge_apart(self, batch: Batch, marks: Array) -> tuple[Array, Array, Array]:
        """The slices with better patterns, those with new marks, and what to divide them by."""
        state, program = self.state, self.program
        free: Array | float = state.accept if state.phase == SETTLE else 0.0
        if state.phase == HARD and len(marks) > 1:
            free = state.hard_levels
        old, better = state.marks[batch.slices], np.zeros_like(state.core)
        better[batch.slices] = standing.merit(program, marks, free) < standing.merit(
            program, old, free
        )
        return better, better, standing.divisor(program, marks)

    def _judge_together(self, batch: Batch, marks: Array) -> tuple[Array, Array, Array]:
        """The same for slices that share light, which can only be replaced all at once."""
        state, program = self.state, self.program
        layout, judged = self.schedule.layout(state.core), batch.bound[batch.slices]
        new, old, divisor = marks[judged], state.marks[batch.slices][judged], state.dimming
        if state.phase == SETTLE:
            short = [
                standing.shortfall(program, m, state.accept).sum() for m in (new / divisor, old)
            ]
            gain = bool(short[0] < short[1])
        elif layout.whole:
            divisor = float(standing.divisor(program, standing.together(new)))
            merits = [standing.merit(program, standing.together(m)) for m in (new, old)]
            gain = bool(merits[0] < merits[1])
        else:  # a scouted slab is all that its neighbours have to build on
            gain = state.phase == SCOUT
        return layout.live & gain, layout.measured & gain, np.full(len(marks), divisor)

    def _improve_bound(self, iteration: Iteration) -> None:
        state, schedule, batch = self.state, self.schedule, iteration.batch
        levels = np.where(self.program.hard, 1.0, state.hard_levels)
        proof = prove(batch, iteration.stepped_multipliers, levels)
        state.next_proof = state.hard_age + max(40, state.hard_age // 10)
        state.cut = proof.cuts.sum(axis=0)
        if schedule.polish_could_finish(proof.bound):
            length = min(130, int(0.12 * state.hard_age))
            polished = prove_better(iteration, levels, state.hard_tilt, length)
            helped = polished.bound > proof.bound
            state.next_polish = int(state.hard_age * (1.4 if helped else 3))
            proof = polished if helped else proof
        if proof.bound > state.bound:
            state.bound = proof.bound
            self.shop.shelf.clear("proof")
            used = np.isin(np.arange(len(state.core)), batch.slices[proof.cuts.any(axis=1)])
            batch.save("proof", proof.multipliers, used)
