"""The dose along z: pattern rows become levels, and a point reads four of those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from . import splines
from .scenarios import RealOptics, footprint

_WIDEST_IN_FOUR_ROWS = 0.55  # sigma, in rows: under 0.1% of a row's light falls further off
_SPACING = 1.1  # of the levels, in sigmas of a row's light
_MOST_IN_TAPS = 0.25  # the extra variance, in levels, that four taps can stand for


@dataclass(frozen=True, eq=False)
class Heights:
    first: float  # the height of level 0
    spacing: float
    count: int
    mix: Array  # (copy * level, row). Blurs that differ widely each have a copy of the levels.
    taps: Array  # (channel, fraction, 4)
    starts: Array  # (channel,) where each channel's copy begins

    @property
    def of_levels(self) -> Array:
        return self.first + np.arange(len(self.mix)) % self.count * self.spacing

    def locate(self, z: Array) -> tuple[Array, Array]:
        return splines.locate(((z - self.first) / self.spacing).clip(1, self.count - 2.001))


def heights_for(real: RealOptics, blurs: Sequence[float], span: tuple[float, float]) -> Heights:
    """For points between the heights of `span`, and channels with these lens blurs."""
    pitch, sigmas = real.row_pitch, np.hypot(blurs, real.diffusion[1])
    same = np.zeros(len(sigmas), np.int64)
    if real.slices == real.rows == 1:  # an extrusion
        taps = np.zeros((len(sigmas), splines.FRACTIONS, 4))
        taps[..., 0] = 1
        return Heights(-1.5, 1.0, 4, np.eye(4, 1), taps, same)
    on_rows = sigmas.max() <= _WIDEST_IN_FOUR_ROWS * pitch
    spacing = pitch if on_rows else _SPACING * real.sharpest[1]
    low, high = np.floor((np.array(span) - real.row_heights[0]) / spacing).astype(int)
    first, count = real.row_heights[0] + (low - 1) * spacing, high - low + 4
    if on_rows:  # the levels are the rows themselves, and the taps their exact footprint
        taps = np.stack([footprint(splines.TAP_DISTANCES, 1.0, s / pitch) for s in sigmas])
        mix = np.eye(count, real.rows, low - 1)
        return Heights(first, spacing, count, mix, taps / taps.sum(axis=2, keepdims=True), same)
    margin = splines.PREFILTER_REACH
    distance = first + np.arange(-margin, count + margin)[:, None] * spacing - real.row_heights
    extra = (sigmas**2 - sigmas.min() ** 2) / spacing**2
    bases, copy = np.array([sigmas.min()]), same
    if extra.max() > _MOST_IN_TAPS:
        (bases, copy), extra = np.unique(sigmas, return_inverse=True), 0 * extra
    mix = np.vstack([splines.prefilter(count) @ footprint(distance, pitch, s) for s in bases])
    mix[np.abs(mix) < 2e-4 * mix.max()] = 0
    taps = np.stack([splines.b_spline(variance / 2) for variance in extra])
    return Heights(first, spacing, count, mix, taps, copy * count)
