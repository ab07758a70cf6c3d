"""Start a solve, resume one, or take a result out of its checkpoint."""

import uuid
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import DamagedError, InputError
from ..job.loading import make_job
from ..job.settings import Budget, Job
from ..solver.team import Team
from ..store import folder as folders
from ..store.checkpoint import CHECKPOINT, PREVIOUS, Record, fill_shelf, get_state
from ..store.folder import JOB, RESULT
from ..store.hdf import get_inputs, get_json, opening
from .finish import state_id, work_id, write_summary
from .prepare import load_inputs
from .ranks import agreeing
from .run import Run
from .signals import Requests, catching_signals
from .watching import Watcher


def new_run(job: Job, folder: Path, team: Team, watcher: Watcher, cleanup: ExitStack) -> Run:
    with agreeing(team):
        inputs = load_inputs(job)
    run = Run(inputs, Record(uuid.uuid4().hex), folder, team, watcher, cleanup)
    run.check_reach()
    return run


def solve_job(
    job: Job, folder: Path, team: Team, watcher: Watcher, overwrite: bool, keep: bool
) -> None:
    """`keep` is False for a temporary folder, which gets nothing but the result."""
    with ExitStack() as lock, ExitStack() as cleanup:
        with agreeing(team):
            if team.leads:
                folders.check_free(folder, job, overwrite)
        run = new_run(job, folder, team, watcher, cleanup)
        with agreeing(team):
            if team.leads and keep:
                folders.check_free(folder, job, overwrite)  # loading may have taken a while
                lock.enter_context(folders.locked(folder))
                folders.begin(folder, job)
        with catching_signals() as requests:
            run.begin()
            _go_on(run, requests, keep)


def resume_job(folder: Path, limits: dict[str, Any], team: Team, watcher: Watcher) -> None:
    Budget.checked(limits)
    if not any((folder / name).exists() for name in (CHECKPOINT, PREVIOUS)):
        if not (folder / JOB).exists() or (folder / RESULT).exists():
            raise InputError(f"{folder}: holds no {CHECKPOINT} to resume from")
        watcher.say(f"{folder} has no checkpoint yet, so its job starts from the beginning.")
        solve_job(make_job(folder / JOB, limits), folder, team, watcher, overwrite=True, keep=True)
        return
    with ExitStack() as lock, ExitStack() as cleanup:
        with agreeing(team):
            if team.leads:
                lock.enter_context(folders.locked(folder))
        run = _restore(folder, folder, limits, team, watcher, cleanup, check_job=True)
        with agreeing(team):
            if team.leads:
                folders.write_job(folder, run.job)
        course, most = run.course, run.job.max_iterations
        idle = course.verdict or (most is not None and course.iterations >= most)
        done = (
            team.leads and idle and _result_id(folder) == state_id(course, run.record, run.job.gap)
        )
        if team.gather(bool(done)).any():
            if team.leads:  # a kill may have come between the result and its summary
                with opening(folder / RESULT, "result") as file:
                    write_summary(folder, get_json(file, "summary"))
            watcher.say("Nothing more to do: the result is up to date.")
            return
        with catching_signals() as requests:
            _go_on(run, requests, keep=True)


def is_behind(folder: Path) -> bool:
    """Whether the folder's checkpoint has newer patterns than its result."""
    if not (folder / RESULT).exists():
        return any((folder / name).exists() for name in (CHECKPOINT, PREVIOUS))
    try:
        with opening(folder / CHECKPOINT, "checkpoint") as file:
            position, record = get_state(file)
    except InputError:
        return False
    return not (_result_id(folder) or "").startswith(work_id(position, record))


def result_from_checkpoint(source: Path, folder: Path, watcher: Watcher) -> None:
    """The best patterns so far, into `folder`. The solve itself may still be running."""
    with ExitStack() as cleanup:
        limits = {"backend": "cpu", "device": None}
        _restore(source, folder, limits, Team(), watcher, cleanup, check_job=False).finish(folder)


def _go_on(run: Run, requests: Requests, keep: bool) -> None:
    run.iterate(requests, checkpoints=keep)
    saved = keep and run.save()
    if requests.stop:
        if saved:
            run.watcher.say(
                f"Interrupted. The checkpoint is saved; go on with: sipo resume {run.folder}"
            )
        raise KeyboardInterrupt
    run.finish(run.folder)


def _result_id(folder: Path) -> str | None:
    try:
        with opening(folder / RESULT, "result") as file:
            return str(file.attrs["state_id"].decode())
    except InputError:
        return None


def _restore(
    source: Path, folder: Path, limits: dict[str, Any], team: Team, watcher: Watcher,
    cleanup: ExitStack, check_job: bool,
) -> Run:  # fmt: skip
    """From the checkpoint, or from the one before it if that is damaged."""
    paths = [source / name for name in (CHECKPOINT, PREVIOUS)] if source.is_dir() else [source]
    faults: list[str] = []
    for path in paths:
        try:
            with agreeing(team), opening(path, "checkpoint") as file:
                inputs, (position, record) = get_inputs(file), get_state(file)
                signature = get_json(file, "state")
            with agreeing(team):
                edited = folders.limits_from_job_file(source, inputs.job) if check_job else {}
            budget = Budget.checked(
                {name: getattr(inputs.job, name) for name in Budget.model_fields} | edited | limits
            )
            job = inputs.job.model_copy(update=dict(budget))
            run = Run(replace(inputs, job=job), record, folder, team, watcher, cleanup)
            with agreeing(team), opening(path, "checkpoint") as file:
                if get_json(file, "state") != signature:
                    raise DamagedError(f"{path}: was replaced while it was being read")
                fill_shelf(file, run.shop.shelf)
        except DamagedError as error:
            faults.append(str(error))
            continue
        if faults:
            run.notes.append(f"{faults[0]}. The solve went on from the checkpoint before it.")
            watcher.say(run.notes[-1])
        if job.gap != inputs.job.gap:
            position.progress.record_step = position.progress.steps  # a new goal gets new patience
        run.begin(position)
        return run
    raise InputError(f"{faults[0]}; there is no sound checkpoint to fall back on")
