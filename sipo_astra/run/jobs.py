"""Start a solve, resume one, or take a result out of its checkpoint."""

import uuid
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..device.failures import device_errors, shared_errors
from ..errors import DamagedError, DeviceError, InputError
from ..job.loading import make_job
from ..job.settings import Budget, Job
from ..migrations import had_other_physics
from ..outputs.printer_files import check_playable
from ..setup.loading import load_inputs
from ..store import folder as folders
from ..store.checkpoint import Record, fill_slices, get_record, get_solver_state
from ..store.hdf import get_inputs, get_job, get_json, opening
from ..store.job_file import limits_from_job_file
from ..store.names import CHECKPOINT, JOB, PREVIOUS, RESULT, SUMMARY
from .hardware import Hardware
from .least_dose import with_least_dose
from .signals import Requests, catching_signals
from .solving import Run, RunContext
from .watching import Watcher


def solve_job(
    job: Job,
    place: RunContext,
    *,
    overwrite: bool,
    keep: bool,
    start_from: Path | None = None,
    request: dict[str, Any] | None = None,
) -> None:
    """`keep` is False for a temporary folder, which gets nothing but the result.

    The `request` is kept with the job.
    """
    folder, ranks, watcher = place.folder, place.ranks, place.watcher
    with ExitStack() as lock, ExitStack() as cleanup:
        with shared_errors(ranks):
            check_playable(job)
            if ranks.leads:
                folders.claim_for_new_job(folder, job, overwrite)
        with device_errors("; use --backend cpu"):
            run = new_run(job, place, cleanup)
        with shared_errors(ranks):
            if start_from:
                run.method.start_from(start_from)
            if ranks.leads and keep:
                folders.claim_for_new_job(folder, job, overwrite)  # loading may have been slow
                lock.enter_context(folders.locked(folder, watcher.say))
                folders.begin(folder, run.job, overwrite, request)
        with catching_signals() as requests:
            run.begin()
            _go_on(run, requests, keep)


def new_run(job: Job, place: RunContext, cleanup: ExitStack) -> Run:
    folder, ranks, watcher = place.folder, place.ranks, place.watcher
    with shared_errors(ranks):
        inputs = load_inputs(job)
    if job.orient:
        from .orienting import oriented  # its libraries are slow to import

        inputs = oriented(inputs, Hardware.chosen(job, ranks), folder, watcher.say)
    if job.formulation == "surface" and inputs.is_graded and not job.least_dose:
        inputs = with_least_dose(inputs, Hardware.chosen(job, ranks), folder, watcher.say)
    run = Run(inputs, Record(uuid.uuid4().hex), place, cleanup)
    run.method.check()
    return run


def _go_on(run: Run, requests: Requests, keep: bool) -> None:
    try:
        with device_errors():
            run.iterate(requests, checkpoints=keep)
            if run.cap_is_due and not requests.stop:
                run.settle_cap(keep)
                run.iterate(requests, checkpoints=keep)
            saved = keep and run.save()
            if not requests.stop:
                run.finish(run.folder)
                return
    except DeviceError as error:
        with suppress(Exception):  # a card that is lost cannot give its iterates back
            if keep:
                run.save()
        resumable = keep and (run.folder / CHECKPOINT).exists()
        remedy = f"go on with: sipo resume {run.folder}" if resumable else "use"
        raise DeviceError(f"{error}; {remedy} --backend cpu") from None
    if saved:
        run.watcher.say(
            f"Interrupted. The checkpoint is saved; go on with: sipo resume {run.folder}"
        )
    raise KeyboardInterrupt


