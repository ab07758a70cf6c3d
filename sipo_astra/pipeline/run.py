"""One run of a solve: set up, iterate within the budget, keep checkpoints, and finish."""

import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..backends.choice import choose_backend
from ..backends.cpu import CpuBackend
from ..backends.cpu.crew import usable_cores
from ..errors import os_message
from ..solver.course import Course, Position
from ..solver.progress import HARD, SCOUT
from ..solver.shelf import Shelf
from ..solver.team import Team
from ..solver.workshop import LitRays, Workshop, find_twins
from ..store.checkpoint import CHECKPOINT, Record, save_checkpoint
from ..store.hdf import Inputs
from .diagnosis import refuse_unreachable
from .finish import write_result
from .memory import plan_memory
from .prepare import build_model, stages_of
from .ranks import aborting, agreeing
from .signals import Requests
from .watching import Status, Watcher


class Run:
    """Its methods are collective. `cleanup` frees its memory, files and ASTRA ids."""

    course: Course

    def __init__(
        self,
        inputs: Inputs,
        record: Record,
        folder: Path,
        team: Team,
        watcher: Watcher,
        cleanup: ExitStack,
    ) -> None:
        self.job, self.record, self.folder = inputs.job, record, folder
        self.team, self.watcher, self._cleanup = team, watcher, cleanup
        self.notes: list[str] = []
        self._clock = time.monotonic()
        job = inputs.job
        with agreeing(team):
            host = CpuBackend(job.threads or max(1, usable_cores() // team.machine_size))
            turn = team.machine_rank if team.size > 1 else None
            backend, reason = choose_backend(job.backend, host, job.device, turn)
            plan = plan_memory(
                inputs.target, inputs.optics, team, job.memory_limit, backend.free_bytes()
            )
            self.model = model = build_model(inputs)
        if np.ptp(team.gather(backend is host)):  # ranks must take their steps alike
            backend, reason = host, "not every rank has a GPU"
        most, usual = team.gather(plan.most, plan.capacity).min(axis=0).astype(int).tolist()
        # An epoch depends on the capacity, so a resumed solve keeps its own while that fits.
        record.capacity = record.capacity if 0 < record.capacity <= most else usual
        spec, optics = model.specification, model.optics
        shelf = Shelf(optics, team, plan.shelf_bytes, folder)
        cleanup.callback(shelf.close)
        lit, twins = LitRays(optics, spec.regions, host), find_twins(spec, optics)
        self.shop = Workshop(optics, backend, host, lit, shelf, record.capacity, team, twins)
        ranks = f", {team.size} ranks" if team.size > 1 else ""
        self.description = (
            f"{' x '.join(map(str, spec.target.shape))} voxels, "
            f"{len(optics.beams.angles_deg)} angles; "
            f"backend {backend.name} ({reason}), "
            f"{host.crew.size} thread{'s' * (host.crew.size > 1)}{ranks}"
        )

    def check_reach(self) -> None:
        optics, spec = self.model.optics, self.model.specification
        job = self.job
        if optics.beams.medium or optics.rows or job.columns or job.printer or job.psf is not None:
            with agreeing(self.team):
                refuse_unreachable(self.shop, stages_of(self.job, spec)[0]([]))

    def begin(self, position: Position | None = None) -> None:
        self.watcher.say(self.description)
        with aborting(self.team):
            stages = stages_of(self.job, self.model.specification)
            self.course = Course(self.shop, stages, self.job.gap, position)
        self._cleanup.callback(lambda: self.course.engine.close())

    def iterate(self, requests: Requests, checkpoints: bool, until_refuted: bool = False) -> None:
        """Until there is a verdict, the budget is spent, or a stop is requested.

        A refuted specification is normally solved on, to find the nearest that can be met.
        """
        job, course, started = self.job, self.course, time.monotonic()
        saved = started
        with aborting(self.team):
            while not course.verdict and course.advance(job.max_iterations):
                self._note()
                now = time.monotonic()
                late = job.max_seconds is not None and now - started >= job.max_seconds
                due = requests.save or now - saved >= job.checkpoint_seconds
                stop, late, due = self.team.gather(requests.stop, late, due).max(axis=0)
                if stop or late or (until_refuted and course.refuted):
                    break
                if due and checkpoints:
                    requests.save = False
                    self.save()
                    saved = time.monotonic()
            self._note(last=True)
            requests.stop = bool(self.team.gather(requests.stop).any())

    def save(self) -> bool:
        """A failure is told, and the solve goes on: its result may yet find room."""
        with aborting(self.team):
            self.course.engine.shelve_epoch()
            try:
                save_checkpoint(
                    self.folder,
                    self.model.inputs,
                    self.course.position,
                    self.record,
                    self.shop.shelf,
                )
            except OSError as error:
                kept = (
                    "the last good one is kept"
                    if (self.folder / CHECKPOINT).exists()
                    else "there is none"
                )
                note = f"A checkpoint could not be written ({os_message(error)}); {kept}."
                self.watcher.say(note)
                self.notes += [note] * (note not in self.notes)
                return False
        return True

    def finish(self, folder: Path) -> None:
        self.watcher.show(self._status("checking in float64"))
        with aborting(self.team):
            write_result(
                folder, self.model, self.course, self.record, self.shop.backend.name, self.notes
            )
            self.team.gather(0)  # the file is there for every rank to open

    def _status(self, activity: str) -> Status:
        course = self.course
        objective, bound = course.engine.schedule.objective, course.position.progress.bound
        known = not course.position.reaching
        figures = objective if known and np.isfinite(objective) else None, bound if known else None
        return Status(activity, course.iterations, self.record.seconds, *figures)

    def _note(self, last: bool = False) -> None:
        now, position, history = time.monotonic(), self.course.position, self.record.history
        self.record.seconds, self._clock = self.record.seconds + now - self._clock, now
        activity = {SCOUT: "ranking slices", HARD: "hardest slices"}.get(
            position.progress.phase, "other slices"
        )
        if len(self.shop.twins) == 1:
            activity = "solving"
        status = self._status("testing the limits" if position.reaching else activity)
        self.watcher.show(status)
        if last or not history or status.iterations > history[-1][0] * 1.01:
            figures = (
                np.nan if value is None else value
                for value in (status.objective, status.lower_bound)
            )
            history.append([status.iterations, status.seconds, *figures, len(position.objectives)])
