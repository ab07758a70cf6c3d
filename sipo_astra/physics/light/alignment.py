"""Where patterns land in the projector's picture, and what a printer's measured errors do there.

Lengths are in the projector's pixels. Seen along the light, x runs to the right and y upwards.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from ...arrays import Array
from ...arrays.grid import centres

_EXACT = 1e-6


@dataclass(frozen=True, eq=False)
class Placement:
    pattern_shape: tuple[int, int]
    zoom: tuple[float, float]  # a pattern's row and column
    upright: tuple[int, int]  # the picture's height and width
    runs_left: bool = False  # the patterns' columns do
    centre: tuple[int, int] = (0, 0)  # (x, y) of the patterns' centre, before any correction
    offset: float = 0.0
    tilt: float = 0.0  # radians
    wobble: float = 0.0
    phase: float = 0.0  # radians
    flat_field: Array | None = None  # the bottom row first

    @property
    def moves(self) -> bool:
        return bool(self.offset or self.tilt or self.wobble)

    @property
    def has_whole_rows(self) -> bool:
        return abs(self.zoom[0] - round(self.zoom[0])) < _EXACT

    @property
    def side(self) -> int:
        """The sign of x along the patterns' columns."""
        return -1 if self.runs_left else 1

    @property
    def margins(self) -> tuple[int, int]:
        """The rows and columns by which a corrected picture may reach further, to each side."""
        height, width = np.multiply(self.pattern_shape, self.zoom) * abs(self.tilt) / 2
        return ceil(width), ceil(abs(self.offset) + self.wobble + height)

    def shift(self, turns: Array | float) -> Array:
        """Where the vial's middle is, after this much of a turn."""
        return self.offset + self.wobble * np.sin(2 * np.pi * np.asarray(turns) + self.phase)

    def light_at(self, x: Array, y: Array) -> Array:
        """A white pixel's, at these distances from the patterns' centre."""
        x, y = np.broadcast_arrays(x + self.centre[0], y + self.centre[1])
        assert self.flat_field is not None
        from scipy import ndimage  # slow to import

        sides = zip((y, x), self.upright, self.flat_field.shape, strict=True)
        places = [(at / side + 0.5) * (nodes - 1) for at, side, nodes in sides]
        return ndimage.map_coordinates(self.flat_field, places, order=1, mode="nearest")

    @cached_property
    def whites(self) -> Array | None:
        """(row, column): the least light of the pixels that ever show it."""
        if self.flat_field is None:
            return None
        (rows, columns), (tall, wide) = self.pattern_shape, self.zoom
        x, y = (
            centres(columns) * wide * self.side,
            centres(rows)[:, None] * tall,
        )
        x, y = x + self.tilt * y + self.offset, y - self.tilt * x
        across, up = self.wobble + wide / 2 + self.moves, tall / 2 + self.moves
        steps = np.linspace(-across, across, 9)
        light = [self.light_at(x + side, y + end) for side in steps for end in (-up, up)]
        return np.min(light, axis=0).astype(np.float32)

    def white_for(self, patterns: Array) -> float:
        """What white must give where it is brightest, to show (angle, row, u) patterns."""
        return float((patterns.max(axis=0) / (1 if self.whites is None else self.whites)).max())

    @property
    def redrawing(self) -> Array:
        """As `resampling`, for a pattern's edges that fall within the picture's pixels."""
        sides = zip(self.pattern_shape, self.zoom, self.upright, strict=True)
        parts = ((centres(count + 1) * zoom + side / 2) % 1 for count, zoom, side in sides)
        along, across = (part * (1 - part) for part in parts)
        along *= not self.has_whole_rows and self.pattern_shape[0] > 1
        variances = np.array([[across.mean()] * 2, [along.min(), along.max()]])
        return np.where(variances > 1e3 * _EXACT, variances, 0)

    @property
    def resampling(self) -> Array:
        """The variance that moving the frames by parts of a pixel adds, across and along.

        Each is its least and its most over the picture, as a mean over the turn.
        """
        rows, columns = map(np.multiply, map(centres, self.pattern_shape), self.zoom)
        shifts = (
            self.shift(np.arange(360) / 360)[:, None] + self.tilt * rows,
            self.tilt * columns[None],
        )
        means = [np.mean(shift % 1 * (1 - shift % 1), axis=0) for shift in shifts]
        variances = np.array([[mean.min(), mean.max()] for mean in means])
        return np.where(variances > _EXACT, variances, 0)
