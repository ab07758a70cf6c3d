"""A slice's patterns as the frames that a printer plays: on its pixels, and in its grey levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..job.printer import Printer
from ..setup.conditions import Conditions
from ..setup.frames import Display, Screen, rounded_rows
from ..setup.inputs import Inputs
from ..setup.model import Model
from ..setup.picture import helix_for
from .canvas import canvas_for
from .curing import Rows
from .exposure_plan import Frames
from .frame_order import FrameOrder, Order, WholeTurns
from .sequence import Rise, Turn
from .simulated import Simulated

Patterns = Callable[[slice], Array]  # the (angle, row, column) light of some rows
# Pixels to a pattern's. The patterns then give the same ripple within a turn, in far less time.
_FAR_FINER = 1.9


@dataclass(frozen=True, eq=False)
class PatternFrames:
    """Frames whose pixels are the patterns' own."""

    model: Model
    patterns: Patterns
    peak: float
    known: Simulated | None = None

    def light(self, brightness: float, turns: int) -> tuple[Conditions, Rows]:
        inputs, white = self.model.inputs, self.peak / brightness
        rows = rounded_rows(
            self.patterns, white, inputs.job, inputs.placement.whites, self.model.host, brightness
        )
        return self.model.conditions, rows

    def order(self, simulated: Simulated, direction: str) -> Order:
        return FrameOrder.of(simulated, direction)

    def whole_print(self, turns: int) -> dict[str, float]:
        return {}


@dataclass(frozen=True, eq=False)
class CanvasFrames:
    """Frames that are drawn anew on a printer's pixels, or corrected for its errors."""

    model: Model
    patterns: Array
    turn: Turn
    display: Display
    known: Simulated | None = None

    @cached_property
    def peak(self) -> float:
        return self.turn.canvas.placement.white_for(self.patterns)

    def sequence(self, turns: int) -> Turn:
        """For a print in which each height is lit for these turns."""
        return self.turn

    def light(self, brightness: float, turns: int) -> tuple[Conditions, Rows]:
        white, levels = self.peak / brightness, self.display.levels(brightness)
        sequence = self.sequence(turns)
        shown = sequence.light(levels[k] for k in sequence.windows(self.patterns, white, levels))
        return shown.within(self.model.conditions_for_frames, white)

    def order(self, simulated: Simulated, direction: str) -> Order:
        canvas = self.turn.canvas
        is_finer = canvas.placement.has_whole_rows and min(canvas.zoom) >= _FAR_FINER
        if canvas.square_pixels and is_finer:
            curing = replace(
                simulated.curing,
                printers=self.model.conditions.printers,
                rows=lambda chosen: self.patterns[:, chosen].swapaxes(0, 1),
            )
            simulated = replace(simulated, curing=curing)
        return FrameOrder.of(simulated, direction)

    def whole_print(self, turns: int) -> dict[str, float]:
        return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class HelixFrames(CanvasFrames):
    printer: Printer

    def sequence(self, turns: int) -> Rise:
        inputs = self.model.inputs
        helix = helix_for(inputs.job, inputs.target, self.printer, turns)
        lit = self.patterns.max(axis=(0, 2)) > self.patterns.min()
        return Rise.of(self.turn, helix, self.display.black, lit)

    def order(self, simulated: Simulated, direction: str) -> Order:
        return WholeTurns(simulated)

    def whole_print(self, turns: int) -> dict[str, float]:
        rise = self.sequence(turns)
        total = len(rise.heights) / rise.helix.angles
        return {
            "total_turns": total,
            "total_seconds": total * self.turn.canvas.playback.turn_seconds,
            "rise_mm_per_turn": rise.helix.rise * self.printer.pixel_size,
        }


def frames_on(
    model: Model, patterns: Array, turn: Turn, display: Display, printer: Printer | None
) -> CanvasFrames:
    """A printer with no lift gets a tall part's frames whole, if they fit."""
    if model.inputs.helix and printer and printer.max_rise:
        return HelixFrames(model, patterns, turn, display, printer=printer)
    return CanvasFrames(model, patterns, turn, display)


def pixels_are_the_printers(inputs: Inputs) -> bool:
    """Whether the job's printer shows each of the patterns' pixels as one of its own."""
    placement = inputs.placement
    is_aligned = not (placement.upright[1] - placement.pattern_shape[1]) % 2
    is_same = (
        np.allclose(placement.zoom, 1) and is_aligned and not (placement.moves or inputs.helix)
    )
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
    turn = Turn(replace(canvas, square_pixels=True), inputs.optics)
    return frames_on(model, patterns(slice(None)), turn, Display.of(job), job.printer)
