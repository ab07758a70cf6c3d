"""The files that printers play: their names, and what a printer cannot keep up with."""

import re
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..job.printer import Playback, Printer
from ..job.settings import Job

FRAMES = "image[0-9][0-9][0-9][0-9].png"
_USUAL_DISPLAY = 60.0  # frames a second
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
    return f"{stem}_{job.playback.rpm:g}rpm.mp4"


def remove_played(path: Path) -> None:
    """Only what `slice` itself wrote there."""
    for stale in path.glob(FRAMES) if path.is_dir() else [path]:
        stale.unlink(missing_ok=True)
    with suppress(OSError):
        path.rmdir()


def speed_warnings(
    printer: Printer | None, playback: Playback, frames: int, video: bool
) -> list[str]:
    """`frames` make one turn. A video is taken to go to an ordinary display."""
    notes, rate = [], frames * playback.rpm * playback.speed_factor / 60
    if printer and printer.max_rpm and playback.rpm > printer.max_rpm:
        notes.append(
            f"This printer's motor reaches {printer.max_rpm:g} rpm, not {playback.rpm:g}, so the "
            "vial would fall behind the frames. Lower --rpm."
        )
    most = (printer and printer.display_rate) or (_USUAL_DISPLAY if video else None)
    if most and rate > 1.001 * most:
        notes.append(
            f"This plays {rate:.4g} frames a second, and a {most:g} Hz projector drops frames. "
            "Take "
            f"--angles {int(frames * most / rate)} or a lower --rpm, or give the printer file a "
            "higher display_rate."
        )
    return notes
