"""The primal weight, as in PDLP: dual steps are multiplied by it, and primal ones divided.

A high one soon brings the patterns within their levels, and shows up conflicts among a few voxels,
but the levels then hardly fall. A low one does the opposite. A sudden change spoils the other
side's iterate, so it moves a little at a time, towards the side that lags.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..pdhg.saved import Saved

FIRST_FINISHING = 4.0  # finishing needs patterns, and no bound
_FINISHING_RANGE = 3.0, 30.0
_PROVING = 0.2  # and proving the reverse
_WORKING_RANGE = 0.02, 16.0
# The patterns' lag over the bound's, at which the weight rests. The raw bound lags by nature, and a
# polish makes up for much of that. So it rises at the first, and falls under its usual value only
# at the second.
_RISING_RATIO, _FALLING_RATIO = 2.5, 0.2
_SMOOTHING = 0.4  # the power of that ratio by which it moves


@dataclass
class PrimalWeights(Saved):
    finishing: Array  # for each slice
    working: float = 1.0  # the working set's

    def balance(self, patterns_lag: float, bound_lag: float, usual: float) -> None:
        ratio = max(patterns_lag, 1e-9) / max(bound_lag, 1e-9)

        def moved(balanced: float) -> float:
            return self.working * float(np.clip((ratio / balanced) ** _SMOOTHING, 0.5, 2))

        wanted = max(moved(_RISING_RATIO), min(usual, moved(_FALLING_RATIO)))
        self.working = float(np.clip(wanted, *_WORKING_RANGE))

    def favour_bound(self) -> None:
        """The working set's patterns are no longer needed."""
        self.working = min(self.working, max(_PROVING, self.working / 4))

    def begin_finishing(self, working_set: Array) -> None:
        self.finishing = np.maximum(FIRST_FINISHING, 2 * self.working * working_set)

    def follow_room(self, slices: Array, room_used: Array) -> None:
        """Push the patterns harder for as long as the levels stay well under the accepted ones."""
        change = np.where(room_used < 0.6, 2, np.where(room_used > 1, 0.6, 1))
        self.finishing[slices] = np.clip(self.finishing[slices] * change, *_FINISHING_RANGE)
