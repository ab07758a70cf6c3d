"""The canvas that patterns are shown on, and the light that its frames give."""

from collections.abc import Iterator

import numpy as np

from ..analysis.scoring import Shown
from ..arrays import Array
from ..model.frames import Screen, placement_for
from ..operators.optics import Optics
from ..outputs.canvas import Canvas, playing_order
from ..physics.light.rounding import light_of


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


def shown_by(frames: Iterator[Array], canvas: Canvas, optics: Optics, black: float) -> Shown:
    """The light of frames whose values run from 0 to 1, or over all of an integer type."""
    order = playing_order(len(optics.beams.angles_deg), canvas.playback.direction)
    patterns = np.zeros((len(order), canvas.pattern_shape[0], canvas.window_shape[1]), np.float32)
    for number, (angle, frame) in enumerate(zip(order, frames, strict=False)):
        values = canvas.cut(frame) / (np.iinfo(frame.dtype).max if frame.dtype.kind == "u" else 1)
        light = light_of(values, canvas.playback.gamma, black)
        patterns[angle] = canvas.pattern_rows(canvas.received(light, (number + 0.5) / len(order)))
    pitch = optics.beams.pitch / canvas.zoom[1]
    return Shown(patterns, optics.with_columns(patterns.shape[2], pitch))
