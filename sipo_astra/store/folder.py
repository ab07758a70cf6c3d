"""An output folder: one process at a time, and nothing overwritten unasked."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tomli_w
from filelock import FileLock, Timeout

from ..errors import InputError
from ..files import decode, replacing, write_text
from ..job.loading import FORMAT_VERSION, SOURCES, array_name, escaped, job_table, read_toml
from ..job.settings import Budget, Job
from .checkpoint import CHECKPOINT, PREVIOUS

RESULT, SUMMARY, JOB, REPORT = "result.h5", "summary.json", "job.toml", "report.html"
_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524  # the last is the kernel's ENOTSUPP


def check_free(folder: Path, job: Job, overwrite: bool) -> None:
    """Quick, so that it can come before any long work."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest}: is a file, and the output needs a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: no permission to write there")
    if folder.is_dir() and (folder / ".lock").exists():
        with locked(folder):
            pass
    found = [
        name for name in (RESULT, SUMMARY, CHECKPOINT, PREVIOUS, REPORT) if (folder / name).exists()
    ]
    if (
        not found
        and (folder / JOB).is_file()
        and decode((folder / JOB).read_bytes()) != _job_text(job)
    ):
        found = [JOB]
    if found and not overwrite:
        raise InputError(
            f"{folder}: already holds {found[0]}; go on with 'sipo resume', give --overwrite to "
            "replace it, or choose another folder"
        )


@contextmanager
def locked(folder: Path, say: Callable[[str], None] = lambda line: None) -> Iterator[None]:
    """The system drops the lock when its process dies, so a stale one cannot block."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another sipo process is using this folder") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        say(f"{folder}: this disk has no locks, so nothing keeps a second solve out of the folder.")
    try:
        for leftover in folder.glob(".partial-*"):
            leftover.unlink()
        for leftover in (*folder.glob(".slices-*"), *folder.glob(".parts-*")):
            shutil.rmtree(leftover, ignore_errors=True)
        yield
    finally:
        lock.release()


def begin(folder: Path, job: Job) -> None:
    """Start anew. An earlier result stays until the new one replaces it."""
    for name in (PREVIOUS, CHECKPOINT):
        (folder / name).unlink(missing_ok=True)
    for setting in SOURCES:
        source, own = getattr(job, setting), folder / array_name(setting)
        if isinstance(source, np.ndarray):
            with replacing(own) as partial:
                np.savez_compressed(partial, source)
        elif isinstance(source, Path) and source.name == own.name:  # from another job's folder
            with replacing(own) as partial:
                shutil.copyfile(source, partial)
    write_job(folder, job)


def write_job(folder: Path, job: Job) -> None:
    write_text(folder / JOB, _job_text(job))


def _job_text(job: Job) -> str:
    return tomli_w.dumps({"format_version": FORMAT_VERSION} | escaped(_table(job)))


def _table(job: Job) -> dict[str, object]:
    """Arrays that came from Python lie beside the job file, wherever the folder is moved."""
    table = job_table(job)
    for setting in SOURCES:
        if Path(str(table.get(setting))).name == array_name(setting):
            table[setting] = array_name(setting)
    return table


def limits_from_job_file(folder: Path, job: Job) -> dict[str, object]:
    """The limits in job.toml, which may be edited. Any other change makes it another job."""
    if not (folder / JOB).exists():
        return {}
    try:
        edited = Job.checked(read_toml(folder / JOB, "a job file"), folder / JOB)
    except InputError as error:
        raise InputError(
            f"{error}; mend it or delete it, as the checkpoint holds the job"
        ) from None
    old, new = _table(job), _table(edited)
    for name in sorted((old.keys() | new.keys()) - Budget.model_fields.keys()):
        if old.get(name) != new.get(name):
            raise InputError(
                f"{folder / JOB}: {name} is {new.get(name)!r:.60}, "
                "but the checkpoint was made with "
                f"{old.get(name)!r:.60}; change it back, or solve the new job in another folder"
            )
    return {name: getattr(edited, name) for name in Budget.model_fields}
