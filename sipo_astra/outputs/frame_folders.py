"""The light of a folder of frames, as its playback.json plays them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ..arrays import Array
from ..errors import InputError
from ..files import read_text, reading
from ..formats.images import read_pictures
from ..formats.slice_folders import slice_files
from ..job.fields import Count, NotNegative, Positive
from ..job.printer import Playback
from ..operators.optics import Optics
from ..physics.light.helix import Helix
from ..printing.canvas import canvas_for
from ..printing.scoring import Shown
from ..printing.sequence import Rise, Turn
from ..setup.frames import Display, Screen
from ..setup.model import Model
from ..store.names import PLAYBACK
from .frame_files import shown_by
from .playback import part_height

_LARGEST_FILE = 256 << 20


class _Frame(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    file: str
    angle_deg: float
    height_mm: float = 0.0


class _Listing(BaseModel):
    """What the light depends on."""

    model_config = ConfigDict(allow_inf_nan=False)
    sequence: list[_Frame] = Field(min_length=1)
    sub_frames: Count = 1
    rise_mm_per_turn: NotNegative = 0.0
    turns_per_height: Count = 1
    duty_cycle: Positive = 1.0


def light_of_folder(folder: Path, model: Model) -> Shown:
    """On the job's printer; without one, a pixel is a pattern's."""
    job, target = model.inputs.job, model.inputs.target
    listing, playback = _listing(folder, job.printer or Playback())
    files, parts = [folder / frame.file for frame in listing.sequence], listing.sub_frames
    if len(files) % parts or any(file.parent != folder for file in files):
        raise InputError(
            f"{folder / PLAYBACK}: must name {parts} files for each angle, all in its folder"
        )
    places = np.array([(frame.angle_deg, frame.height_mm) for frame in listing.sequence])
    turned, heights = (
        places[::parts, 0] - places[0, 0],
        places[:, 1].reshape(-1, parts).mean(axis=1),
    )
    again = np.flatnonzero(np.abs((turned + 180) % 360 - 180) < 1e-4)  # where a turn begins
    count = int(again[1]) if len(again) > 1 and listing.rise_mm_per_turn else len(turned)
    optics = _turned_by(
        model.optics, turned[:count], playback.direction, (folder / PLAYBACK).exists()
    )
    shape, layers = read_pictures(files[0], []).brightness.shape[1:], target.shape[0]
    if job.printer is None:
        optics = optics.with_columns(shape[1], optics.beams.pitch)
        if shape[0] != (optics.rows.count if optics.rows else layers):
            optics = optics.with_rows(layers, shape[0], optics.rows.pitch if optics.rows else 1.0)
    rows, screen = (
        optics.rows.count if optics.rows else layers,
        Screen(job.printer, playback, measured=job),
    )
    canvas = canvas_for(optics, rows, target.voxel_size, screen, even=False)
    canvas = replace(canvas, square_pixels=job.formulation == "surface" and bool(job.printer))
    sequence = Turn(
        canvas if job.printer else replace(canvas, frame_shape=(shape[0], shape[1])), optics
    )
    if listing.rise_mm_per_turn:
        if not model.inputs.helix:
            raise InputError(
                f"{folder}: holds a helix; give --against its result, whose printer has the lift"
            )
        pixel = (optics.rows.pitch if optics.rows else 1) * model.inputs.size / canvas.zoom[0]
        frames_a_row = max(1, round(count * pixel / listing.rise_mm_per_turn))
        helix = Helix(count, listing.turns_per_height, frames_a_row, model.inputs.helix.fades)
        heights = (heights + part_height(model.inputs, sequence, pixel)) / pixel
        # The file's heights are rounded, and which rows are lit must not turn on that.
        heights = np.rint(heights * 2 * frames_a_row) / (2 * frames_a_row)
        sequence = replace(
            Rise.of(sequence, helix, job.black_level, np.ones(rows)), frame_heights=heights
        )

    def frame(file: Path) -> Array:
        values, (height, width) = (
            read_pictures(file, []).brightness[0, ::-1],
            sequence.canvas.frame_shape,
        )
        if values.shape != (height, width):
            raise InputError(
                f"{file}: is {values.shape[1]} x {values.shape[0]}; expected {width} x {height}"
            )
        return values

    return shown_by(
        map(frame, files), sequence, Display(playback, job.black_level, "any"), listing.duty_cycle
    )


def _listing(folder: Path, playback: Playback) -> tuple[_Listing, Playback]:
    """Without the file, the pictures are one even turn, in the order of their numbers."""
    if (path := folder / PLAYBACK).exists():
        with reading(path, "a list of frames"):
            table = json.loads(read_text(path, "a list of frames", _LARGEST_FILE))
            listing = _Listing.model_validate(table)
        told = {
            name: table[name] for name in ("direction", "gamma", "mirror", "turn") if name in table
        }
        playback = playback.model_copy(
            update=Playback.checked(told, path).model_dump(include=set(told))
        )
    else:
        notes: list[str] = []
        files = slice_files(folder, notes)
        if gaps := [note for note in notes if "missing" in note]:
            raise InputError(
                f"{gaps[0].split(', and the gap')[0]}, so the frames' angles are not known"
            )
        listing = _Listing(
            sequence=[
                _Frame(file=file.name, angle_deg=360 * k / len(files))
                for k, file in enumerate(files)
            ]
        )
    return listing, playback.model_copy(update={"bits": 1, "sub_frames": listing.sub_frames})


def _turned_by(optics: Optics, turned: Array, direction: str, is_stated: bool) -> Optics:
    """With the angles of frames that come after the vial has turned by these degrees."""
    beams = optics.beams
    if len(turned) == len(beams.angles_deg) and not is_stated:
        return optics
    if len(beams.offsets) not in (1, len(turned)):
        raise InputError(f"patterns: there are {len(turned)}, which does not match their offsets")
    angles = turned if direction == "cw" else -np.roll(turned[::-1], 1)
    return replace(
        optics, beams=replace(beams, angles_deg=beams.angles_deg[0] + angles.round(4) % 360)
    )
