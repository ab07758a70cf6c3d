"""The paper's linear programs, as one formulation.

Doses are in units of a reference dose. The gel must get at least `lower`, and each voxel at most
`upper` times its level. A level is either minimised, with a weight, or held at 1 as a hard limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import Array, DeviceArray
from ..device.steps import Levels, Limits
from .regions import BAND, GEL, PROTECTED
from .specification import Specification
from .summaries import Cut, Reached

NO_CEILING = 3
ROUNDING = 1e-6  # by which float32 patterns may pass a hard limit
_BROKEN = 1e6  # ranks patterns that break a hard limit behind all that do not
_PLANE = (1, 2)


@dataclass(frozen=True, eq=False)
class LevelProgram:
    name: str
    specification: Specification
    reference: float  # f_crit
    weights: Array  # of the three levels; 0 where a level is hard or unused
    hard: Array
    tolerance: tuple[float, float] = (0.0, 0.0)
    level_of: tuple[int, int, int] = (BAND, GEL, PROTECTED)
    # A feasibility program asks only whether hard limits can be met: it minimises their overshoot.
    is_feasibility: bool = False

    # The limits.

    def window(self, response: Array) -> tuple[Array, Array]:
        """The gel's lower limit and the slope of its ceiling."""
        dose, (below, above) = self.specification.resin.dose, self.tolerance
        response = np.asarray(response, np.float64)
        lower, upper = dose(response * (1 - below)), dose(response * (1 + above))
        return lower / self.reference, upper / self.reference

    def limits(self, slices: slice | Array, dtype: Any = np.float32) -> Limits:
        spec = self.specification
        regions = spec.regions[slices]
        gel = regions == GEL
        lower, upper = np.zeros(regions.shape, dtype), np.ones(regions.shape, dtype)
        if spec.protect_response is not None:
            upper[regions == PROTECTED] = spec.resin.dose(spec.protect_response) / self.reference
        responses = spec.target.responses
        if len(responses) == 1:
            lower[gel], upper[gel] = (limit[0] for limit in self.window(responses))
        else:
            lower[gel], upper[gel] = self.window(spec.target.values[slices][gel])
        level = np.array([*self.level_of, NO_CEILING, NO_CEILING], np.uint8)[regions]
        return Limits(level, lower, upper)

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
    def capped(self) -> bool:
        return self.specification.peak_cap is not None

    @property
    def black(self) -> float:
        """The light of a dark pixel."""
        share = self.specification.black_level
        return share * self.cap if share else 0.0

    @property
    def used(self) -> Array:
        return self.hard | (self.weights > 0)

    def feasibility(self) -> "LevelProgram | None":
        """The program that decides whether this one's hard limits can be met, if it has any."""
        if not self.hard.any():
            return None
        band, gel, protected = (BAND if hard else NO_CEILING for hard in self.hard)
        weights, hard = np.array([1.0, 0, 0]), np.zeros(3, bool)
        return replace(
            self, weights=weights, hard=hard, level_of=(band, gel, protected), is_feasibility=True
        )

    # The dual proximal map.

    def dual_levels(self, xp: ModuleType, start: Array, floors: Array) -> Levels:
        """They begin at the (slice, 3) `start`, and go no lower than `floors`."""
        start = np.where(self.weights > 0, np.maximum(start, floors), floors)
        arrays = start, 0 * start, self.weights, floors
        return Levels(*(xp.asarray(np.array(a, np.float32, order="C")) for a in arrays))

    # The objective of any patterns.

    def reached(
        self, xp: ModuleType, limits: Limits, patterns: DeviceArray, dose: DeviceArray
    ) -> Reached:
        """For each slice."""
        height, nothing = dose / limits.upper, xp.zeros(len(dose), dose.dtype)
        tops = [
            (height * (limits.level == k)).max(axis=_PLANE) if self.used[k] else nothing
            for k in range(3)
        ]
        floor = xp.where(limits.lower > 0, dose / xp.maximum(limits.lower, 1e-30), np.inf)
        peak = patterns.max(axis=_PLANE) / self.cap
        return Reached(xp.stack(tops, axis=1), peak, floor.min(axis=_PLANE))

    def divisor(self, reached: Reached) -> Array:
        """What brings the gel down or up to its floor. A black level cannot be dimmed with it."""
        floor = np.where(np.isfinite(reached.floor), np.maximum(reached.floor, 1e-12), 1.0)
        return np.minimum(floor, 1.0) if self.black else floor

    def violation(self, reached: Reached) -> Array:
        """The share by which the worst hard limit is passed."""
        levels = np.where(self.hard, reached.levels, 0).max(axis=-1)
        return np.maximum(np.maximum(levels, reached.peak) - 1, 0)

    def merit(self, reached: Reached, free_up_to: Array | float = 0.0) -> Array:
        """The objective, or a penalty for broken limits. Levels under `free_up_to` break ties."""
        scaled = reached / self.divisor(reached)
        broken = self.violation(scaled) - ROUNDING
        value = (np.maximum(scaled.levels, free_up_to) + 1e-9 * scaled.levels) @ self.weights
        return np.where(broken > 0, _BROKEN * (1 + broken), value)

    def objective(self, reached: Reached) -> float:
        """That of these slices together; infinite if they break a hard limit."""
        value = float(self.merit(reached.worst()))
        return value if value < _BROKEN else np.inf

    def shortfall(self, reached: Reached, levels: Array) -> Array:
        """How far each slice is from meeting these levels and the hard limits, unscaled."""
        over = (reached.levels - np.where(self.weights > 0, levels, 1.0)).max(axis=1)
        short = np.maximum(over, reached.peak - 1).clip(0) + (1 - reached.floor).clip(0)
        return np.where(short > 1e-9, short, 0)

    def budget(self, bound: float, gap: float) -> float:
        """The objective that is good enough, given a lower bound."""
        if not self.is_feasibility:
            return bound / (1 - gap)
        # Once a specification is refuted, its nearest neighbour is wanted to a few per cent.
        base = float(self.floors.max())
        return 1.0 if bound <= 1 else bound + (0.04 * (bound - base) if base else 0.004 * bound)

    # The bound of any multipliers.

    def cuts(
        self,
        xp: ModuleType,
        multipliers: DeviceArray,
        limits: Limits,
        cost: DeviceArray,
        lit: DeviceArray,
    ) -> Cut:
        """For each slice, in float64. `cost` is P Kᵀ z.

        Without a cap the cut holds only if no lit ray's cost is negative: see `needed_lift`.
        """

        def total(values: DeviceArray) -> DeviceArray:
            return values.sum(axis=_PLANE, dtype=np.float64)

        upward = xp.maximum(multipliers, 0) * limits.upper
        ceilings = [total(upward * (limits.level == k)) for k in range(3)]
        demand = total(xp.maximum(-multipliers, 0) * limits.lower)
        price = 0 * demand
        if self.capped:
            price = (self.cap - self.black) * total(xp.maximum(-cost, 0) * lit)
        if self.black:
            demand = demand + self.black * total(cost)
        return Cut(xp.stack(ceilings, axis=1), demand - price, price)

    def lower_bound(self, cut: Cut) -> float:
        """The least objective that a cut allows; infinite if it allows none."""
        soft, least = self.weights > 0, float(self.weights @ self.floors)
        unmet = cut.violation(np.where(soft, self.floors, 1.0))
        if not unmet > 0:
            return least
        useful = soft & (cut.ceilings > 0)
        return least + float(
            unmet * (self.weights[useful] / cut.ceilings[useful]).min(initial=np.inf)
        )


