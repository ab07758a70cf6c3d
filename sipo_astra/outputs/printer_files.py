"""The names of the files that printers play."""

import re
from pathlib import Path

from ..errors import InputError
from ..job.settings import Job

_SPEED = re.compile(r"_?(\d+(?:\.\d+)?)rpm", re.IGNORECASE)


def speed_in(path: Path) -> float | None:
    found = _SPEED.findall(path.name)
    return float(found[-1]) if found else None


def opencal_name(path: Path, rpm: float) -> Path:
    """OpenCAL takes the motor's speed from the name. Without one it keeps the speed last used."""
    if not 1 <= rpm <= 60:
        raise InputError(f"rpm: OpenCAL takes speeds from 1 to 60, got {rpm:g}")
    if "recording" in path.name.lower():
        raise InputError(f"{path}: OpenCAL hides files with 'recording' in their name")
    return path.with_name(f"{_SPEED.sub('', path.stem)}_{rpm:g}rpm.mp4")


def played_name(job: Job) -> str | None:
    """What `slice` puts in the job's folder for its printer: a video, or a folder of frames."""
    if job.printer is None or job.formulation != "surface":
        return None
    if job.printer.player != "opencal":
        return "frames"
    stem = _SPEED.sub("", Path(job.target).stem if isinstance(job.target, Path) else "input-target")
    stem = re.sub("(?i)recording", "print", stem.replace("input-target", "part"))
    return f"{stem}_{job.printer.rpm:g}rpm.mp4"
