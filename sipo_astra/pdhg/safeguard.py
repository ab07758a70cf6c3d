"""The guard on step sizes: long ones, and plain ones where fields cancel, are an estimate."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..arrays.runs import widen
from .saved import Saved

# A stable Halpern iteration keeps k times its residual near its distance from the anchor, or
# under it. In an unstable one the ratio grows like k.
_UNSTABLE_RATIO = 4.0
_SHORTER = 1.4
_PLAIN = 100.0  # a shortening by which the steps are the plain ones


@dataclass
class Safeguard(Saved):
    shortening: Array  # for each slice: how many times shorter than estimated its long steps are

    def tripped(self, slices: Array, residual: Array, distance: Array, reach: int = 0) -> bool:
        """Shorten the steps around each unstable slice. The sums are those of `pdhg.residuals`."""
        ratio = np.sqrt(residual / np.maximum(distance, 1e-30))
        unstable = slices[~(ratio < _UNSTABLE_RATIO) & (self.shortening[slices] < _PLAIN)]
        chosen = np.isin(np.arange(len(self.shortening)), unstable)
        self.shortening[widen(chosen, reach)] *= _SHORTER
        return bool(len(unstable))

    def relax(self) -> None:
        """After a stable epoch, for a solve whose points change from one to the next."""
        self.shortening = np.maximum(1.0, self.shortening / _SHORTER**0.25)
