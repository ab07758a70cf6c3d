"""Lower bounds from multipliers.

For multipliers z, one a voxel, <z, dose> = <P Kᵀ z, patterns>. The limits bound the left side from
above and the patterns' box bounds the right side from below, so every feasible point has

    a · levels ≥ c.

That inequality is a "cut". Cuts add up over slices. Arrays here are NumPy's or CuPy's.
"""

from types import ModuleType

import numpy as np

from ..arrays import Array, DeviceArray
from .program import NO_CEILING, Program

_PLANE = (1, 2)


def admissible(
    xp: ModuleType, multipliers: DeviceArray, level: DeviceArray, lower: DeviceArray
) -> DeviceArray:
    """Keep a positive multiplier only under a ceiling, and a negative one only over a floor."""
    return multipliers * xp.where(multipliers > 0, level < NO_CEILING, lower > 0)


def needed_lift(
    xp: ModuleType, cost: DeviceArray, length: DeviceArray, lit: DeviceArray
) -> DeviceArray:
    """For each slice, the constant to add to the multipliers so that no lit ray costs below 0.

    `cost` is P Kᵀ z, and `length` the same of the voxels that take the constant.
    """
    short = xp.where(lit, xp.maximum(-cost, 0), 0).astype(np.float64)
    return (short / xp.maximum(length, 1e-30)).max(axis=_PLANE)


def cuts(
    xp: ModuleType,
    program: Program,
    multipliers: DeviceArray,
    limits: tuple[DeviceArray, DeviceArray, DeviceArray],
    cost: DeviceArray,
    lit: DeviceArray,
) -> DeviceArray:
    """(slice, 5) in float64: a for each level, c, and what the cap took off c.

    Without a cap the cut holds only if no lit ray's cost is negative: lift first.
    """
    level, lower, upper = limits

    def total(values: DeviceArray) -> DeviceArray:
        return values.sum(axis=_PLANE, dtype=np.float64)

    pressure = xp.maximum(multipliers, 0) * upper
    ceilings = [total(pressure * (level == k)) for k in range(3)]
    demand = total(xp.maximum(-multipliers, 0) * lower)
    price = 0 * demand
    if np.isfinite(program.cap):
        price = (program.cap - program.black) * total(xp.maximum(-cost, 0) * lit)
    if program.black:
        demand = demand + program.black * total(cost)
    return xp.stack([*ceilings, demand - price, price], axis=1)


def lower_bound(program: Program, cut: Array) -> float:
    """The least objective that a cut allows; infinite if it allows none."""
    soft, floors, ceilings = program.weights > 0, program.floors, cut[:3]
    unmet = cut[3] - ceilings @ np.where(soft, floors, 1.0)
    least = float(program.weights @ floors)
    if not unmet > 0:
        return least
    useful = soft & (ceilings > 0)
    return least + float(unmet * (program.weights[useful] / ceilings[useful]).min(initial=np.inf))
