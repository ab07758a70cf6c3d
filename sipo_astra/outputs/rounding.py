"""Light to pixel values, without letting the rounding add up over a turn."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array


def light_of(values: Array, gamma: float, black: float) -> Array:
    """A projector's light as a share of white, from pixel values between 0 and 1."""
    return np.asarray(black + (1 - black) * values**gamma)


def rounded(windows: Iterable[Array], levels: Array) -> Iterator[Array]:
    """For each pixel an index into the rising `levels` of light.

    A pixel's error goes on to its next angle, whose ray passes through nearly the same voxels.
    A pixel that is meant to be dark stays dark.
    """
    carried: Array | float = 0.0
    midpoints = (levels[1:] + levels[:-1]) / 2
    for window in windows:
        wanted = np.maximum(window, levels[0]) + carried
        index = np.searchsorted(midpoints, wanted) * (window > levels[0])
        carried = wanted - levels[index]
        yield index
