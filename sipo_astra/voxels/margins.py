"""PDHG meets its limits only in the end, so it aims a little inside the hard ones."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..pdhg.saved import Saved
from .levels import LevelProgram
from .regions import GEL
from .summaries import Cut

_WIDEST, _NARROWEST = 0.01, 2e-5  # the latter is what float32 can still tell apart
_LEVEL_SHARE, _CAP_SHARE = 0.25, 0.125  # of the gap, that each kind may cost


@dataclass
class Margins(Saved):
    """As shares of each limit, and 0 where it is not a hard one."""

    levels: Array
    cap: float

    @classmethod
    def widest(cls, program: LevelProgram, factor: float = 1.0) -> "Margins":
        levels = np.full(3, _WIDEST)
        levels[GEL] = min(_WIDEST, (1 - program.floors[GEL]) / 4)
        return cls(levels * program.hard * factor, _WIDEST * program.capped * factor)

    def tightest(self, program: LevelProgram) -> float:
        return float(self.levels[program.hard].min(initial=self.cap if program.capped else 1.0))

    def cost(self, program: LevelProgram, cut: Cut) -> float:
        """What they add to the objective, according to a cut."""
        levels, cap = _prices(program, cut)
        return float(levels @ self.levels + cap * self.cap)

    def afford(self, program: LevelProgram, cut: Cut, slack: float) -> None:
        """Spend a fixed share of `slack`.

        Should that make the problem infeasible, the prices climb and the margins shrink.
        """
        (levels, cap), widest = _prices(program, cut), Margins.widest(program)
        allowance = slack / max(1, program.hard.sum())
        affordable = _LEVEL_SHARE * allowance / np.maximum(levels, 1e-30)
        self.levels = np.minimum(affordable.clip(_NARROWEST), widest.levels)
        self.cap = min(max(_CAP_SHARE * allowance / max(cap, 1e-30), _NARROWEST), widest.cap)


def _prices(program: LevelProgram, cut: Cut) -> tuple[Array, float]:
    """What the objective pays for tightening each hard level, and the cap."""
    soft = (program.weights > 0) & (cut.ceilings > 0)
    rate = (program.weights[soft] / cut.ceilings[soft]).min() if soft.any() else 0.0
    return rate * cut.ceilings * program.hard, float(rate * cut.cap_price)