def resume_job(
    place: RunContext, limits: dict[str, Any], overwrite: bool, start_from: Path | None = None
) -> None:
    folder, ranks, watcher = place.folder, place.ranks, place.watcher
    Budget.checked(limits)
    if not any((folder / name).exists() for name in (CHECKPOINT, PREVIOUS)):
        if not (folder / JOB).exists() or (folder / RESULT).exists():
            raise InputError(f"{folder}: holds no {CHECKPOINT} to resume from")
        watcher.say(f"{folder} has no checkpoint yet, so its job starts from the beginning.")
        with shared_errors(ranks):
            job = make_job(folder / JOB, limits)
        with shared_errors(ranks):
            if ranks.leads:
                with folders.locked(folder):
                    folders.renew_job_file(folder, job)
        solve_job(job, place, overwrite=overwrite, keep=True, start_from=start_from)
        return
    with ExitStack() as lock, ExitStack() as cleanup:
        with shared_errors(ranks):
            if ranks.leads:
                lock.enter_context(folders.locked(folder, watcher.say))
        run = restored_run(folder, place, limits, cleanup, check_job=True)
        with shared_errors(ranks):
            if ranks.leads:
                folders.claim_to_go_on(folder, run.job, overwrite)
                folders.renew_job_file(folder, run.job)
        solver, most = run.solver, run.job.max_iterations
        idle = solver.verdict or (most is not None and solver.iterations >= most)
        done = ranks.leads and idle and _result_id(folder) == run.record.state_id(run.job.gap)
        if ranks.gather(bool(done)).any():
            if ranks.leads:  # a kill may have come between the result and its summary
                with opening(folder / RESULT, "result") as file:
                    folders.write_summary(folder, get_json(file, "summary"))
            watcher.say("Nothing more to do: the result is up to date.")
            return
        with catching_signals() as requests:
            _go_on(run, requests, keep=True)


def is_finished(folder: Path, gap: float) -> bool:
    """Whether its result has a proof within this gap, and nothing newer waits."""
    if not (folder / SUMMARY).exists() or is_behind(folder):
        return False
    with opening(folder / RESULT, "result") as file:
        return get_json(file, "summary")["status"] != "stopped" and get_job(file).gap <= gap


def is_behind(folder: Path) -> bool:
    """Whether the folder's checkpoint has newer patterns than its result."""
    if not (folder / RESULT).exists():
        return any((folder / name).exists() for name in (CHECKPOINT, PREVIOUS))
    try:
        with opening(folder / CHECKPOINT, "checkpoint") as file:
            record = get_record(file)
    except InputError:
        return False
    return not (_result_id(folder) or "").startswith(record.work_id)


def result_from_checkpoint(source: Path, folder: Path, watcher: Watcher) -> None:
    """The best patterns so far, into `folder`. The solve itself may still be running."""
    with ExitStack() as cleanup:
        limits = {"backend": "cpu", "device": None}
        run = restored_run(
            source, RunContext(folder, watcher=watcher), limits, cleanup, check_job=False
        )
        run.finish(folder, advise=False)


def _result_id(folder: Path) -> str | None:
    try:
        with opening(folder / RESULT, "result") as file:
            return str(file.attrs["state_id"].decode())
    except InputError:
        return None


def restored_run(
    source: Path, place: RunContext, limits: dict[str, Any], cleanup: ExitStack, *, check_job: bool
) -> Run:
    """From the checkpoint, or from the one before it if that is damaged."""
    ranks = place.ranks
    paths = [source / name for name in (CHECKPOINT, PREVIOUS)] if source.is_dir() else [source]
    faults: list[str] = []
    for path in paths:
        try:
            with shared_errors(ranks), opening(path, "checkpoint") as file:
                inputs, record, state = get_inputs(file), get_record(file), get_solver_state(file)
                is_outdated = had_other_physics(file)
            with shared_errors(ranks):
                edited = limits_from_job_file(source, inputs.job) if check_job else {}
            stored = {name: getattr(inputs.job, name) for name in Budget.model_fields}
            job = inputs.job.model_copy(update=dict(Budget.checked(stored | edited | limits)))
            run = Run(replace(inputs, job=job), record, place, cleanup)
            with shared_errors(ranks), opening(path, "checkpoint") as file:
                if get_record(file).work_id != record.work_id:
                    raise DamagedError(f"{path}: was replaced while it was being read")
                fill_slices(file, run.method.store)
        except DamagedError as error:
            faults.append(str(error))
            continue
        if faults:
            run.notes.append(f"{faults[0]}. The solve went on from the checkpoint before it.")
            place.watcher.say(run.notes[-1])
        run.begin(run.method.state_of_patterns() if is_outdated else state)
        if job.gap != inputs.job.gap:
            run.solver.renew_patience()
        return run
    raise InputError(f"{faults[0]}; there is no sound checkpoint to fall back on")
