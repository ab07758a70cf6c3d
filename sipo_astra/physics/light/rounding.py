"""Light to pixel values, without letting the rounding add up over a turn."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...arrays import Array

# Video runs from luma 16 to 235. These are the pixel values that a player shows for them.
VIDEO_VALUES = np.rint(np.arange(220) * 255 / 219) / 255
_TABLE = 1 << 16


def light_of(values: Array, gamma: float, black: float) -> Array:
    """A projector's light as a share of white, from pixel values between 0 and 1."""
    return np.asarray(black + (1 - black) * values**gamma)


def playing_order(count: int, direction: str) -> Array:
    """The angle that each frame shows. Angles rise as a vial turns clockwise, seen from above."""
    return np.arange(count) if direction == "cw" else -np.arange(count) % count


def rounded(windows: Iterable[Array], levels: Array) -> Iterator[Array]:
    """For each pixel an index into the rising `levels` of light.

    A pixel's error goes on to its next angle, whose ray passes through nearly the same voxels.
    A pixel that is meant to be dark stays dark.
    """
    carried: Array | float = 0.0
    midpoints = (levels[1:] + levels[:-1]) / 2
    step = float(levels[-1] - levels[0]) / (len(levels) - 1)
    even = step > 0 and np.abs(np.diff(levels) - step).max() < 1e-3 * step
    # Uneven levels are looked up in finer, even ones. That is ten times as fast as a search.
    count = len(levels) if even else max(_TABLE, 16 * len(levels))
    fine = np.linspace(levels[0], levels[-1], count)
    table, step = np.searchsorted(midpoints, fine), max(float(fine[1] - fine[0]), 1e-30)
    for window in windows:
        wanted = np.maximum(window, levels[0]) + carried
        index = table.take(((wanted - levels[0]) / step + 0.5).astype(np.intp), mode="clip")
        index *= window > levels[0]
        carried = wanted - levels[index]
        yield index
