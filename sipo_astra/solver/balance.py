"""How each slice's steps change from one restart to the next: its tilt, and its caution.

The tilt is what the dual steps are multiplied by, and the primal ones divided. A high one soon
brings the patterns within their levels, and shows up conflicts among a few voxels, but the levels
then hardly fall. A low one does the opposite. A sudden change spoils the other side's iterate, so
the tilt moves a little at a time, towards the side that lags.
"""

import numpy as np

from ..arrays import Array, widen
from ..problem.program import Program
from .batch import FLOOR, PEAK
from .progress import HARD, SCOUT, Progress

FIRST_SETTLING_TILT = 4.0
_PROVING_TILT = 0.2
_MOST_UNREST = 4.0
_MOST_CAUTION = 100.0  # by which the steps are the plain ones, whose stability is proved


def tilts(state: Progress, reach: int) -> Array:
    """Each slice's, in the epoch under way."""
    if state.phase == SCOUT:
        return np.where(state.age > 0, 2.0, 1.0)
    if state.phase == HARD:
        return np.full_like(state.tilts, state.hard_tilt)
    return np.full_like(state.tilts, np.median(state.tilts[state.core])) if reach else state.tilts


def heights(program: Program, marks: Array) -> Array:
    """The levels that patterns reach with their gel at its floor, each by what it is worth."""
    return _worth(program) * marks[..., :PEAK] / np.maximum(marks[..., FLOOR:], 0.1)


def tilt_hard(state: Progress, program: Program, marks: Array, reach: int) -> None:
    """Weigh how far the patterns lie above the levels against how far the bound lies below.

    The raw bound lags by nature, and a polish makes up for much of that. So the tilt falls under
    its usual value only once the patterns are far ahead.
    """
    above = np.maximum(heights(program, marks) - _worth(program) * state.hard_levels, 0).sum()
    below = float(program.weights @ state.hard_levels) - state.bound
    ratio = max(above, 1e-9) / max(below, 1e-9)

    def moved(balanced: float) -> float:
        return state.hard_tilt * float(np.clip((ratio / balanced) ** 0.4, 0.5, 2))

    usual = min(3.0 if reach else 1.0, moved(0.2))
    state.hard_tilt = float(np.clip(max(moved(2.5), usual), 0.02, 16))


def tilt_proving(state: Progress) -> None:
    """The hard set's patterns are no longer needed."""
    state.hard_tilt = min(state.hard_tilt, max(_PROVING_TILT, state.hard_tilt / 4))


def tilt_settling(state: Progress, program: Program, aims: Array, reach: int) -> None:
    """Push the patterns harder for as long as the levels stay well under the accepted ones."""
    room = np.maximum(state.accept * state.dimming - aims, 1e-12)
    used = ((state.levels[state.core] - aims) / room)[:, program.weights > 0].max(axis=1)
    if reach:
        used[:] = np.quantile(used, 0.8)
    change = np.where(used < 0.6, 2, np.where(used > 1, 0.6, 1))
    state.tilts[state.core] = np.clip(state.tilts[state.core] * change, 3, 30)


def back_off(state: Progress, slices: Array, unrest: Array, reach: int) -> bool:
    """If the steps of some slices proved too long, shorten them and begin the epoch again."""
    shaken = slices[~(unrest < _MOST_UNREST) & (state.caution[slices] < _MOST_CAUTION)]
    if len(shaken):
        state.caution[widen(np.isin(np.arange(len(state.age)), shaken), reach)] *= 1.4
        state.done = 0
    return bool(len(shaken))


def _worth(program: Program) -> Array:
    return program.weights + program.hard * program.weights.sum() / 2
