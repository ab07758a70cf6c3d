"""The resin of `oxygen.py`, followed in time on a grid of cells. No kernel is used."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray
from ...device.base import Backend
from ...device.depletion import DEPLETION_CELLS, Depletion

LONGEST = 1.5  # the exposure that is followed, over the planned one
_STEP_SPREAD = 3 / 7  # D dt / dx², summed over the axes. Beyond 1/2 the steps are unstable.
_FEWEST_STEPS = 24


@dataclass(frozen=True, eq=False)
class Columns:
    """Upright columns of cells. No oxygen crosses the vial's wall, an insert or a column's ends."""

    neighbours: DeviceArray  # (column, 4) int32. At the wall, a column is its own neighbour.
    kinds: DeviceArray  # (column,) int32: its row of `wet`
    wet: DeviceArray  # (kind, cell) float32: 1 for resin, and 0 for an insert
    band: int  # as in `Depletion`
    backend: Backend
    flatness: float  # a cell's width over its height

    @classmethod
    def of(cls, resin: Array, solid: Array, backend: Backend, flatness: float = 1.0) -> "Columns":
        """`resin` marks the (y, x) columns, and `solid` the (column, cell) inserts."""
        itself = np.arange(resin.sum(), dtype=np.int32)
        numbers = np.full(np.add(resin.shape, 2), -1, np.int32)
        numbers[1:-1, 1:-1][resin] = itself
        sides = numbers[:-2, 1:-1], numbers[2:, 1:-1], numbers[1:-1, :-2], numbers[1:-1, 2:]
        neighbours = np.stack([np.where(s[resin] < 0, itself, s[resin]) for s in sides], axis=1)
        partly = solid.any(axis=1)
        wet = np.vstack([np.ones(solid.shape[1], bool), ~solid[partly]]).astype(np.float32)
        arrays = neighbours, (partly.cumsum() * partly).astype(np.int32), wet
        neighbours, kinds, wet = map(backend.xp.asarray, arrays)
        band = max(1, int(np.abs(arrays[0].T - itself).max()))
        return cls(neighbours, kinds, wet, band, backend, flatness)


def cure_rates(
    columns: Columns,
    light: DeviceArray,
    spread: float,
    polymer_dose: float,
    levels: Array | float = 1.0,
) -> DeviceArray:
    """(column, cell): the planned time over the time at which each cell gels.

    `light` is in large volumes' gel doses over the planned time, and `spread` is D times that
    time, in cell widths². A cell that is still liquid after `LONGEST` gets the share of its way
    that it has come, over that time.
    """
    backend, xp, cells = columns.backend, columns.backend.xp, light.shape[1]

    def padded(values: DeviceArray) -> DeviceArray:
        """With dry cells on top."""
        if not cells % DEPLETION_CELLS:
            return values
        wider = xp.zeros((len(values), cells + -cells % DEPLETION_CELLS), np.float32)
        wider[:, :cells] = values
        return wider

    light, upright = padded(light), columns.flatness**2
    steps = ceil(max(_FEWEST_STEPS, spread * (2 + upright) / _STEP_SPREAD))
    shape = light.shape
    followed = ceil(LONGEST * steps)
    start = xp.asarray(np.asarray(levels, np.float32))
    oxygen, after, polymer, gelled = (backend.aligned(shape, np.float32) for _ in range(4))
    oxygen[:, :cells] = start
    # Light spends the oxygen first. What it finds none for makes polymer, which gels at its dose.
    state = Depletion(
        stock=oxygen,
        after=after,
        deficit=polymer,
        moments=gelled,
        neighbours=columns.neighbours,
        kinds=columns.kinds,
        open=padded(columns.wet),
        numbers=xp.asarray(
            np.array([spread / steps, (1 + polymer_dose) / steps, polymer_dose, upright], "f")
        ),
        band=columns.band,
    )
    state = backend.deplete(state, light, range(followed))
    rates = state.after[:, :cells]  # in place, since each array is large

    def finish(part: slice) -> None:
        first, when = start[part] if start.size > cells else start, gelled[part, :cells]
        way = polymer[part, :cells] + first - state.stock[part, :cells]
        way /= xp.maximum(first + np.float32(polymer_dose), np.float32(1e-6)) * followed
        rates[part] = xp.where(when > 0, 1 / xp.maximum(when, np.float32(1e-9)), way) * steps

    backend.in_parts(finish, rates)
    return rates
