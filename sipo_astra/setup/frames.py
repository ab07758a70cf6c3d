"""How a job's printer shows patterns: where in its picture, and with which grey levels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..job.printer import Alignment, Playback, Printer
from ..job.settings import Job
from ..operators.optics import Optics
from ..physics.light.alignment import Placement
from ..physics.light.rounding import VIDEO_VALUES, light_of, playing_order, rounded


@dataclass(frozen=True)
class Screen:
    """What shows the patterns. Without a printer, the picture has the patterns' own pixels."""

    printer: Printer | None
    playback: Playback
    measured: Alignment


def placement_for(optics: Optics, rows: int, voxel_size: float | None, screen: Screen) -> Placement:
    printer, playback, measured = screen.printer, screen.playback, screen.measured
    beams, shape = optics.beams, (rows, optics.beams.columns)
    narrowing = beams.lens.narrowing if beams.lens else 1.0
    if printer is None:
        if voxel_size is None and (measured.axis_offset or measured.wobble):
            name = "axis_offset" if measured.axis_offset else "wobble"
            raise InputError(f"{name}: is in mm, so it needs a printer, or a target in mm")
        pixel, zoom, upright = beams.pitch * (voxel_size or 1.0) / narrowing, (1.0, 1.0), shape
    else:
        pixel, upright = printer.pixel_size, printer.upright
        voxel = (voxel_size or pixel) / pixel / narrowing
        zoom = voxel * (optics.rows.pitch if optics.rows else 1), voxel * beams.pitch
    if (swing := abs(measured.axis_offset) + measured.wobble) > upright[1] * pixel / 2:
        name = "wobble" if 2 * measured.wobble > swing else "axis_offset"
        raise InputError(f"{name}: is in mm, and {swing:g} mm lies beyond the picture's edge")
    return Placement(
        shape,
        zoom,
        upright,
        beams.runs_left,
        playback.offset if printer else (0, 0),
        measured.axis_offset / pixel,
        np.radians(measured.axis_tilt),
        measured.wobble / pixel,
        np.radians(measured.wobble_phase),
        None if measured.flat_field is None else np.array(measured.flat_field.table)[::-1],
    )


def levels_of(job: Job) -> Array:
    """The light that its printer's pixel values give, as shares of white."""
    is_video = job.printer and job.printer.player == "opencal"
    values = VIDEO_VALUES if is_video else np.linspace(0, 1, 256)
    return light_of(values, job.playback.gamma, job.black_level)


def rounded_rows(
    rows: Callable[[slice], Array], white: float, job: Job, whites: Array | None
) -> Callable[[slice], Array]:
    """(angle, row, column) patterns become the (row, angle, column) light of the job's frames."""
    levels = (levels_of(job) * white).astype(np.float32)

    def shown(chosen: slice) -> Array:
        patterns, white = rows(chosen), 1 if whites is None else whites[chosen]
        order = playing_order(len(patterns), job.playback.direction)
        light = np.empty((patterns.shape[1], len(order), patterns.shape[2]), np.float32)
        told = rounded((patterns[angle] / white for angle in order), levels)
        for angle, index in zip(order, told, strict=True):
            light[:, angle] = levels[index] * white
        return light

    return shown
