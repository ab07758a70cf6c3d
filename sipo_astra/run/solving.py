"""One run of a solve: set up, iterate within the budget, keep checkpoints, and finish."""

import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..device.communicator import Communicator
from ..device.failures import abort_on_error
from ..errors import DeviceError, os_message
from ..outputs.advice import add_remedy, warnings_for
from ..pdhg.base import Solver
from ..pdhg.saved import State
from ..printing.exposure_plan import Played, doubts_about, play
from ..printing.judging import verdict_for
from ..printing.played_frames import frames_for_printer
from ..printing.words import HALF_A_LAMP
from ..setup.frames import Display
from ..setup.inputs import Inputs
from ..store.checkpoint import Record, save_checkpoint
from ..store.folder import discard_derived, renew_job_file, write_summary
from ..store.hdf import creating
from ..store.names import CHECKPOINT, RESULT
from ..store.result_writer import ResultWriter
from .forecast import forecast
from .hardware import Hardware
from .method import Method
from .peak_cap import with_settled_cap
from .signals import Requests
from .surface_method import SurfaceMethod
from .voxel_method import VoxelMethod
from .watching import Status, Watcher


@dataclass(frozen=True)
class RunContext:
    """Where a run keeps its files, who shares its work, and who is told of it."""

    folder: Path
    ranks: Communicator = field(default_factory=Communicator)
    watcher: Watcher = field(default_factory=Watcher)


class Run:
    """Its methods are collective. `cleanup` frees its memory, files and ASTRA ids."""

    solver: Solver

    def __init__(
        self, inputs: Inputs, record: Record, place: RunContext, cleanup: ExitStack
    ) -> None:
        folder, ranks = place.folder, place.ranks
        self.inputs, self.job, self.record, self.folder = inputs, inputs.job, record, folder
        self.ranks, self.watcher, self._cleanup = ranks, place.watcher, cleanup
        self.notes: list[str] = []
        self._clock = time.monotonic()
        self._deadline: float | None = None
        self.hardware = Hardware.chosen(inputs.job, ranks)
        self._set_up()

    def _set_up(self) -> None:
        method, given = _method(self.job.formulation), (self.folder, self.record.capacity)
        try:
            self.method = method(self.inputs, self.hardware, *given)
        except DeviceError as error:
            if self.job.backend != "auto" or self.job.device is not None:
                raise
            self.hardware = self.hardware.on_cpu(str(error).split(": ", 1)[-1].split(";")[0])
            self.method = method(self.inputs, self.hardware, *given)
        self.record.capacity = self.method.capacity
        self._cleanup.callback(self.method.store.close)

    @property
    def cap_is_due(self) -> bool:
        return "peak_cap" in self.job.guesses and self.method.first_estimate is not None

    def settle_cap(self, keep: bool) -> None:
        """With a higher cap, the solve begins again."""
        cap, window_estimate = self.job.peak_cap, self.method.first_estimate
        assert window_estimate
        with abort_on_error(self.ranks):
            self.solver.close()
            given = self.inputs, window_estimate, self.hardware, self.folder, self.watcher.say
            self.inputs = with_settled_cap(*given)
            self.job = self.inputs.job
            if self.job.peak_cap != cap:
                self.method.store.close()
                self.record.history.clear()
                self._set_up()
                self.solver = self.method.start(None)
            if keep and self.ranks.leads:
                renew_job_file(self.folder, self.job)

    def begin(self, state: State | None = None) -> None:
        grid, angles = self.inputs.target.shape, len(self.inputs.optics.beams.angles_deg)
        self.watcher.say(f"{' x '.join(map(str, grid))} voxels, {angles} angles; {self.hardware}")
        if state is None:
            self.watcher.say(forecast(self.method.model, self.hardware, self.method.memory))
        with abort_on_error(self.ranks):
            self.solver = self.method.start(state)
        self._cleanup.callback(lambda: self.solver.close())

    def iterate(self, requests: Requests, checkpoints: bool, until_refuted: bool = False) -> None:
        """Until there is a verdict, the budget is spent, the cap is due, or a stop is requested.

        A refuted specification is normally solved on, to find the nearest that can be met.
        """
        job, solver = self.job, self.solver
        saved = time.monotonic()
        self._deadline = self._deadline or saved + (job.max_seconds or np.inf)
        with abort_on_error(self.ranks):
            while not (solver.verdict or self.cap_is_due) and solver.advance(job.max_iterations):
                self._note()
                now = time.monotonic()
                late = now >= self._deadline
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
        model, record, target = self.method.model, self.record, self.inputs.target
        with creating(folder / RESULT, "result") as file:
            writer = ResultWriter(file, self.inputs, model.specification.regions)
            summary = self.method.deliver(writer) | {
                "iterations": self.solver.iterations,
                "seconds": round(record.seconds, 3),
                "backend": self.hardware.backend.name,
                "formulation": self.job.formulation,
                "shape": list(target.shape),
                "voxel_size": target.voxel_size,
            }
            self.watcher.show(self._status("simulating the print"))
            played, notes = self._played(summary, writer)
            summary["simulated"] = played.summary(target, summary)
            if self.inputs.is_slice:
                summary["exposure"] = played.plan
            if "window" in summary and played.simulated.window > 1:
                writer.add_volumes("print", played.simulated.view.arrays())
            add_remedy(summary, remedy)
            summary["verdict"] = verdict_for(model, summary).table()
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

    def _played(self, summary: dict[str, Any], writer: ResultWriter) -> tuple[Played, list[str]]:
        """The print of the frames that the job's printer will play, and any doubts about them."""
        model, job, even = self.method.model, self.job, self.method.simulated(writer)
        if not (self.inputs.is_slice and summary["limits_met"]):
            return Played(even), []
        frames, lamp = frames_for_printer(model, writer.rows, writer.peak, even), self.inputs.lamp
        if lamp:
            self.watcher.show(self._status("planning the exposure"))
        played = play(model, frames, even.threshold, lamp, self.inputs.seconds)
        if played.plan and lamp:
            asked = None if "print_seconds" in job.guesses else job.print_seconds
            return played, doubts_about(played.plan, asked, lamp, Display.of(job))
        return played, [HALF_A_LAMP] * bool(job.intensity or job.resin_dose)

    def _status(self, activity: str | None = None) -> Status:
        progress, iterations = self.solver.progress, self.solver.iterations
        figures = progress.objective, progress.lower_bound, progress.figures
        return Status(
            activity or progress.activity,
            iterations,
            self.record.seconds,
            *figures,
            None if activity else progress.share,
        )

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
