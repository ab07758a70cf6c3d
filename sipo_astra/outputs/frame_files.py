"""A result's frames, as pictures or as a video."""

import json
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import Image

from ..arrays import Array
from ..errors import InputError
from ..files import replacing, scratch_beside
from ..job.export import Export
from ..job.printer import Printer
from ..printing.canvas import canvas_for
from ..printing.played_frames import frames_on
from ..printing.scoring import Shown
from ..printing.sequence import Rise, Turn
from ..setup.frames import Display, Screen
from ..setup.model import Model
from ..store.names import ALP_FRAMES, PLAYBACK, frame_files, frame_name
from ..store.result import Result
from . import playback, video
from .showing import Showing

Announce = Callable[[dict[str, Path]], None]  # gets the files by name, before they take their place


class FrameFiles:
    def __init__(
        self, result: Result, model: Model, path: Path, printer: Printer | None, settings: Export
    ) -> None:
        patterns, optics, is_video = (
            result.projections,
            result._inputs.optics,
            settings.format == "mp4",
        )
        if is_video and printer is None and patterns.shape[2] % 2:
            # A video's width is even. One more dark column keeps the others on whole pixels.
            patterns, beams = np.pad(patterns, [(0, 0), (0, 0), (0, 1)]), optics.beams
            beams = replace(beams, columns=patterns.shape[2], offsets=beams.offsets - 0.5)
            optics = replace(optics, beams=beams)
        screen = Screen(printer, playback=settings, measured=settings)
        canvas = canvas_for(optics, patterns.shape[1], result.voxel_size, screen, even=is_video)
        turn = Turn(replace(canvas, square_pixels=result.window is not None), optics)
        black = result._job.black_level or (printer.black_level if printer else 0.0)
        player = "opencal" if is_video else "alp" if printer and printer.player == "alp" else "any"
        self.frames = frames_on(model, patterns, turn, Display(settings, black, player), printer)
        sequence = self.frames.sequence(model.inputs.turns)
        if isinstance(sequence, Rise) and player != "any":
            raise InputError(
                f"{path}: a helix needs a folder of frames, whose player drives a lift"
            )
        sequence.check_fits(patterns, printer.pixel_size if printer else None)
        self._path, self._is_video, self._printer = path, is_video, printer
        self.instructions: list[str] = []  # once they are written

    def write(self, showing: Showing, announce: Announce = lambda files: None) -> None:
        write = self._write_video if self._is_video else self._write_pngs
        write(showing, self.frames.sequence(showing.turns), announce)

    def read(self, showing: Showing) -> Shown:
        """What was written, as light from 0 to 1."""
        display, sequence = self.frames.display, self.frames.sequence(showing.turns)
        count = len(sequence.heights) * display.playback.frames_an_angle
        files = (self._path / frame_name(number, count) for number in range(count))
        frames = (
            video.read_video(self._path, sequence.canvas.frame_shape)
            if self._is_video
            else (np.asarray(Image.open(file)) for file in files)
        )
        shown = shown_by(frames, sequence, display, display.duty(showing.brightness))
        return replace(shown, white=1.0)

    def _windows(self, showing: Showing, sequence: Turn) -> Iterator[Array]:
        frames, brightness = self.frames, showing.brightness
        return sequence.windows(
            frames.patterns, frames.peak / brightness, frames.display.levels(brightness)
        )

    def _write_video(self, showing: Showing, sequence: Turn, announce: Announce) -> None:
        settings, canvas = self.frames.display.playback, sequence.canvas
        rate = len(sequence.heights) * Fraction(settings.rpm).limit_denominator(1000) / 60
        if settings.speed_factor != 1:  # players keep small denominators exactly
            rate = (rate * Fraction(settings.speed_factor)).limit_denominator(1000)
        windows = self._windows(showing, sequence)
        with replacing(self._path) as partial:
            video.write_video(
                partial,
                (canvas.visible(window + video.BLACK) for window in windows),
                video.Frame(canvas.frame_shape, canvas.corner),
                rate=rate,
                turns=showing.turns,
                dark_seconds=showing.dark_seconds,
            )
            announce({self._path.name: partial})

    def _write_pngs(self, showing: Showing, sequence: Turn, announce: Announce) -> None:
        """All are written before any takes its place. Only earlier frames are removed."""
        folder, display = self._path, self.frames.display
        table = playback.playback_table(
            self.frames.model.inputs, sequence, showing, display, self._printer
        )
        playback.check_lit_time(table, self._printer)
        with scratch_beside(folder) as staging:
            names = [staging / entry["file"] for entry in table["sequence"]]
            windows = _in_bits(self._windows(showing, sequence), display)
            for name, window in zip(names, windows, strict=True):
                Image.fromarray(sequence.canvas.paste(window)).save(name, compress_level=1)
            if display.player == "alp":
                table = playback.for_alp(table, _write_stack(staging / ALP_FRAMES, names))
            (staging / PLAYBACK).write_text(json.dumps(table, indent=1), encoding="utf-8")
            announce(files := {file.name: file for file in sorted(staging.iterdir())})
            folder.mkdir(exist_ok=True)
            for old in sorted(frame_files(folder), reverse=True):  # playback.json goes first
                old.unlink()
            for name, file in files.items():  # and comes last
                shutil.move(file, folder / name)
        self.instructions = [playback.in_words(table)]
        if display.player == "alp":
            self.instructions.append(playback.alp_command(table, folder))


def shown_by(frames: Iterable[Array], sequence: Turn, display: Display, duty: float) -> Shown:
    """The light of frames whose values run from 0 to 1, or over all of an integer type."""

    def light(frame: Array) -> Array:
        white = np.iinfo(frame.dtype).max if frame.dtype.kind == "u" else 1
        return display.light(sequence.canvas.cut(frame) / white, duty)

    angles = zip(*[map(light, frames)] * display.playback.frames_an_angle, strict=False)
    return sequence.light(np.mean(parts, axis=0) for parts in angles)


def _in_bits(windows: Iterable[Array], display: Display) -> Iterator[Array]:
    """With 1 bit, a pixel's lit frames are spread evenly over those of its angle."""
    bits, parts = display.playback.bits, display.playback.sub_frames
    for window in windows:
        if bits == 1:
            yield from ((k * window + parts // 2) % parts + window >= parts for k in range(parts))
        else:
            yield window.astype(f"uint{bits}")


def _write_stack(path: Path, pictures: list[Path]) -> int:
    """As one array, a frame at a time. Gives the brightest pixel."""
    header, brightest = {"descr": "|u1", "fortran_order": False}, 0
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("patterns.npy", "w", force_zip64=True) as file,
    ):
        shape = len(pictures), *np.asarray(Image.open(pictures[0])).shape
        np.lib.format.write_array_header_1_0(file, header | {"shape": shape})
        for frame in (np.asarray(Image.open(picture)) for picture in pictures):
            brightest = max(brightest, int(frame.max()))
            file.write(frame.tobytes())
    return brightest
