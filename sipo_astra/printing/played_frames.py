"""A slice's patterns as the frames that a printer plays: on its pixels, and in its grey levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..operators.optics import Optics
from ..setup.conditions import Conditions
from ..setup.frames import Screen, levels_of, rounded_rows
from ..setup.inputs import Inputs
from ..setup.model import Model
from .canvas import Canvas
from .curing import Rows
from .exposure_plan import Frames
from .frames import canvas_for, light_in_vial, one_turn
from .simulated import Simulated

Patterns = Callable[[slice], Array]  # the (angle, row, column) light of some rows


@dataclass(frozen=True, eq=False)
class PatternFrames:
    """Frames whose pixels are the patterns' own."""

    model: Model
    patterns: Patterns
    peak: float
    known: Simulated | None = None

    def light(self, brightness: float) -> tuple[Conditions, Rows]:
        inputs, white = self.model.inputs, self.peak / brightness
        rows = rounded_rows(self.patterns, white, inputs.job, inputs.placement.whites)
        return self.model.conditions, rows


@dataclass(frozen=True, eq=False)
class CanvasFrames:
    """Frames that are drawn anew on a printer's pixels, or corrected for its errors."""

    model: Model
    patterns: Array
    optics: Optics
    canvas: Canvas
    levels: Array
    known: Simulated | None = None

    @cached_property
    def peak(self) -> float:
        return self.canvas.placement.white_for(self.patterns)

    def light(self, brightness: float) -> tuple[Conditions, Rows]:
        white = self.peak / brightness
        windows = (
            self.levels[indices]
            for indices in one_turn(self.patterns, self.canvas, white, self.levels)
        )
        shown = light_in_vial(windows, self.canvas, self.optics)
        return shown.within(self.model.conditions_for_frames, white)


def pixels_are_the_printers(inputs: Inputs) -> bool:
    """Whether the job's printer shows each of the patterns' pixels as one of its own."""
    placement = inputs.placement
    is_aligned = not (placement.upright[1] - placement.pattern_shape[1]) % 2
    is_same = np.allclose(placement.zoom, 1) and is_aligned and not placement.moves
    return bool(is_same or not inputs.job.printer)


def frames_for_printer(
    model: Model, patterns: Patterns, peak: float, known: Simulated | None
) -> Frames:
    """For the job's own printer. `known` is the print of the patterns, if one is at hand."""
    inputs, job, rows = model.inputs, model.inputs.job, model.inputs.placement.pattern_shape[0]
    if pixels_are_the_printers(inputs):
        return PatternFrames(model, patterns, peak, known)
    screen = Screen(job.printer, job.playback, measured=job)
    canvas = canvas_for(inputs.optics, rows, inputs.target.voxel_size, screen, even=False)
    canvas = replace(canvas, square_pixels=True)
    return CanvasFrames(model, patterns(slice(None)), inputs.optics, canvas, levels_of(job))
