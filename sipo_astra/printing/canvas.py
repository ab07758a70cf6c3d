"""Put patterns on the projector's canvas at true scale, and read them back from it."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy import ndimage, sparse

from ..arrays import Array
from ..arrays.grid import centres
from ..arrays.runs import span_of
from ..errors import InputError
from ..job.printer import Playback
from ..operators.optics import Optics
from ..physics.light.alignment import Placement
from ..setup.frames import Screen, placement_for


@dataclass(frozen=True)
class Canvas:
    """Only a window of the frame is ever lit. Windows are (row, column), z up with the index."""

    placement: Placement
    frame_shape: tuple[int, int]  # (height, width), as it is saved
    playback: Playback
    square_pixels: bool = False  # the patterns' pixels are boxes, not points to interpolate

    @property
    def pattern_shape(self) -> tuple[int, int]:
        return self.placement.pattern_shape

    @property
    def zoom(self) -> tuple[float, float]:
        return self.placement.zoom

    @cached_property
    def _upright(self) -> tuple[int, int]:
        height, width = self.frame_shape
        return (width, height) if self.playback.turn % 180 else (height, width)

    @cached_property
    def window_shape(self) -> tuple[int, int]:
        """Centred on the same point as the frame."""
        sides = zip(self.pattern_shape, self.zoom, self.placement.margins, strict=True)
        rows, columns = (ceil((count + 1) * zoom) + 1 + 2 * more for count, zoom, more in sides)
        return rows + (rows - self._upright[0]) % 2, columns + (columns - self._upright[1]) % 2

    @property
    def row_shift(self) -> float:
        """In pixels. Rows of whole pixels move down by half of one, where that keeps them sharp."""
        spare = self.window_shape[0] - self.pattern_shape[0] * round(self.zoom[0])
        return -(spare % 2) / 2 if self.placement.has_whole_rows else 0.0

    @cached_property
    def _rows(self) -> sparse.csr_array:
        """Unless they are boxes, a pixel shows the row that it lies in, or a mean of finer ones."""
        distance, zoom = self._distances(0) - self.row_shift, self.zoom[0]
        if self.square_pixels and self.pattern_shape[0] > 1:
            return _as_means(_overlaps(distance, zoom))
        half = max(1.0, zoom) / 2
        return _as_means((distance + 1e-6 >= -half) & (distance + 1e-6 < half))

    @cached_property
    def _columns(self) -> sparse.csr_array:
        """Unless they are boxes, linear interpolation; an average where patterns are finer."""
        distance, zoom = self._distances(1), self.zoom[1]
        if self.square_pixels:
            return _as_means(_overlaps(distance, zoom))
        return _as_means(1 - np.abs(distance) / max(1.0, zoom))

    def _distances(self, axis: int) -> Array:
        """(the window's pixel, the pattern's)."""
        places = centres(self.pattern_shape[axis]) * self.zoom[axis]
        return centres(self.window_shape[axis])[:, None] - places

    def window(self, pattern: Array) -> Array:
        return np.asarray((self._columns @ (self._rows @ pattern).T).T)

    def printer_rows(self, pattern: Array, rows: slice) -> Array:
        """Some rows of its window, still in the pattern's columns."""
        return np.asarray(self._rows[rows] @ pattern)

    @cached_property
    def whites(self) -> Array:
        """The light of each of the window's pixels, when it is white."""
        y, x = map(centres, self.window_shape)
        return self.placement.light_at(x * self.placement.side, y[:, None])

    def _turning(self, turns: float) -> tuple[Array, Array]:
        """The matrix and offset that take a place in the window to its corrected one."""
        tilt, middle = (
            self.placement.tilt * self.placement.side,
            (np.array(self.window_shape) - 1) / 2,
        )
        matrix = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])
        return matrix, middle - matrix @ middle + [
            0,
            self.placement.shift(turns) * self.placement.side,
        ]

    def corrected(self, window: Array, turns: float) -> Array:
        """What the pixels must be told, `turns` after the start, for the vial to get this light."""
        if self.placement.moves:  # linear interpolation keeps the light between dark and white
            matrix, offset = self._turning(turns)
            window = ndimage.affine_transform(window, matrix.T, -matrix.T @ offset, order=1)
        return window if self.placement.flat_field is None else window / self.whites

    def received(self, window: Array, turns: float) -> Array:
        """The reverse. A high order adds little more blur, which the vial would not see."""
        light = window if self.placement.flat_field is None else window * self.whites
        if not self.placement.moves:
            return light
        return ndimage.affine_transform(light, *self._turning(turns), order=5, mode="nearest")

    def pattern_rows(self, window: Array) -> Array:
        """Back to the patterns' rows, still in the projector's columns."""
        return np.asarray(self._rows.T @ window / np.maximum(self._rows.sum(axis=0), 1e-9)[:, None])

    def check_fits(self, lit: Array, pixel_size: float | None) -> None:
        """`lit` marks the pattern pixels that are ever on."""
        still, ends = (
            self.window(lit.astype(float)),
            np.array([0.25, 0.75]) - self.placement.phase / (2 * np.pi),
        )
        window = np.sum([self.corrected(still, turns) for turns in ends], axis=0) > 1e-9
        if self.cut(self.paste(window)).sum() < window.sum():
            rows, columns = (np.ptp(np.flatnonzero(window.any(axis=axis))) + 1 for axis in (1, 0))
            size = (
                f" ({columns * pixel_size:.3g} x {rows * pixel_size:.3g} mm)" if pixel_size else ""
            )
            raise InputError(
                f"export: the patterns take {columns} x {rows} pixels{size}, "
                "and do not fit the frame "
                f"of {self._upright[1]} x {self._upright[0]} at this offset; "
                "solve with --printer and --fit"
            )

    @cached_property
    def _overlap(self) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        in_frame, in_window = [], []
        for frame, window, shift in zip(
            self._upright, self.window_shape, self.playback.offset[::-1], strict=True
        ):
            start = (frame - window) // 2 + shift
            low = min(max(start, 0), frame)
            high = max(min(start + window, frame), low)
            in_frame.append(slice(low, high))
            in_window.append(slice(low - start, high - start) if high > low else slice(0, 0))
        return tuple(in_frame), tuple(in_window)

    def paste(self, window: Array, dark: int = 0) -> Array:
        """The whole frame, with its top row first."""
        frame = np.full(self._upright, dark, window.dtype)
        frame[self._overlap[0]] = window[:, :: self.placement.side][self._overlap[1]]
        return np.ascontiguousarray(self._as_saved(frame))

    def visible(self, window: Array) -> Array:
        """The part of the frame that `paste` fills."""
        return self._as_saved(window[:, :: self.placement.side][self._overlap[1]])

    @property
    def corner(self) -> tuple[int, int]:
        """The frame's row and column at which that begins."""
        filled = self.paste(np.ones(self.window_shape, bool))
        return span_of(filled.any(axis=1)).start, span_of(filled.any(axis=0)).start

    def _as_saved(self, upright: Array) -> Array:
        picture = upright[::-1, ::-1] if self.playback.mirror else upright[::-1]
        return np.rot90(picture, int(self.playback.turn // 90))

    def cut(self, frame: Array) -> Array:
        """The reverse of `paste`."""
        frame = np.rot90(frame, -int(self.playback.turn // 90))
        frame = frame[::-1, ::-1] if self.playback.mirror else frame[::-1]
        window = np.zeros(self.window_shape, frame.dtype)
        window[self._overlap[1]] = frame[self._overlap[0]]
        return window[:, :: self.placement.side]


def _overlaps(distances: Array, width: float) -> Array:
    """Of a pixel with a box of this width."""
    return ((1 + width) / 2 - np.abs(distances)).clip(0, min(1.0, width))


def _as_means(weights: Array) -> sparse.csr_array:
    weights = np.where(weights < 1e-6, 0.0, weights)
    return sparse.csr_array(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1))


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
