"""The resin of `oxygen.py`, followed in time on a grid of cubic cells. No kernel is used."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from ...arrays import Array
from ...compiling import kernel

LONGEST = 1.5  # the exposure that is followed, over the planned one
_STEP_SPREAD = 1 / 7  # D dt / dx², at most. Beyond 1/6 the steps are unstable.
_FEWEST_STEPS = 24


@dataclass(frozen=True, eq=False)
class Columns:
    """Upright columns of cells. No oxygen crosses the vial's wall, an insert or a column's ends."""

    neighbours: Array  # (column, 4) int32. At the wall, a column is its own neighbour.
    kinds: Array  # (column,) int32: its row of `wet`
    wet: Array  # (kind, cell) float32: 1 for resin, and 0 for an insert

    @classmethod
    def of(cls, resin: Array, solid: Array) -> "Columns":
        """`resin` marks the (y, x) columns, and `solid` the (column, cell) inserts."""
        own = np.arange(resin.sum(), dtype=np.int32)
        numbers = np.full(np.add(resin.shape, 2), -1, np.int32)
        numbers[1:-1, 1:-1][resin] = own
        sides = numbers[:-2, 1:-1], numbers[2:, 1:-1], numbers[1:-1, :-2], numbers[1:-1, 2:]
        neighbours = np.stack([np.where(s[resin] < 0, own, s[resin]) for s in sides], axis=1)
        partly = solid.any(axis=1)
        wet = np.vstack([np.ones(solid.shape[1], bool), ~solid[partly]]).astype(np.float32)
        return cls(neighbours, (partly.cumsum() * partly).astype(np.int32), wet)


@dataclass(frozen=True)
class Light:
    """The dose rate, in large volumes' gel doses over the planned time."""

    phases: Sequence[Array]  # (column, cell) float32, for equal parts of a turn
    turns: int = 1  # in the planned time


def cure_rates(
    columns: Columns, light: Light, spread: float, polymer_dose: float, levels: Array | float = 1.0
) -> Array:
    """(column, cell): the planned time over the time at which each cell gels.

    `spread` is D times the planned time, in cells². A cell that is still liquid after `LONGEST`
    gets the share of its way that it has come, over that time.
    """
    shape, parts = light.phases[0].shape, len(light.phases) * light.turns
    repeats = ceil(max(_FEWEST_STEPS, spread / _STEP_SPREAD) / parts)
    steps = repeats * parts
    followed = ceil(LONGEST * steps)
    oxygen, after = np.empty(shape, np.float32), np.empty(shape, np.float32)
    oxygen[...] = levels
    polymer, gelled = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    numbers = np.array([spread / steps, (1 + polymer_dose) / steps, polymer_dose], np.float32)
    scratch = np.zeros((2, shape[1] + 1), np.float32)
    for step in range(followed):
        rate = light.phases[step // repeats % len(light.phases)]
        _step(
            oxygen, after, polymer, gelled, rate, columns.neighbours, columns.kinds, columns.wet,
            numbers, np.float32(step), scratch,
        )  # fmt: skip
        oxygen, after = after, oxygen
    way = polymer  # in place, since each array is large
    way += levels
    way -= oxygen
    way /= np.maximum(levels + np.float32(polymer_dose), np.float32(1e-6)) * followed
    np.divide(1, gelled, out=way, where=gelled > 0)
    return np.multiply(way, steps, out=way)


@kernel(nogil=True, fastmath=True, error_model="numpy", _nrt=False)
def _step(
    oxygen: Array, after: Array, polymer: Array, gelled: Array, rate: Array, neighbours: Array,
    kinds: Array, wet: Array, numbers: Array, step: float, scratch: Array,
) -> None:  # fmt: skip
    """`gelled` gets the moment at which a cell gels, in steps. Short loops run as vectors."""
    spread, dose, polymer_dose = numbers[0], numbers[1], numbers[2]
    cells, zero, tiny = oxygen.shape[1], np.float32(0), np.float32(1e-6)
    rest, below, above = scratch[0], scratch[1], scratch[1, 1:]
    for column in range(len(oxygen)):
        own, here, light = oxygen[column], wet[kinds[column]], rate[column]
        other, there = own[1:], here[1:]
        for z in range(cells - 1):
            above[z] = (other[z] - own[z]) * here[z] * there[z]
        for z in range(cells):
            rest[z] = own[z] + spread * (above[z] - below[z]) - dose * light[z]
        for side in range(4):
            beside = neighbours[column, side]
            other, there = oxygen[beside], wet[kinds[beside]]
            for z in range(cells):
                rest[z] += spread * (other[z] - own[z]) * there[z]
        left, made, when = after[column], polymer[column], gelled[column]
        for z in range(cells):
            before, now = made[z] - own[z], made[z] - rest[z]
            moment = step + max((polymer_dose - before) / max(now - before, tiny), tiny)
            when[z] += moment * np.float32((now > polymer_dose) & (when[z] == zero))
        for z in range(cells):
            left[z] = max(rest[z], zero)
        for z in range(cells):
            made[z] += left[z] - rest[z]
