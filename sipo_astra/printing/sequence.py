"""The frames in the order in which they are played, and the light that they add up to."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..arrays.grid import centres
from ..operators.optics import Optics
from ..physics.light.helix import Helix
from ..physics.light.rounding import Rounding, playing_order
from ..progress import tracked
from .canvas import Canvas
from .scoring import Shown


@dataclass(frozen=True, eq=False)
class Turn:
    """A frame for each angle, which are played again in every turn."""

    canvas: Canvas
    optics: Optics

    @property
    def heights(self) -> Array:
        """For each frame: the canvas's middle over the patterns', in the projector's rows."""
        return np.zeros(len(self.optics.beams.angles_deg))

    @property
    def angles(self) -> Array:
        """The pattern that each frame shows."""
        order = playing_order(len(self.optics.beams.angles_deg), self.canvas.playback.direction)
        return np.resize(order, len(self.heights))

    def _turned(self, frame: int) -> float:
        return (frame + 0.5) / len(self.optics.beams.angles_deg)

    def windows(self, patterns: Array, white: float, levels: Array) -> Iterator[Array]:
        """Each frame's window, as indices into the `levels` of light."""
        drawn = enumerate(
            tracked("drawing the frames", self._drawn(patterns, white), len(self.heights))
        )
        return Rounding(levels).indices(
            self.canvas.corrected(light, self._turned(k)) for k, light in drawn
        )

    def _drawn(self, patterns: Array, white: float) -> Iterator[Array]:
        return (self.canvas.window(patterns[angle] / white) for angle in self.angles)

    def light(self, windows: Iterable[Array]) -> Shown:
        """On the printer's own pixels. Flat patterns, and those of `solve`, keep their rows."""
        canvas, angles = self.canvas, self.angles
        keeps_rows = not canvas.square_pixels or canvas.pattern_shape[0] == 1
        rows = (canvas.pattern_shape if keeps_rows else canvas.window_shape)[0]
        patterns = np.zeros((len(angles), rows, canvas.window_shape[1]), np.float32)
        for frame, (angle, window) in enumerate(zip(angles, windows, strict=False)):
            light = canvas.received(window, self._turned(frame))
            patterns[angle] = canvas.pattern_rows(light) if keeps_rows else light
        return self._shown(patterns, None if keeps_rows else canvas.zoom[0], canvas.row_shift)

    def _shown(self, patterns: Array, row_zoom: float | None, shift: float) -> Shown:
        """The part lies where its rows do, which have moved up by `shift` of these rows."""
        optics, (_, rows, columns) = self.optics, patterns.shape
        if row_zoom:
            pitch, offset = (optics.rows.pitch, optics.rows.offset) if optics.rows else (1.0, 0.0)
            offset = offset * row_zoom + shift
            optics = optics.with_rows(optics.slices, rows, pitch / row_zoom, offset)
        pitch = optics.beams.pitch / self.canvas.zoom[1]
        return Shown(patterns, optics.with_columns(columns, pitch))

    def check_fits(self, patterns: Array, pixel_size: float | None) -> None:
        self.canvas.check_fits(patterns.max(axis=0) > patterns.min(), pixel_size)


@dataclass(frozen=True, eq=False)
class Rise(Turn):
    """A helix, which is played once. Its canvas has the printer's rows, and only the lit ones."""

    whole: Canvas  # as if the picture were tall enough
    helix: Helix
    black: float
    frame_heights: Array

    @classmethod
    def of(cls, turn: Turn, helix: Helix, black: float, lit: Array) -> "Rise":
        """Over the patterns' rows that are `lit`."""
        whole, optics, placement = turn.canvas, turn.optics, turn.canvas.placement
        rows = int(helix.lit_rows) + 3
        rows -= (rows - placement.upright[0]) % 2 * (1 if rows > placement.upright[0] else -1)
        placement = replace(
            placement, pattern_shape=(rows, whole.pattern_shape[1]), zoom=(1.0, whole.zoom[1])
        )
        if lens := optics.beams.lens:
            row = (optics.rows.pitch if optics.rows else 1) / whole.zoom[0]
            lens = replace(lens, sweep=helix.sweep * row)
            optics = replace(optics, beams=replace(optics.beams, lens=lens))
        used = np.flatnonzero(whole.printer_rows(lit[:, None] * 1.0, slice(None)))
        heights = helix.heights(centres(whole.window_shape[0])[used[-1]], int(np.ptp(used)) + 1)
        return cls(replace(whole, placement=placement), optics, whole, helix, black, heights)

    @property
    def heights(self) -> Array:
        return self.frame_heights

    @property
    def _least(self) -> float:
        """What a height gets from black pixels alone, over its lit time."""
        return self.black * self.helix.passing_black(self.canvas.placement.upright[0])

    def _rows(self, height: float, rows: int) -> tuple[slice, slice, float]:
        """The lit ones: in the whole window, and among `rows` about the picture's middle.
        And the part of a row by which the second lie too high.
        """
        count, half = self.whole.window_shape[0], self.helix.lit_rows / 2
        middle = height + (count - 1) / 2 + 1e-6
        first = round(middle - (rows - 1) / 2)
        ends = np.ceil([middle - half, middle + half]).clip(first, first + rows).clip(0, count)
        low, high = ends.astype(int).tolist()
        over = (middle - (rows - 1) / 2 - first) * self.helix.interpolates
        return slice(low, high), slice(low - first, high - first), over

    def _drawn(self, patterns: Array, white: float) -> Iterator[Array]:
        for angle, height in zip(self.angles, self.heights, strict=True):
            strip = np.zeros(self.canvas.pattern_shape)
            source, sink, over = self._rows(height, len(strip))
            shares = self.helix.shares(centres(self.whole.window_shape[0])[source] - height)
            light = self.whole.printer_rows(patterns[angle], source) / white
            strip[sink] = (light - self._least) * shares[:, None]
            if over:
                strip = ndimage.shift(strip, (-over, 0), order=1, mode="grid-constant")
            yield self.canvas.window(strip) + self.black

    def light(self, windows: Iterable[Array]) -> Shown:
        """Frames that fall between the rows are added up on finer ones."""
        finer, count = self.helix.finer, self.whole.window_shape[0]
        rows, columns = self.canvas.window_shape
        # With a window's height to spare at each end.
        patterns = np.zeros((self.helix.angles, finer * (count + 2 * rows) + 1, columns), "f")
        played = zip(self.angles, self.heights, windows, strict=False)
        for frame, (angle, height, window) in enumerate(played):
            light = self.canvas.received(window - self.black, self._turned(frame)).repeat(finer, 0)
            start = finer * (height + (count + rows) / 2) + 1e-6
            first, part = divmod(start, 1) if self.helix.interpolates else (round(start), 0.0)
            if 0 <= (first := int(first)) <= finer * (count + rows):
                patterns[angle, first : first + len(light)] += light * (1 - part)
                patterns[angle, first + 1 : first + 1 + len(light)] += light * part
        patterns = patterns[:, finer * rows : finer * (rows + count)]
        patterns /= self.helix.turns
        patterns += self._least
        return self._shown(patterns, finer * self.whole.zoom[0], finer * self.whole.row_shift)

    def check_fits(self, patterns: Array, pixel_size: float | None) -> None:
        columns = patterns.max(axis=(0, 1)) > patterns.min()
        self.canvas.check_fits(np.broadcast_to(columns, self.canvas.pattern_shape), pixel_size)
