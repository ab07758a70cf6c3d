"""PDHG meets its limits only in the end, so it aims a little inside the hard ones."""

import numpy as np

from ..arrays import Array
from ..problem.program import Program
from ..problem.regions import GEL
from .standing import held_limits

_WIDEST, _NARROWEST = 0.01, 2e-5
_SHARE_OF_GAP = np.array([0.25, 0.25, 0.25, 0.125])  # each level's, then the cap's


def widest(program: Program) -> Array:
    margins = np.full(4, _WIDEST)
    margins[GEL] = min(_WIDEST, (1 - program.floors[GEL]) / 4)
    return margins * held_limits(program)


def prices(program: Program, cut: Array) -> Array:
    """What the objective pays for tightening each hard limit, according to a cut."""
    soft = (program.weights > 0) & (cut[:3] > 0)
    rate = (program.weights[soft] / cut[:3][soft]).min() if soft.any() else 0.0
    return rate * np.append(cut[:3], cut[4]) * held_limits(program)


def affordable(program: Program, cut: Array, slack: float) -> Array:
    """Margins that cost a fixed share of `slack`.

    Should they make the problem infeasible, the prices climb and the margins shrink.
    """
    allowance = _SHARE_OF_GAP * slack / max(1, program.hard.sum())
    margins = allowance / np.maximum(prices(program, cut), 1e-30)
    return np.minimum(margins.clip(_NARROWEST), widest(program))
