"""The canvas that patterns are shown on, and the light that its frames give."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..operators.optics import Optics
from ..physics.light.rounding import light_of, playing_order, rounded
from ..setup.frames import Screen, placement_for
from .canvas import Canvas
from .scoring import Shown


def canvas_for(
    optics: Optics, rows: int, voxel_size: float | None, screen: Screen, *, even: bool
) -> Canvas:
    """Without a printer, a frame is just large enough for the patterns."""
    placement = placement_for(optics, rows, voxel_size, screen)
    printer, playback = screen.printer, screen.playback
    if printer is None:
        sides = zip(placement.pattern_shape, playback.offset[::-1], placement.margins, strict=True)
        frame = [side + 2 * (abs(shift) + margin) for side, shift, margin in sides]
        height, width = (
            side + side % 2 * even for side in (frame[::-1] if playback.turn % 180 else frame)
        )
        return Canvas(placement, (height, width), playback)
    return Canvas(placement, (printer.height, printer.width), playback)


def one_turn(patterns: Array, canvas: Canvas, white: float, levels: Array) -> Iterator[Array]:
    """Each frame's window, as it is played: indices into the `levels` of light."""
    order = playing_order(len(patterns), canvas.playback.direction)
    windows = (
        canvas.corrected(canvas.window(patterns[angle] / white), (k + 0.5) / len(order))
        for k, angle in enumerate(order)
    )
    return rounded(windows, levels)


def shown_by(frames: Iterator[Array], canvas: Canvas, optics: Optics, black: float) -> Shown:
    """The light of frames whose values run from 0 to 1, or over all of an integer type."""

    def light(frame: Array) -> Array:
        values = canvas.cut(frame) / (np.iinfo(frame.dtype).max if frame.dtype.kind == "u" else 1)
        return light_of(values, canvas.playback.gamma, black)

    return light_in_vial(map(light, frames), canvas, optics)


def light_in_vial(windows: Iterator[Array], canvas: Canvas, optics: Optics) -> Shown:
    """On the printer's own pixels. Flat patterns, and those of `solve`, keep their rows."""
    order = playing_order(len(optics.beams.angles_deg), canvas.playback.direction)
    (rows, columns), zoom = canvas.window_shape, canvas.zoom[0]
    own_rows = canvas.square_pixels and canvas.pattern_shape[0] > 1
    shape = len(order), rows if own_rows else canvas.pattern_shape[0], columns
    patterns = np.zeros(shape, np.float32)
    for number, (angle, window) in enumerate(zip(order, windows, strict=False)):
        light = canvas.received(window, (number + 0.5) / len(order))
        patterns[angle] = light if own_rows else canvas.pattern_rows(light)
    if own_rows:
        pitch, offset = (optics.rows.pitch, optics.rows.offset) if optics.rows else (1.0, 0.0)
        optics = optics.with_rows(optics.slices, rows, pitch / zoom, offset * zoom)
    return Shown(patterns, optics.with_columns(columns, optics.beams.pitch / canvas.zoom[1]))
