"""A result's frames, as pictures or as a video."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import Image

from ..arrays import Array
from ..files import replacing, scratch_beside
from ..job.export import Export
from ..job.printer import Printer
from ..physics.light.rounding import VIDEO_VALUES, light_of
from ..printing.frames import canvas_for, one_turn, shown_by
from ..printing.played_frames import CanvasFrames
from ..printing.scoring import Shown
from ..setup.frames import Screen
from ..setup.model import Model
from ..store.names import FRAMES, frame_name
from ..store.result import Result
from . import video
from .showing import Showing

Announce = Callable[[dict[str, Path]], None]  # gets the files by name, before they take their place


class FrameFiles:
    """`peak` is the dose that white stands for at full brightness."""

    def __init__(
        self, result: Result, path: Path, is_video: bool, printer: Printer | None, settings: Export
    ) -> None:
        patterns, optics = result.projections, result._inputs.optics
        if is_video and printer is None and patterns.shape[2] % 2:
            # A video's width is even. One more dark column keeps the others on whole pixels.
            patterns, beams = np.pad(patterns, [(0, 0), (0, 0), (0, 1)]), optics.beams
            beams = replace(beams, columns=patterns.shape[2], offsets=beams.offsets - 0.5)
            optics = replace(optics, beams=beams)
        screen = Screen(printer, playback=settings, measured=settings)
        canvas = canvas_for(optics, patterns.shape[1], result.voxel_size, screen, even=is_video)
        self._canvas = canvas = replace(canvas, square_pixels=result.window is not None)
        canvas.check_fits(patterns.max(axis=0) > 0, printer.pixel_size if printer else None)
        self._black = result._job.black_level or (printer.black_level if printer else 0.0)
        self._patterns, self._optics, self._settings = patterns, optics, settings
        self._path, self._is_video = path, is_video
        self.peak = canvas.placement.white_for(patterns)

    def write(self, showing: Showing, announce: Announce = lambda files: None) -> None:
        write = self._write_video if self._is_video else self._write_pngs
        write(showing, announce)

    def read(self) -> Shown:
        """What was written, as light from 0 to 1."""
        files = (self._path / frame_name(number) for number in range(len(self._patterns)))
        frames = (
            video.read_video(self._path, self._canvas.frame_shape)
            if self._is_video
            else (np.asarray(Image.open(file)) for file in files)
        )
        return replace(shown_by(frames, self._canvas, self._optics, self._black), white=1.0)

    def as_played(self, model: Model) -> CanvasFrames:
        """For a simulation, before they are written."""
        return CanvasFrames(model, self._patterns, self._optics, self._canvas, self._levels)

    @property
    def _levels(self) -> Array:
        values = VIDEO_VALUES if self._is_video else np.linspace(0, 1, 1 << self._settings.bits)
        return light_of(values, self._settings.gamma, self._black)

    def _turn(self, showing: Showing) -> Iterator[Array]:
        return one_turn(self._patterns, self._canvas, self.peak / showing.brightness, self._levels)

    def _write_video(self, showing: Showing, announce: Announce) -> None:
        settings, canvas = self._settings, self._canvas
        rate = len(self._patterns) * Fraction(settings.rpm).limit_denominator(1000) / 60
        if settings.speed_factor != 1:  # players keep small denominators exactly
            rate = (rate * Fraction(settings.speed_factor)).limit_denominator(1000)
        windows = self._turn(showing)
        with replacing(self._path) as partial:
            video.write_video(
                partial,
                (canvas.paste((w + video.BLACK).astype(np.uint8), video.BLACK) for w in windows),
                shape=canvas.frame_shape,
                rate=rate,
                turns=showing.turns,
                dark_seconds=showing.dark_seconds,
            )
            announce({self._path.name: partial})

    def _write_pngs(self, showing: Showing, announce: Announce) -> None:
        """All are written before any takes its place. Only earlier frames are removed."""
        bits, folder = self._settings.bits, self._path
        with scratch_beside(folder) as staging:
            for number, window in enumerate(self._turn(showing)):
                frame = self._canvas.paste(window.astype(f"uint{bits}"))
                Image.fromarray(frame).save(staging / frame_name(number), compress_level=1)
            announce(files := {file.name: file for file in sorted(staging.iterdir())})
            folder.mkdir(exist_ok=True)
            for old in folder.glob(FRAMES):
                old.unlink()
            for name, file in files.items():
                shutil.move(file, folder / name)
