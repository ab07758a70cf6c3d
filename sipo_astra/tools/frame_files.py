"""A result's frames, as pictures or as a video."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..analysis.scoring import Shown
from ..arrays import Array
from ..errors import InputError
from ..files import replacing, scratch_beside
from ..job.export import Export
from ..job.printer import Playback, Printer
from ..model.frames import Screen
from ..outputs import video
from ..outputs.canvas import playing_order
from ..outputs.printer_files import FRAMES
from ..physics.light.rounding import VIDEO_VALUES, light_of, rounded
from ..result import Result
from .frames import canvas_for, shown_by

_DARK_SECONDS = 60.0  # after the print, in which to stop the player
_UNKNOWN_SECONDS = 120.0


@dataclass(frozen=True)
class Showing:
    """How bright the frames are, and how long a video of them is."""

    turns: int
    brightness: float = 1.0
    dark_seconds: float = 0.0

    @classmethod
    def outlasting(
        cls, plan: dict[str, Any] | None, playback: Playback, guess: float | None
    ) -> "Showing":
        """So that no player has to loop it: each loop slips against the vial."""
        if plan:
            return cls(plan["turns"], plan["brightness"], _DARK_SECONDS)
        seconds = max(_UNKNOWN_SECONDS, 2 * (guess or 0))
        return cls(ceil(seconds * playback.rpm * playback.speed_factor / 60))


def write_frames(
    result: Result,
    path: Path,
    kind: str,
    *,
    printer: Printer | None,
    settings: Export,
    showing: Showing,
) -> tuple[Callable[[], Shown], float]:
    """Gives the way to read them back, and the dose that white stands for."""
    inputs, patterns = result._inputs, result.projections
    optics = inputs.optics
    black = inputs.job.black_level or (printer.black_level if printer else 0.0)
    if kind == "mp4" and printer is None and patterns.shape[2] % 2:
        # A video's width is even. One more dark column keeps the others on whole pixels.
        patterns = np.pad(patterns, [(0, 0), (0, 0), (0, 1)])
        beams = replace(optics.beams, columns=patterns.shape[2], offsets=optics.beams.offsets - 0.5)
        optics = replace(optics, beams=beams)
    screen = Screen(printer, playback=settings, measured=settings)
    canvas = canvas_for(optics, patterns.shape[1], result.voxel_size, screen, even=kind == "mp4")
    canvas = replace(canvas, square_pixels=result.window is not None)
    canvas.check_fits(patterns.max(axis=0) > 0, printer.pixel_size if printer else None)
    white = canvas.placement.white_for(patterns) / showing.brightness
    values = VIDEO_VALUES if kind == "mp4" else np.linspace(0, 1, 1 << settings.bits)

    def turn() -> Iterator[Array]:
        order = playing_order(len(patterns), settings.direction)
        windows = (
            canvas.corrected(canvas.window(patterns[angle] / white), (frame + 0.5) / len(order))
            for frame, angle in enumerate(order)
        )
        return rounded(windows, light_of(values, settings.gamma, black))

    if kind == "png":
        dtype = np.uint8 if settings.bits == 8 else np.uint16
        files = _write_pngs(path, (canvas.paste(window.astype(dtype)) for window in turn()))
        return lambda: shown_by(
            (np.asarray(Image.open(f)) for f in files), canvas, optics, black
        ), white
    _check_even_turn(result.angles_deg)
    rate = Fraction(len(patterns)) * Fraction(settings.rpm).limit_denominator(1000) / 60
    if settings.speed_factor != 1:  # players keep small denominators exactly
        rate = (rate * Fraction(settings.speed_factor)).limit_denominator(1000)
    with replacing(path) as partial:
        frames = (canvas.paste((w + video.BLACK).astype(np.uint8), video.BLACK) for w in turn())
        video.write_video(
            partial,
            frames,
            shape=canvas.frame_shape,
            rate=rate,
            turns=showing.turns,
            dark_seconds=showing.dark_seconds,
        )
    return lambda: shown_by(
        video.read_video(path, canvas.frame_shape), canvas, optics, black
    ), white


def _check_even_turn(angles: Array) -> None:
    if np.abs((np.diff(angles) - 360 / len(angles) + 180) % 360 - 180).max(initial=0) > 1e-6:
        raise InputError(
            "export: a video needs angles that rise evenly over one turn; use --format png"
        )


def _write_pngs(folder: Path, frames: Iterator[Array]) -> list[Path]:
    """All are written before any takes its place. Only earlier frames are removed."""
    with scratch_beside(folder) as staging:
        for number, frame in enumerate(frames):
            Image.fromarray(frame).save(staging / f"image{number:04}.png", compress_level=1)
        folder.mkdir(exist_ok=True)
        for old in folder.glob(FRAMES):
            old.unlink()
        return [Path(shutil.move(file, folder / file.name)) for file in sorted(staging.iterdir())]
