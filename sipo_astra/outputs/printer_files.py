"""What a printer asks of the files that it plays."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..job.frame_limits import check_frames
from ..job.printer import Playback, Printer
from ..job.settings import Job
from ..store.names import FRAME_FOLDER, SPEED, played_name


def speed_in(path: Path) -> float | None:
    found = SPEED.findall(path.name)
    return float(found[-1]) if found else None


def opencal_name(path: Path, rpm: float) -> Path:
    """OpenCAL takes the motor's speed from the name. Without one it keeps the speed last used."""
    if "recording" in path.name.lower():
        raise InputError(f"{path}: OpenCAL hides files with 'recording' in their name")
    return path.with_name(f"{SPEED.sub('', path.stem)}_{rpm:g}rpm.mp4")


def check_playable(job: Job) -> None:
    """Refuse a slice whose printer could not play it."""
    if name := played_name(job):
        even = np.arange(job.angle_count) * 360 / job.angle_count
        angles = even if isinstance(job.angles, int) else np.array(job.angles)
        check_playback(job.printer, job.playback, angles, video=name != FRAME_FOLDER)


def check_playback(printer: Printer | None, playback: Playback, angles: Array, video: bool) -> None:
    rpm, frames = playback.rpm, len(angles)
    check_frames(printer, playback, frames, video)
    if not (video or (printer and printer.player == "alp")):
        return
    if printer and printer.player == "opencal" and not 1 <= rpm <= 60:
        raise InputError(f"rpm: OpenCAL takes speeds from 1 to 60, got {rpm:g}")
    if printer and (printer.width % 2 or printer.height % 2):
        raise InputError("printer: a video needs an even width and height")
    if np.abs((np.diff(angles) - 360 / frames + 180) % 360 - 180).max(initial=0) > 1e-6:
        raise InputError(
            "angles: this player needs angles that rise evenly over one turn; plain frames do not"
        )
