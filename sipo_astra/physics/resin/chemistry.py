"""The resin of `oxygen.py`, followed in time on a grid of cubic cells. No kernel is used."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray
from ...backends.base import Backend, Depletion

LONGEST = 1.5  # the exposure that is followed, over the planned one
_STEP_SPREAD = 1 / 7  # D dt / dx², at most. Beyond 1/6 the steps are unstable.
_FEWEST_STEPS = 24


@dataclass(frozen=True, eq=False)
class Columns:
    """Upright columns of cells. No oxygen crosses the vial's wall, an insert or a column's ends."""

    neighbours: Array  # (column, 4) int32. At the wall, a column is its own neighbour.
    kinds: Array  # (column,) int32: its row of `wet`
    wet: Array  # (kind, cell) float32: 1 for resin, and 0 for an insert
    backend: Backend

    @classmethod
    def of(cls, resin: Array, solid: Array, backend: Backend) -> "Columns":
        """`resin` marks the (y, x) columns, and `solid` the (column, cell) inserts."""
        own = np.arange(resin.sum(), dtype=np.int32)
        numbers = np.full(np.add(resin.shape, 2), -1, np.int32)
        numbers[1:-1, 1:-1][resin] = own
        sides = numbers[:-2, 1:-1], numbers[2:, 1:-1], numbers[1:-1, :-2], numbers[1:-1, 2:]
        neighbours = np.stack([np.where(s[resin] < 0, own, s[resin]) for s in sides], axis=1)
        partly = solid.any(axis=1)
        wet = np.vstack([np.ones(solid.shape[1], bool), ~solid[partly]]).astype(np.float32)
        return cls(neighbours, (partly.cumsum() * partly).astype(np.int32), wet, backend)


@dataclass(frozen=True)
class Light:
    """The dose rate, in large volumes' gel doses over the planned time."""

    phases: Sequence[DeviceArray]  # (column, cell) float32, for equal parts of a turn
    turns: int = 1  # in the planned time


def cure_rates(
    columns: Columns, light: Light, spread: float, polymer_dose: float, levels: Array | float = 1.0
) -> DeviceArray:
    """(column, cell): the planned time over the time at which each cell gels.

    `spread` is D times the planned time, in cells². A cell that is still liquid after `LONGEST`
    gets the share of its way that it has come, over that time.
    """
    shape, parts = light.phases[0].shape, len(light.phases) * light.turns
    repeats = ceil(max(_FEWEST_STEPS, spread / _STEP_SPREAD) / parts)
    steps = repeats * parts
    followed = ceil(LONGEST * steps)
    backend, xp = columns.backend, columns.backend.xp
    start = xp.asarray(np.asarray(levels, np.float32))
    oxygen, after, polymer, gelled = (xp.zeros(shape, np.float32) for _ in range(4))
    oxygen[...] = start
    numbers = np.array([spread / steps, (1 + polymer_dose) / steps, polymer_dose], np.float32)
    tables = map(xp.asarray, (columns.neighbours, columns.kinds, columns.wet, numbers))
    # Light spends the oxygen first. What it finds none for makes polymer, which gels at its dose.
    state = Depletion(oxygen, after, polymer, gelled, *tables)
    for step in range(followed):
        backend.deplete(state, light.phases[step // repeats % len(light.phases)], step)
        state = state._replace(stock=state.after, after=state.stock)
    way = polymer  # in place, since each array is large
    way += start
    way -= state.stock
    way /= xp.maximum(start + np.float32(polymer_dose), np.float32(1e-6)) * followed
    del state, oxygen, after
    return xp.where(gelled > 0, 1 / xp.maximum(gelled, np.float32(1e-9)), way) * np.float32(steps)
