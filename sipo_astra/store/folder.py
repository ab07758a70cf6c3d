"""An output folder: one process at a time, and only its own files replaced."""

import errno
import filecmp
import io
import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from .. import migrations
from ..errors import InputError
from ..files import replacing, write_text
from ..job.loading import SOURCES, array_name
from ..job.settings import Job
from .hdf import get_job, is_own_or_damaged, opening
from .job_file import is_plain, job_text, says
from .names import (
    CHECKPOINT,
    FRAME_FOLDER,
    JOB,
    PREVIOUS,
    REPORT,
    RESULT,
    SUMMARY,
    frame_files,
    played_files,
)
from .ownership import Ledger, claim, claim_place, is_sealed
from .request import REQUEST

_LOCK = ".sipo-lock"
_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524  # the last is the kernel's ENOTSUPP
_STATE = PREVIOUS, CHECKPOINT, SUMMARY, RESULT  # in the order in which they may be removed
_PARTIAL = *_STATE, JOB, REQUEST, REPORT, array_name("*"), "*.mp4"
_SCRATCH = ".slices-????????", f".parts-{FRAME_FOLDER}", ".parts-*.mp4"


def claim_for_new_job(folder: Path, job: Job, overwrite: bool) -> None:
    """A new job replaces nothing unasked. This is quick, so it comes before any long work."""
    claim_place(folder)
    if (folder / _LOCK).exists():
        with locked(folder):
            pass
    found = [name for name in (*_STATE[::-1], JOB) if (folder / name).is_file()]
    if found and not overwrite and not (found == [JOB] and says(folder / JOB, job)):
        resume = "go on with 'sipo resume', " * (folder / CHECKPOINT).exists()
        raise InputError(
            f"{folder}: already holds {found[0]}; {resume}give --overwrite to replace it, or "
            "choose another folder"
        )
    claim([folder / JOB], overwrite=True)
    outputs = [folder / name for name in (*_STATE, REPORT)]
    claim([*outputs, *_inputs_to_write(folder, job), *played_files(folder, job)], overwrite)


def claim_to_go_on(folder: Path, job: Job, overwrite: bool) -> None:
    """All that a resumed solve may write."""
    claim([folder / name for name in (CHECKPOINT, PREVIOUS, RESULT)], overwrite, is_own_or_damaged)
    claim([folder / REPORT] if job.report else [], overwrite, is_own_report)
    claim_derived(folder, [folder / SUMMARY, *played_files(folder, job)], overwrite)


def claim_derived(folder: Path, paths: list[Path], overwrite: bool) -> None:
    claim(paths, overwrite, ledger_of(folder).holds(paths).__contains__)


def is_own_report(path: Path) -> bool:
    return is_sealed(path) or migrations.is_unsealed_report(path)


def ledger_of(folder: Path) -> Ledger:
    ledger = Ledger(folder)
    if not ledger.exists:
        with suppress(InputError), opening(folder / RESULT, "result") as file:
            named = [folder / SUMMARY, *played_files(folder, get_job(file))]
            if earlier := migrations.files_before_the_ledger(named):
                ledger.enter({path.name: path for path in earlier})
    return ledger


@contextmanager
def locked(folder: Path, say: Callable[[str], None] = lambda line: None) -> Iterator[None]:
    """The system drops the lock when its process dies, so a stale one cannot block."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another sipo process is using this folder") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        say(f"{folder}: this disk has no locks, so nothing keeps a second solve out of the folder.")
    try:
        for leftover in [path for name in _PARTIAL for path in folder.glob(f".partial-{name}")]:
            leftover.unlink()
        for leftover in [path for name in _SCRATCH for path in folder.glob(name)]:
            shutil.rmtree(leftover, ignore_errors=True)
        yield
    finally:
        lock.release()


def begin(
    folder: Path, job: Job, overwrite: bool = False, request: dict[str, Any] | None = None
) -> None:
    """Start anew. The earlier job goes first, so that no kill leaves its files under a new name."""
    if overwrite:
        discard_derived(folder)
        for path in (
            *played_files(folder, job),
            *(folder / name for name in (REPORT, *_STATE, *[JOB] * bool(request))),
        ):
            path.unlink(missing_ok=True)
    Ledger(folder).clear()  # whatever is left of an earlier job, the user has kept
    for path, source in _inputs_to_write(folder, job).items():
        with replacing(path) as partial:
            if isinstance(source, Path):
                shutil.copyfile(source, partial)
            else:
                np.savez_compressed(partial, source)
    if request:
        write_text(folder / REQUEST, json.dumps(request))
    write_text(folder / JOB, job_text(job))


def _inputs_to_write(folder: Path, job: Job) -> dict[Path, Any]:
    """Arrays from Python, or from another job's folder, unless they are there already."""
    found = {}
    for setting in SOURCES:
        source, kept = getattr(job, setting), folder / array_name(setting)
        is_kept = isinstance(source, np.ndarray) or getattr(source, "name", "") == kept.name
        if is_kept and not _holds(kept, source):
            found[kept] = source
    return found


def _holds(path: Path, source: Any) -> bool:
    if not path.is_file():
        return False
    if isinstance(source, Path):
        return source.is_file() and filecmp.cmp(path, source, shallow=False)
    np.savez_compressed(data := io.BytesIO(), source)
    return path.read_bytes() == data.getvalue()


def renew_job_file(folder: Path, job: Job) -> None:
    """With its new limits, unless somebody has written in it what that would lose."""
    if not (folder / JOB).exists() or is_plain(folder / JOB):
        write_text(folder / JOB, job_text(job))


def discard_derived(folder: Path) -> None:
    """The report and the file to play, which describe patterns that are being replaced."""
    played = [*folder.glob("*.mp4"), *frame_files(folder / FRAME_FOLDER)]
    for path in (stale := ledger_of(folder).holds(played)):
        path.unlink()
    if any(path.parent != folder for path in stale):
        with suppress(OSError):
            (folder / FRAME_FOLDER).rmdir()
    if (folder / REPORT).is_file() and is_own_report(folder / REPORT):
        (folder / REPORT).unlink()


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    with replacing(folder / SUMMARY) as partial:
        partial.write_bytes((json.dumps(summary, indent=2, allow_nan=False) + "\n").encode())
        ledger_of(folder).enter({SUMMARY: partial})
