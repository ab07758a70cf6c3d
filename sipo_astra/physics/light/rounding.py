"""Light to pixel values, without letting the rounding add up over a turn."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...device.compiling import kernel

# Video runs from luma 16 to 235. These are the pixel values that a player shows for them.
VIDEO_VALUES = np.rint(np.arange(220) * 255 / 219) / 255
_TABLE = 1 << 16


def light_of(values: Array, gamma: float, black: float) -> Array:
    """A projector's light as a share of white, from pixel values between 0 and 1."""
    return np.asarray(black + (1 - black) * values**gamma)


def playing_order(count: int, direction: str) -> Array:
    """The angle that each frame shows. Angles rise as a vial turns clockwise, seen from above."""
    return np.arange(count) if direction == "cw" else -np.arange(count) % count


class Rounding:
    """To the nearest of some rising levels of light, for frames in the order of their showing.

    A pixel's error goes on to its next angle, whose ray passes through nearly the same voxels.
    A pixel that is meant to be dark stays dark.
    """

    def __init__(self, levels: Array) -> None:
        step = float(levels[-1] - levels[0]) / (len(levels) - 1)
        even = step > 0 and np.abs(np.diff(levels) - step).max() < 1e-3 * step
        # Uneven levels are looked up in finer, even ones. That is ten times as fast as a search.
        count = len(levels) if even else max(_TABLE, 16 * len(levels))
        fine = np.linspace(levels[0], levels[-1], count)
        table = np.searchsorted((levels[1:] + levels[:-1]) / 2, fine).astype(np.int32)
        self._levels = levels, table, levels.dtype.type(max(fine[1] - fine[0], 1e-30))

    def indices(self, windows: Iterable[Array]) -> Iterator[Array]:
        """Each pixel's level."""
        levels, carried = self._levels[0], None
        for window in windows:
            carried = np.zeros(window.size, levels.dtype) if carried is None else carried
            found = np.empty(window.shape, np.int32)
            _round(window.astype(levels.dtype).ravel(), carried, *self._levels, found.reshape(-1))
            yield found

    def round_row(self, frames: Array, order: Array) -> None:
        """In place, for one row's (angle, column) light."""
        rooms = np.zeros(frames.shape[1], frames.dtype), np.empty(frames.shape[1], np.int32)
        _round_in_order(frames, order, *rooms, *self._levels)


@kernel(nogil=True, error_model="numpy", _nrt=False)
def _round(
    light: Array, carried: Array, levels: Array, table: Array, step: Any, indices: Array
) -> None:
    dark, last = levels[0], len(table) - 1
    for i in range(len(light)):
        wanted = max(light[i], dark) + carried[i]
        fine = int(min(max((wanted - dark) / step + np.float32(0.5), 0), last))
        indices[i] = table[fine] if light[i] > dark else 0
        carried[i] = wanted - levels[indices[i]]


@kernel(nogil=True, error_model="numpy", _nrt=False)
def _round_in_order(
    frames: Array,
    order: Array,
    carried: Array,
    indices: Array,
    levels: Array,
    table: Array,
    step: Any,
) -> None:
    for angle in order:
        _round(frames[angle], carried, levels, table, step, indices)
        for i in range(len(indices)):
            frames[angle, i] = levels[indices[i]]
