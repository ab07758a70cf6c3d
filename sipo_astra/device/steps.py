"""What a backend's PDHG steps read and write.

Each voxel has a `level` (0 to 2, or 3 for no ceiling), and its dose must lie between `lower`
(if that is above 0) and `upper` times the value of its level.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import DeviceArray

LEVEL_TOLERANCE = 1e-4  # of a level's weight
SHIFT_TOLERANCE, SHIFT_STEPS = 1e-3, 16  # of the search for a tile's shift
SUM_NOISE = 3e-6  # the rounding of a tile's sum, which that search would otherwise chase


@dataclass
class Limits:
    level: DeviceArray  # uint8
    lower: DeviceArray
    upper: DeviceArray


class PointLimits(NamedTuple):
    """One-sided limits at points. The margin is the negative of the first level."""

    bases: DeviceArray  # (point,): the limit is base + slope * margin
    slopes: DeviceArray  # 0 for a soft limit, whose breach costs its square over twice the softness
    sides: DeviceArray  # 1 for a floor, and -1 for a ceiling
    softness: DeviceArray  # (scenario,)
    reserves: DeviceArray  # (scenario,): added to the margin, where that tightens a limit


class Levels(NamedTuple):
    values: DeviceArray  # (slice, 3)
    drops: DeviceArray  # (slice, 3): 0 once found; until then, the fall if no voxel reaches it
    weights: DeviceArray  # (3,): what the multipliers under each must sum to
    floors: DeviceArray  # (3,)


@dataclass
class Iterate:
    """One side of the iteration: the patterns, or the multipliers."""

    anchor: DeviceArray  # where the epoch began
    current: DeviceArray
    projected: DeviceArray  # the last proximal step, which keeps its limits

    @classmethod
    def at(cls, anchor: DeviceArray) -> "Iterate":
        return cls(anchor, anchor.copy(), anchor.copy())

    def __getitem__(self, part: slice) -> "Iterate":
        return Iterate(self.anchor[part], self.current[part], self.projected[part])


class DualSide(NamedTuple):
    multipliers: Iterate
    sizes: DeviceArray  # of their steps
    levels: Levels


@dataclass
class RaySteps:
    """Moving the patterns by d costs Σ d² / sizes, plus stiffness * (Σ d)² for each tile."""

    sizes: DeviceArray  # 0 for a ray that must not move
    stiffness: DeviceArray  # (slice, tile's row, tile's column)
    tile: tuple[int, int]  # views and columns; the last tiles may be smaller
