"""How a job's printer shows patterns: where in its picture, and with which grey levels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..device.cpu import CpuBackend
from ..errors import InputError
from ..job.printer import Alignment, Playback, Printer
from ..job.settings import Job
from ..operators.optics import Optics
from ..physics.light.alignment import Placement
from ..physics.light.rounding import VIDEO_VALUES, Rounding, light_of, playing_order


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


@dataclass(frozen=True)
class Display:
    """The light that pixel values give, as shares of an undimmed white."""

    playback: Playback
    black: float
    player: str  # as in a printer's file

    @classmethod
    def of(cls, job: Job) -> "Display":
        return cls(job.playback, job.black_level, job.printer.player if job.printer else "any")

    def duty(self, brightness: float) -> float:
        """A DMD's driver dims the frames by their lit time, so they keep all their levels."""
        return brightness if self.player == "alp" or self.playback.bits == 1 else 1.0

    def levels(self, brightness: float) -> Array:
        """With 1 bit, they are the numbers of an angle's frames in which a pixel is on."""
        playback, duty = self.playback, self.duty(brightness)
        if playback.bits == 1:
            return light_of(np.linspace(0, duty, playback.sub_frames + 1), 1.0, self.black)
        values = VIDEO_VALUES if self.player == "opencal" else np.linspace(0, 1, 1 << playback.bits)
        return self.light(values, duty)

    def light(self, values: Array, duty: float) -> Array:
        return light_of(duty * values**self.playback.gamma, 1.0, self.black)


def rounded_rows(
    rows: Callable[[slice], Array],
    white: float,
    job: Job,
    whites: Array | None,
    host: CpuBackend,
    brightness: float = 1.0,
) -> Callable[[slice], Array]:
    """(angle, row, column) patterns become the (row, angle, column) light of the job's frames."""
    rounding = Rounding((Display.of(job).levels(brightness) * white).astype(np.float32))

    def shown(chosen: slice) -> Array:
        patterns = rows(chosen).transpose(1, 0, 2)
        order = playing_order(patterns.shape[1], job.playback.direction)
        light = np.empty(patterns.shape, np.float32)

        def show(row: int) -> None:
            light[row] = patterns[row] if whites is None else patterns[row] / whites[chosen][row]
            rounding.round_row(light[row], order)
            if whites is not None:
                light[row] *= whites[chosen][row]

        host.each(show, range(len(light)))
        return light

    return shown
