"""The names of the files in an output folder."""

import re
from pathlib import Path

from ..job.settings import Job

RESULT, SUMMARY, JOB, REPORT = "result.h5", "summary.json", "job.toml", "report.html"
CHECKPOINT, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"
FRAME_FOLDER, FRAMES = "frames", "image[0-9][0-9][0-9][0-9].png"
SPEED = re.compile(r"_?(\d+(?:\.\d+)?)rpm", re.IGNORECASE)


def frame_name(number: int) -> str:
    return f"image{number:04}.png"


def played_name(job: Job) -> str | None:
    """What `slice` puts in the job's folder for its printer: a video, or a folder of frames."""
    if job.printer is None or job.formulation != "surface":
        return None
    if job.printer.player != "opencal":
        return FRAME_FOLDER
    stem = SPEED.sub("", Path(job.target).stem if isinstance(job.target, Path) else "input-target")
    stem = re.sub("(?i)recording", "print", stem.replace("input-target", "part"))
    return f"{stem}_{job.playback.rpm:g}rpm.mp4"


def played_files(folder: Path, job: Job) -> list[Path]:
    """Other frames in that folder count too, since a printer would play them as well."""
    if (name := played_name(job)) != FRAME_FOLDER:
        return [folder / name] if name else []
    written = {folder / name / frame_name(number) for number in range(job.angle_count)}
    return sorted(written | set((folder / name).glob(FRAMES)))
