"""What a set of patterns is worth under a program, judged by its marks alone."""

import numpy as np

from ..arrays import Array
from ..problem.program import Program
from .batch import FLOOR, PEAK

_BROKEN = 1e6  # ranks patterns that break a hard limit behind all that do not
ROUNDING = 1e-6


def held_limits(program: Program) -> Array:
    """Which of the three levels and the cap are hard limits."""
    return np.append(program.hard, np.isfinite(program.cap))


def divisor(program: Program, marks: Array) -> Array:
    """What brings the gel down or up to its floor. A black level cannot be dimmed with it."""
    floor = marks[..., FLOOR]
    floor = np.where(np.isfinite(floor), np.maximum(floor, 1e-12), 1.0)
    return np.minimum(floor, 1.0) if program.black else floor


def together(marks: Array) -> Array:
    """The marks of several slices as one."""
    return np.append(marks[:, :FLOOR].max(axis=0), marks[:, FLOOR].min())


def merit(program: Program, marks: Array, free_up_to: Array | float = 0.0) -> Array:
    """The objective, or a penalty for broken limits. Levels under `free_up_to` only break ties."""
    reached = marks[..., :FLOOR] / divisor(program, marks)[..., None]
    broken = np.where(held_limits(program), reached - (1 + ROUNDING), 0).max(axis=-1)
    levels = reached[..., :PEAK]
    value = (np.maximum(levels, free_up_to) + 1e-9 * levels) @ program.weights
    return np.where(broken > 0, _BROKEN * (1 + broken), value)


def objective(program: Program, marks: Array) -> float:
    """That of a whole volume's (slice, 5) marks; infinite if they break a hard limit."""
    value = float(merit(program, together(marks)))
    return value if value < _BROKEN else np.inf


def shortfall(program: Program, marks: Array, accept: Array) -> Array:
    """How far each slice is from meeting the `accept` levels and the hard limits, unscaled."""
    limits = np.append(np.where(program.weights > 0, accept, 1.0), 1.0)
    over = (marks[:, :FLOOR] - limits).max(axis=1).clip(0) + (1 - marks[:, FLOOR]).clip(0)
    return np.where(over > 1e-9, over, 0)
