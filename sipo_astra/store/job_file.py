"""An output folder's job.toml."""

import tomllib
from pathlib import Path

import tomli_w

from ..errors import InputError
from ..files import LARGEST_JOB_FILE, decode, read_text
from ..job.loading import FORMAT_VERSION, SOURCES, array_name, escaped, job_table, read_toml
from ..job.settings import Budget, Job
from .names import JOB


def job_text(job: Job) -> str:
    return tomli_w.dumps({"format_version": FORMAT_VERSION} | escaped(_table(job)))


def says(path: Path, job: Job) -> bool:
    """Whether the file is just what would be written for this job."""
    return decode(path.read_bytes()) == job_text(job)


def is_plain(path: Path) -> bool:
    """Whether it is as it was written, but for its values: with no comment, say."""
    text = read_text(path, "a job file", LARGEST_JOB_FILE)
    try:
        return text.startswith("format_version") and tomli_w.dumps(tomllib.loads(text)) == text
    except tomllib.TOMLDecodeError:
        return False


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
    if ("peak_cap" in job.guesses) != ("peak_cap" in edited.guesses):  # one has settled its cap
        new |= {name: old.get(name) for name in ("peak_cap", "print_seconds", "guesses")}
    for name in sorted((old.keys() | new.keys()) - Budget.model_fields.keys()):
        if old.get(name) != new.get(name):
            raise InputError(
                f"{folder / JOB}: {name} is {new.get(name)!r:.60}, "
                "but the checkpoint was made with "
                f"{old.get(name)!r:.60}; change it back, or solve the new job in another folder"
            )
    return {name: getattr(edited, name) for name in Budget.model_fields}
