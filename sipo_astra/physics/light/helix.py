"""A vial that rises as it turns. Lengths are in the projector's rows.

The picture steps down the patterns by a row every few frames, while the vial rises evenly. So a
row's light is smeared over just one row, and every row is lit for the same whole turns. If those
steps are few in a turn, whole sides of the part would lie too high or too low. The frames are then
moved between the rows instead, which blurs them a little more.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ...arrays import Array

_FEW_STEPS = 32


@dataclass(frozen=True)
class Helix:
    angles: int
    turns: int  # for which each height is lit
    frames_a_row: int
    # Whether a row fades in over one turn, and out over another. Rays that slope then slope up as
    # much as down from every side, so they leave no seam.
    fades: bool = False

    @classmethod
    def fastest(
        cls, angles: int, turns: int, rows: float, most_rise: float, fades: bool
    ) -> "Helix":
        """With at most these `rows` lit at once, and this rise in a turn."""
        rise = min((rows - 1) / (turns + fades), most_rise)
        return cls(angles, turns, ceil(angles / rise - 1e-9), fades)

    @property
    def rise(self) -> float:
        """In a turn."""
        return self.angles / self.frames_a_row

    @property
    def lit_rows(self) -> float:
        return (self.turns + self.fades) * self.rise

    @property
    def sweep(self) -> float:
        """The height of an evenly lit band with the same variance."""
        return float(np.hypot(self.turns, self.fades) * self.rise)

    def shares(self, heights: Array) -> Array:
        """Of its light, for a lit row at each of these heights in the picture."""
        ramp = ((self.lit_rows / 2 - np.abs(heights)) / self.rise).clip(0, 1)
        return ramp if self.fades else np.ones_like(ramp)

    def passing_black(self, picture_rows: int) -> float:
        """For how long a height lies in the picture, over its lit time."""
        return picture_rows / (self.turns * self.rise)

    def heights(self, top: float, rows: int) -> Array:
        """Of the picture's middle in the middle of each frame, to light rows from `top` down."""
        frames = np.arange(self.frames_a_row * (rows - 1) + (self.turns + self.fades) * self.angles)
        return top + self.lit_rows / 2 - (frames + 0.5) / self.frames_a_row

    @property
    def interpolates(self) -> bool:
        return self.frames_a_row > 1 and self.rise < _FEW_STEPS

    @property
    def finer(self) -> int:
        """Into how many parts a row is cut, to follow where its light falls."""
        return 3 if self.interpolates else 1

    def blurs(self, rise_error: float, in_patterns: bool) -> Array:
        """The sigma that it adds along z, on a true lift and on one that is off by this share.

        Frames already hold the blur of their interpolation.
        """
        smear = 1 / self.frames_a_row if self.interpolates else 1
        variances = (smear**2 + np.square([0, rise_error * self.lit_rows])) / 12
        return np.sqrt(variances + self.interpolates * in_patterns / 6)
