"""What a printer asks of the files that it plays."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..job.printer import Playback, Printer
from ..job.settings import Job
from ..store.names import FRAME_FOLDER, SPEED, played_name

_USUAL_DISPLAY = 60.0  # frames a second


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
    """A video is taken to go to an ordinary display, unless the printer says otherwise."""
    rpm, frames = playback.rpm, len(angles)
    if printer and printer.max_rpm and rpm > printer.max_rpm:
        raise InputError(
            f"rpm: this printer's motor reaches {printer.max_rpm:g} rpm, not {rpm:g}, so the vial "
            "would fall behind the frames; lower --rpm"
        )
    most = (printer and printer.display_rate) or (_USUAL_DISPLAY if video else None)
    if most and (rate := frames * rpm * playback.speed_factor / 60) > 1.001 * most:
        raise InputError(
            f"rpm: {frames} angles at {rpm:g} rpm are {rate:.4g} frames a second, and a display of "
            f"{most:g} Hz would drop some; take --rpm {int(100 * rpm * most / rate) / 100:g} or "
            f"--angles {int(frames * most / rate)}, or a printer file with a higher display_rate"
        )
    if not video:
        return
    if printer and printer.player == "opencal" and not 1 <= rpm <= 60:
        raise InputError(f"rpm: OpenCAL takes speeds from 1 to 60, got {rpm:g}")
    if printer and (printer.width % 2 or printer.height % 2):
        raise InputError("printer: a video needs an even width and height")
    if np.abs((np.diff(angles) - 360 / frames + 180) % 360 - 180).max(initial=0) > 1e-6:
        raise InputError(
            "angles: a video needs angles that rise evenly over one turn; frames do not"
        )
