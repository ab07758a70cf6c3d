"""One run of a solve: set up, iterate within the budget, keep checkpoints, and finish."""

import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.advice import add_remedy, warnings_for
from ..analysis.exposure_plan import doubts_about, plan_exposure
from ..analysis.words import HALF_A_LAMP
from ..errors import DeviceError, os_message
from ..model.inputs import Inputs
from ..runtime.communicator import Communicator
from ..runtime.failures import abort_on_error
from ..runtime.hardware import Hardware
from ..runtime.signals import Requests
from ..runtime.watching import Status, Watcher
from ..solver.base import Solver
from ..solver.saved import State
from ..store.checkpoint import Record, save_checkpoint
from ..store.folder import discard_derived, write_summary
from ..store.hdf import creating
from ..store.names import CHECKPOINT, RESULT
from ..store.result_writer import ResultWriter
from .method import Method
from .surface_method import SurfaceMethod
from .voxel_method import VoxelMethod


@dataclass(frozen=True)
class Workplace:
    """Where a run keeps its files, who shares its work, and who is told of it."""

    folder: Path
    ranks: Communicator = field(default_factory=Communicator)
    watcher: Watcher = field(default_factory=Watcher)


class Run:
    """Its methods are collective. `cleanup` frees its memory, files and ASTRA ids."""

    solver: Solver

    def __init__(
        self, inputs: Inputs, record: Record, place: Workplace, cleanup: ExitStack
    ) -> None:
        folder, ranks = place.folder, place.ranks
        self.inputs, self.job, self.record, self.folder = inputs, inputs.job, record, folder
        self.ranks, self.watcher, self._cleanup = ranks, place.watcher, cleanup
        self.notes: list[str] = []
        self._clock = time.monotonic()
        self.hardware = Hardware.chosen(inputs.job, ranks)
        method = _method(inputs.job.formulation)
        try:
            self.method = method(inputs, self.hardware, folder, record.capacity)
        except DeviceError as error:
            if self.job.backend != "auto" or self.job.device is not None:
                raise
            self.hardware = self.hardware.on_cpu(str(error).split(": ", 1)[-1].split(";")[0])
            self.method = method(inputs, self.hardware, folder, record.capacity)
        record.capacity = self.method.capacity
        cleanup.callback(self.method.store.close)

    def begin(self, state: State | None = None) -> None:
        grid, angles = self.inputs.target.shape, len(self.inputs.optics.beams.angles_deg)
        self.watcher.say(f"{' x '.join(map(str, grid))} voxels, {angles} angles; {self.hardware}")
        with abort_on_error(self.ranks):
            self.solver = self.method.start(state)
        self._cleanup.callback(lambda: self.solver.close())

    def iterate(self, requests: Requests, checkpoints: bool, until_refuted: bool = False) -> None:
        """Until there is a verdict, the budget is spent, or a stop is requested.

        A refuted specification is normally solved on, to find the nearest that can be met.
        """
        job, solver = self.job, self.solver
        started = saved = time.monotonic()
        with abort_on_error(self.ranks):
            while not solver.verdict and solver.advance(job.max_iterations):
                self._note()
                now = time.monotonic()
                late = job.max_seconds is not None and now - started >= job.max_seconds
                due = requests.save or now - saved >= job.checkpoint_seconds
                stop, late, due = self.ranks.gather(requests.stop, late, due).max(axis=0)
                if stop or late or (until_refuted and solver.refuted):
                    break
                if due and checkpoints:
                    requests.save = False
                    self.save()
                    saved = time.monotonic()
            self._note(last=True)
            requests.stop = bool(self.ranks.gather(requests.stop).any())

    def save(self) -> bool:
        """A failure is told, and the solve goes on: its result may yet find room."""
        folder = self.folder if self.ranks.leads else None
        with abort_on_error(self.ranks):
            try:
                save_checkpoint(folder, self.inputs, self.record, *self.solver.snapshot())
            except OSError as error:
                exists = (self.folder / CHECKPOINT).exists()
                kept = "the last good one is kept" if exists else "there is none"
                note = f"A checkpoint could not be written ({os_message(error)}); {kept}."
                self.watcher.say(note)
                self.notes += [note] * (note not in self.notes)
                return False
        return True

    def finish(self, folder: Path, advise: bool = True) -> None:
        """To `advise` may take some short solves."""
        self.watcher.show(self._status("checking the result"))
        with abort_on_error(self.ranks):
            remedy = self.method.remedy(self.watcher.say) if advise else None
            if self.ranks.leads:
                self._write_result(folder, remedy)
            else:
                self.method.deliver(None)
            self.ranks.gather(0)  # the file is there for every rank to open

    def _write_result(self, folder: Path, remedy: dict[str, Any] | None) -> None:
        model, record = self.method.model, self.record
        target = model.inputs.target
        with creating(folder / RESULT, "result") as file:
            writer = ResultWriter(file, model.inputs, model.specification.regions)
            summary = self.method.deliver(writer) | {
                "iterations": self.solver.iterations,
                "seconds": round(record.seconds, 3),
                "backend": self.hardware.backend.name,
                "formulation": self.job.formulation,
                "shape": list(target.shape),
                "voxel_size": target.voxel_size,
            }
            self.watcher.show(self._status("simulating the print"))
            simulated = self.method.simulated(writer)
            summary["simulated"] = simulated.summary(target, with_shape="window" in summary)
            notes = self._plan(summary, writer) if model.inputs.plans_exposure else []
            add_remedy(summary, remedy)
            summary["warnings"] = [
                *target.warnings,
                *model.notes,
                *self.notes,
                *notes,
                *warnings_for(self.job, summary),
            ]
            writer.finish(summary, record.history_table, record.state_id(self.job.gap))
            discard_derived(folder)
        write_summary(folder, summary)

    def _plan(self, summary: dict[str, Any], writer: ResultWriter) -> list[str]:
        """Add the exposure. Gives the doubts about playing it."""
        inputs, job, lamp = self.inputs, self.job, self.inputs.lamp
        notes: list[str] = []
        summary["exposure"] = None
        if lamp and summary["limits_met"]:
            self.watcher.show(self._status("planning the exposure"))
            summary["exposure"] = plan = plan_exposure(
                inputs,
                self.method.model.setup,
                patterns=writer.rows,
                simulated=summary["simulated"],
                lamp=lamp,
                wanted=inputs.seconds,
                host=self.hardware.host,
            )
            notes += doubts_about(plan, job.print_seconds, lamp)
        elif not lamp and (job.intensity or job.resin_dose):
            notes.append(HALF_A_LAMP)
        return notes

    def _status(self, activity: str | None = None) -> Status:
        progress, iterations = self.solver.progress, self.solver.iterations
        figures = progress.objective, progress.lower_bound, progress.figures
        return Status(activity or progress.activity, iterations, self.record.seconds, *figures)

    def _note(self, last: bool = False) -> None:
        now, record = time.monotonic(), self.record
        record.seconds, self._clock = record.seconds + now - self._clock, now
        record.work, status = self.solver.work, self._status()
        self.watcher.show(status)
        if last or not record.history or status.iterations > record.history[-1][0] * 1.01:
            figures = [np.nan if v is None else v for v in (status.objective, status.lower_bound)]
            stage = self.solver.progress.stage
            record.history.append([status.iterations, status.seconds, *figures, stage])


def _method(formulation: str) -> type[Method]:
    return SurfaceMethod if formulation == "surface" else VoxelMethod
