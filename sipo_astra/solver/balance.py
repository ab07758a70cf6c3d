"""The tilt: what the dual steps are multiplied by, and the primal ones divided.

A high tilt soon brings the patterns within their levels, and shows up conflicts among a few
voxels, but the levels then hardly fall. A low one does the opposite. A sudden change spoils the
other side's iterate, so the tilt moves a little at each restart, towards the side that lags.
"""

import numpy as np

from ..arrays import Array
from ..problem.program import Program
from .batch import FLOOR, PEAK

SCOUTING_TILTS = (1.0, 2.0)
FIRST_SETTLING_TILT = 4.0
PROVING_TILTS = (0.25, 0.04)


def heights(program: Program, marks: Array) -> Array:
    """The levels that patterns reach with their gel at its floor, each by what it is worth."""
    return _worth(program) * marks[..., :PEAK] / np.maximum(marks[..., FLOOR:], 0.1)


def hard_tilt(
    program: Program, tilt: float, marks: Array, levels: Array, bound: float, slabs: bool
) -> float:
    """Weigh how far the patterns lie above the levels against how far the bound lies below.

    The raw bound lags by nature, and a polish makes up for much of that. So the tilt falls under
    its usual value only once the patterns are far ahead.
    """
    above = np.maximum(heights(program, marks) - _worth(program) * levels, 0).sum()
    ratio = max(above, 1e-9) / max(float(program.weights @ levels) - bound, 1e-9)

    def moved(balanced: float) -> float:
        return tilt * float(np.clip((ratio / balanced) ** 0.4, 0.5, 2))

    usual = min(3.0 if slabs else 1.0, moved(0.2))
    return float(np.clip(max(moved(2.5), usual), 0.02, 16))


def settling_tilts(tilts: Array, used_room: Array) -> Array:
    """`used_room` is where a slice's levels lie, from their aim at 0 to the accepted ones at 1."""
    change = np.where(used_room < 0.6, 2, np.where(used_room > 1, 0.6, 1))
    return np.clip(tilts * change, 3, 30)


def _worth(program: Program) -> Array:
    return program.weights + program.hard * program.weights.sum() / 2
