"""A report gets passed on, so it names files without the folders that they lie in."""

import re
from pathlib import Path, PurePosixPath
from typing import Any

from ...job.loading import job_table
from ...job.settings import Job

_ABSOLUTE = re.compile(r"(?<![^\s(=])(?:[A-Za-z]:)?[\\/]+(?:[^\s\\/]+[\\/]+)+")


def without_folders(
    job: Job, warnings: list[str], result_folder: Path
) -> tuple[dict[str, Any], list[str]]:
    """The job's settings and the warnings. `own` is the result's folder."""
    folders = {result_folder.as_posix()}

    def named(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: named(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(map(named, value))
        if isinstance(value, str) and re.match(r"([A-Za-z]:)?/", value):
            folders.add(str(PurePosixPath(value).parent))
            return PurePosixPath(value).name
        return value

    settings = named(job_table(job))
    # These may have spaces, at which the search for any other folder ends.
    known = sorted(
        (folder for folder in folders if len(folder) > len("C:/")), key=len, reverse=True
    )
    for folder in known:
        spelt = re.escape(f"{folder}/").replace("/", r"[\\/]")
        warnings = [re.sub(spelt, "", warning) for warning in warnings]
    return settings, [_ABSOLUTE.sub("", warning) for warning in warnings]