def admissible(multipliers: Array, limits: Limits) -> Array:
    """Keep a positive multiplier only under a ceiling, and a negative one only over a floor."""
    return multipliers * np.where(multipliers > 0, limits.level < NO_CEILING, limits.lower > 0)


def needed_lift(
    xp: ModuleType, cost: DeviceArray, length: DeviceArray, lit: DeviceArray
) -> DeviceArray:
    """For each slice, the constant to add to the multipliers so that no lit ray costs below 0.

    `cost` is P Kᵀ z, and `length` the same of the voxels that take the constant.
    """
    short = xp.where(lit, xp.maximum(-cost, 0), 0).astype(np.float64)
    return (short / xp.maximum(length, 1e-30)).max(axis=_PLANE)


def general(spec: Specification, weights: tuple[float, float]) -> LevelProgram:
    reference = float(spec.resin.dose(spec.target.responses[0]))
    return LevelProgram("general", spec, reference, np.array([*weights, 0.0]), _hard(spec))


def tolerance(spec: Specification, below: float, above: float) -> LevelProgram:
    reference = float(spec.resin.dose(spec.target.responses[0] * (1 - below)))
    weights = np.array([1.0, 0, 0])
    return LevelProgram("tolerance", spec, reference, weights, _hard(spec, GEL), (below, above))


def inhibition(spec: Specification, critical_dose: float) -> LevelProgram:
    return LevelProgram("inhibition", spec, critical_dose, np.array([0, 1.0, 0]), _hard(spec, BAND))


def _hard(spec: Specification, *levels: int) -> Array:
    hard = np.isin(np.arange(3), levels)
    hard[PROTECTED] = spec.target.protected is not None
    return hard
