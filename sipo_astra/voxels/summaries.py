"""The few numbers of patterns, and of multipliers, that the paper's programs depend on.

Each field has a leading axis over slices, or none for a whole volume.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ..arrays import Array


@dataclass
class _Columns:
    @classmethod
    def stacked(cls, rows: Sequence[Self]) -> Self:
        return cls(*(np.stack([getattr(row, f.name) for row in rows]) for f in fields(cls)))

    def map(self, function: Callable[[Any], Any]) -> Self:
        return type(self)(*(function(getattr(self, field.name)) for field in fields(self)))

    def __getitem__(self, index: Any) -> Self:
        return self.map(lambda column: column[index])

    def __setitem__(self, index: Any, rows: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(rows, field.name)

    def __truediv__(self, divisor: Array | float) -> Self:
        return self.map(lambda column: (column.T / divisor).T)


@dataclass
class Reached(_Columns):
    """What some patterns achieve."""

    levels: Array  # (..., 3): the least levels that their dose stays under
    peak: Array  # their brightest pixel, over the cap
    floor: Array  # the least of the gel's dose over its lower limit

    @classmethod
    def dark(cls, slices: int) -> "Reached":
        """Slices that have no gel, and get no light."""
        return cls(np.zeros((slices, 3)), np.zeros(slices), np.full(slices, np.inf))

    def worst(self) -> "Reached":
        """Several slices as one."""
        return Reached(self.levels.max(axis=0), self.peak.max(), self.floor.min())


@dataclass
class Cut(_Columns):
    """The inequality `ceilings · levels ≥ demand`, which all feasible patterns meet.

    For multipliers z, <z, dose> = <P Kᵀ z, patterns>. The limits bound the left side from above,
    and the patterns' box bounds the right side from below. Cuts add up over slices.
    """

    ceilings: Array  # (..., 3)
    demand: Array
    cap_price: Array  # what the cap took off the demand

    @classmethod
    def empty(cls) -> "Cut":
        return cls(np.zeros(3), np.zeros(()), np.zeros(()))

    def total(self) -> "Cut":
        return self.map(lambda column: column.sum(axis=0))

    def violation(self, levels: Array) -> Array:
        return self.demand - self.ceilings @ levels
