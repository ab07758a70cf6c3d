"""One linear program's loop: plan an epoch, take a block of steps, check, restart."""

import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs
from .batch import Batch
from .context import Context
from .coupling.base import Candidate
from .epoch import Epoch
from .levels import LevelProgram
from .phases import PHASES, Phase
from .policies import UNMEASURED, Policies
from .schedule import Schedule
from .summaries import Reached

_CURRENT = "current_patterns", "current_multipliers", "watched"
_SLICES_A_MEASUREMENT = 16  # for each rank


class Engine:
    def __init__(
        self, context: Context, program: LevelProgram, policies: Policies, gap: float
    ) -> None:
        self.context, self.program, self.policies = context, program, policies
        self.schedule = Schedule(context, program, policies, gap)
        self._phases = {name: kind(self.schedule) for name, kind in PHASES.items()}
        self._batch: Batch | None = None
        self._epoch: Epoch | None = None
        if policies.phase == UNMEASURED:
            self._measure_start()
            self.schedule.begin()

    @property
    def phase(self) -> Phase:
        return self._phases[self.policies.phase]

    @property
    def solved(self) -> bool:
        return self.schedule.objective <= self.schedule.budget()

    @property
    def deliverable(self) -> str:
        """The stored field with the best patterns for the whole volume."""
        fall_back = self.policies.incumbent.fallback_objective < self.schedule.own_objective
        return "fallback_patterns" if fall_back else "best_patterns"

    def advance(self, most_work: float = np.inf) -> bool:
        """Take a block of steps within `most_work`, or return False if not one fits."""
        policies, restarts = self.policies, self.policies.restarts
        if not restarts.length:
            self.phase.move_on_if_done()
            policies.block, length = self.phase.plan()
            restarts.begin(length)
        size = int(policies.block.core.sum())
        if (steps := restarts.next_block(most_work / size)) < 1:
            return False
        self._epoch = self._epoch or self._open_epoch()
        self.context.store.clear(*_CURRENT)
        self._epoch.run(restarts.done, steps)
        for counter in (restarts, policies.termination, self.phase):
            counter.count(steps)
        policies.work += steps * size
        if restarts.check_due:
            self._check(self._epoch)
        return True

    def store_epoch(self) -> None:
        """Store the epoch under way. Its anchors are there already, and fix its step sizes."""
        if epoch := self._epoch:
            arrays = epoch.patterns.current, epoch.multipliers.current, epoch.watched
            for field, values in zip(_CURRENT, arrays, strict=True):
                epoch.batch.save(field, values.astype(np.float32, copy=False), epoch.batch.members)
            self.policies.block.levels = epoch.levels

    def close(self) -> None:
        if self._batch:
            self._batch.close()
        self._batch = self._epoch = None

    def _check(self, epoch: Epoch) -> None:
        policies, schedule, slices = self.policies, self.schedule, epoch.batch.slices
        residuals = epoch.residuals(policies.restarts.done)
        if policies.safeguard.tripped(slices, *residuals, schedule.coupling.reach):
            policies.restarts.rewind()
            self._epoch = None
            return
        reached = epoch.check()
        self._keep_best(epoch, reached)
        early = self.phase.check(epoch)
        if early or policies.restarts.due or self.solved:
            self._restart(epoch)
            self.phase.end_epoch(reached[policies.block.core[slices]], early)
        policies.termination.note(schedule.objective, schedule.bound, schedule.gap)

    def _keep_best(self, epoch: Epoch, reached: Reached) -> None:
        batch, incumbent, core = epoch.batch, self.policies.incumbent, self.policies.block.core
        relevant, old = self.schedule.relevant, incumbent.reached[batch.slices]
        whole = bool(core[relevant].all())
        kept = self.phase.kept(Candidate(batch, self.phase.layout(core), reached, old, whole))
        if kept.better.any():
            scaled = (reached / kept.divisors)[kept.changed[batch.slices]]
            incumbent.replace(self.program, self.context.store, relevant, kept.changed, scaled)
            patterns = epoch.patterns.projected / batch.column(kept.divisors)
            batch.save("best_patterns", patterns, kept.better)

    def _restart(self, epoch: Epoch) -> None:
        batch, (patterns, multipliers) = epoch.batch, self.phase.iterates
        batch.save(patterns, epoch.patterns.projected, batch.free)
        batch.save(multipliers, epoch.multipliers.projected, batch.constrained)
        mass, found = (
            batch.totals(batch.xp.abs(epoch.multipliers.projected)),
            batch.constrained[batch.slices],
        )
        self.policies.history.note_restart(batch.constrained, epoch.levels[found], mass[found])
        self.policies.restarts.end()
        self._epoch = None

    def _open_epoch(self) -> Epoch:
        policies, phase, xp = self.policies, self.phase, self.context.backend.xp
        layout, aim, resumed = (
            phase.layout(policies.block.core),
            phase.aim(),
            policies.restarts.done,
        )
        batch = self._batch_for(layout.members, layout.free, policies.block.constrained)
        patterns, multipliers = map(batch.load, phase.iterates)
        patterns = xp.where(batch.free_rays, xp.clip(patterns, *aim.box), np.float32(aim.box[0]))
        if not layout.free[batch.slices].all():
            frozen = batch.load("best_patterns") * np.float32(policies.acceptance.floor)
            patterns = xp.where(batch.column(layout.free[batch.slices], bool), patterns, frozen)
        multipliers *= batch.limited
        levels = policies.block.levels if resumed else phase.first_levels(batch.slices)
        shortening = policies.safeguard.shortening[batch.slices]
        epoch = Epoch(batch, aim, patterns, multipliers, levels, shortening)
        if resumed:
            epoch.patterns.current, epoch.multipliers.current, watched = map(batch.load, _CURRENT)
            epoch.watched = watched != 0
        return epoch

    def _batch_for(self, *masks: Array) -> Batch:
        old = self._batch
        if old and np.array_equal(masks, (old.members, old.free, old.constrained)):
            return old
        del old
        self.close()
        self._batch = Batch(self.context, self.program, *masks)
        return self._batch

    def _measure_start(self) -> None:
        """See what the stored patterns reach in this program. With none stored, light every ray."""
        context, program, store = self.context, self.program, self.context.store
        coupling, reached = self.schedule.coupling, self.policies.incumbent.reached
        relevant = np.flatnonzero(self.schedule.relevant)
        if not len(store.everywhere("best_patterns")):
            held, white = relevant[store.is_home(relevant)], program.cap if program.capped else 1.0
            for group in slabs(len(held), context.optics.beams.n**2):
                for z, lit in zip(held[group], context.lit.of(held[group]), strict=True):
                    store.put("best_patterns", z, np.where(lit, white, program.black))
        most = _SLICES_A_MEASUREMENT * context.communicator.size
        step = max(1, min(context.capacity - 2 * coupling.reach, most))
        for start in range(0, len(relevant), step):
            core = np.isin(np.arange(store.count), relevant[start : start + step])
            batch = self._batch_for(coupling.around(core), coupling.around(core), core)
            patterns = batch.load("best_patterns")
            reached[core] = batch.reached(patterns, batch.operator.dose(patterns))[
                core[batch.slices]
            ]
        divisors = coupling.divisors(program, reached[relevant])
        store.copy("best_patterns", "best_patterns", relevant, 1 / divisors)
        reached[relevant] = reached[relevant] / divisors
        if not len(store.everywhere("patterns")):
            store.copy(
                "best_patterns", "patterns", relevant, 1 / reached.floor[relevant].clip(1, 1e6)
            )
