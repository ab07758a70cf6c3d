"""The linear programs, as one family.

Doses are in units of a reference dose. The gel must get at least `lower`, and each voxel at most
`upper` times its level. A level is either minimised, with a weight, or held at 1 as a hard limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..resin import Resin
from ..target.volume import Target
from .regions import BAND, GEL, PROTECTED

NO_CEILING = 3


@dataclass(frozen=True, eq=False)
class Specification:
    """What every formulation of one print shares."""

    target: Target
    regions: Array
    resin: Resin
    peak_cap: float | None = None
    black_level: float = 0.0  # as a share of white, which is the cap
    protect_response: float | None = None


@dataclass(frozen=True, eq=False)
class Program:
    name: str
    specification: Specification
    reference: float  # f_crit
    weights: Array  # of the three levels; 0 where a level is hard or unused
    hard: Array
    tolerance: tuple[float, float] = (0.0, 0.0)
    level_of: tuple[int, int, int] = (BAND, GEL, PROTECTED)
    # A reach program asks only whether hard limits can be met: its objective is their overshoot.
    is_reach: bool = False

    def window(self, response: Array) -> tuple[Array, Array]:
        """The gel's lower limit and the slope of its ceiling."""
        dose, (below, above) = self.specification.resin.dose, self.tolerance
        response = np.asarray(response, np.float64)
        lower, upper = dose(response * (1 - below)), dose(response * (1 + above))
        return lower / self.reference, upper / self.reference

    def limits(self, slices: slice | Array, dtype: Any = np.float32) -> tuple[Array, Array, Array]:
        """Each voxel's level, lower limit and slope."""
        spec = self.specification
        regions = spec.regions[slices]
        gel = regions == GEL
        ceiling = 1.0
        if spec.protect_response is not None:
            ceiling = float(spec.resin.dose(spec.protect_response)) / self.reference
        lower, upper = np.zeros(regions.shape, dtype), np.ones(regions.shape, dtype)
        if spec.target.protected is not None:
            upper[regions == PROTECTED] = ceiling
        responses = spec.target.responses
        if len(responses) == 1:
            lower[gel], upper[gel] = (limit[0] for limit in self.window(responses))
        else:
            lower[gel], upper[gel] = self.window(spec.target.values[slices][gel])
        return np.array([*self.level_of, NO_CEILING, NO_CEILING], np.uint8)[regions], lower, upper

    @cached_property
    def floors(self) -> Array:
        """The least value of each level: a ceiling cannot lie under its own floor."""
        floors = np.zeros(4)
        lower, upper = self.window(self.specification.target.responses)
        floors[self.level_of[GEL]] = (lower / upper).max()
        return floors[:3]

    @cached_property
    def least_dose(self) -> float:
        """The gel's least lower limit."""
        return float(self.window(self.specification.target.responses[:1])[0][0])

    @property
    def cap(self) -> float:
        """The brightest pixel allowed."""
        return float(self.specification.peak_cap or np.inf) * self.least_dose

    @property
    def black(self) -> float:
        """The light of a dark pixel."""
        share = self.specification.black_level
        return share * self.cap if share else 0.0

    def budget(self, bound: float, gap: float) -> float:
        """The objective that is good enough, given a lower bound."""
        if not self.is_reach:
            return bound / (1 - gap)
        # Once a specification is refuted, its nearest neighbour is wanted to a few per cent.
        base = float(self.floors.max())
        return 1.0 if bound <= 1 else bound + (0.04 * (bound - base) if base else 0.004 * bound)

    def reach(self) -> "Program | None":
        """The program that decides whether this one's hard limits can be met, if it has any."""
        if not self.hard.any():
            return None
        band, gel, protected = (BAND if hard else NO_CEILING for hard in self.hard)
        weights, hard = np.array([1.0, 0, 0]), np.zeros(3, bool)
        return replace(
            self, weights=weights, hard=hard, level_of=(band, gel, protected), is_reach=True
        )


def general(spec: Specification, weights: tuple[float, float]) -> Program:
    reference = float(spec.resin.dose(spec.target.responses[0]))
    return Program("general", spec, reference, np.array([*weights, 0.0]), _hard(spec))


def tolerance(spec: Specification, below: float, above: float) -> Program:
    reference = float(spec.resin.dose(spec.target.responses[0] * (1 - below)))
    weights = np.array([1.0, 0, 0])
    return Program("tolerance", spec, reference, weights, _hard(spec, GEL), (below, above))


def inhibition(spec: Specification, critical_dose: float) -> Program:
    return Program("inhibition", spec, critical_dose, np.array([0, 1.0, 0]), _hard(spec, BAND))


def _hard(spec: Specification, *levels: int) -> Array:
    hard = np.isin(np.arange(3), levels)
    hard[PROTECTED] = spec.target.protected is not None
    return hard
