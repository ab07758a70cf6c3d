"""The names of the files in an output folder."""

import json
import re
from contextlib import suppress
from pathlib import Path

from ..job.settings import Job

RESULT, SUMMARY, JOB, REPORT = "result.h5", "summary.json", "job.toml", "report.html"
CHECKPOINT, PREVIOUS = "checkpoint.h5", "checkpoint.previous.h5"
FRAME_FOLDER, PLAYBACK = "frames", "playback.json"
SPEED = re.compile(r"_?(\d+(?:\.\d+)?)rpm", re.IGNORECASE)


ALP_FRAMES = "patterns.npz"
_AMONG_FRAMES = re.compile(rf"image\d{{4,}}\.png|{re.escape(PLAYBACK)}|{re.escape(ALP_FRAMES)}")


def frame_name(number: int, count: int) -> str:
    """They sort by name."""
    return f"image{number:0{max(4, len(str(count - 1)))}}.png"


def frame_files(folder: Path) -> list[Path]:
    """What a folder holds under the names that we give to frames."""
    return [path for path in folder.glob("*") if _AMONG_FRAMES.fullmatch(path.name)]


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
    written = {folder / name / PLAYBACK, *frame_files(folder / name)}
    with suppress(OSError, ValueError, KeyError, TypeError):
        count = len(json.loads((folder / name / PLAYBACK).read_bytes())["sequence"])
        written |= {folder / name / frame_name(number, count) for number in range(count)}
    return sorted(written)
