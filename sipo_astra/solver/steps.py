"""Diagonal step sizes, weighted towards the limits and rays that are in use."""

import numpy as np

from ..arrays import DeviceArray
from .batch import Batch

# Each of these sits in a flat optimum over letters, grey steps, hulls and foams.
_DUAL_TOTAL = 6.0  # the dual steps' sum, for multipliers that sum to about 1 under each level
_IDLE_VOXEL, _DARK_RAY = 0.6, 0.03  # the squared weight of each, against an average one's 1
_FAR_VOXEL = 0.02  # the least share of that weight for a voxel far under its ceiling


def step_sizes(
    batch: Batch, patterns: DeviceArray, multipliers: DeviceArray, shared: bool, scale: float
) -> tuple[DeviceArray, DeviceArray]:
    """Primal and dual steps. `shared` weighs the batch as a whole, and not slice by slice.

    For any positive p and any Σ, primal steps p / (A Σ Aᵀ p) keep PDHG stable, as A ≥ 0.
    """
    xp = batch.xp

    def per_total(numerator: np.ndarray | float, values: DeviceArray) -> DeviceArray:
        totals = batch.totals(values)
        above = np.broadcast_to(numerator, totals.shape)
        if shared:
            above = np.full_like(totals, np.sum(numerator))
            totals = np.full_like(totals, totals.sum())
        return batch.column(np.where(totals > 1e-20, above / np.maximum(totals, 1e-20), 0))

    size = xp.abs(multipliers)
    dual = xp.sqrt(size * per_total(batch.totals(batch.limited), size) + _IDLE_VOXEL)
    dual *= batch.limited
    # Most of the band is nowhere near its ceiling, and steps spent there shorten the primal ones.
    void = batch.limits.lower == 0
    height, pressing = batch.operator.dose(patterns) / batch.limits.upper, size * void
    nearness = xp.minimum(height * per_total(batch.totals(pressing), pressing * height), 1)
    idle = void & (size == 0) & (per_total(1.0, pressing) > 0)
    dual *= xp.where(idle, xp.maximum(nearness, _FAR_VOXEL ** (1 / 8)) ** 8, 1)
    del size, height, pressing, nearness  # each is a whole batch
    dual *= per_total(_DUAL_TOTAL * scale, dual)
    light = patterns * batch.free_rays
    shape = xp.sqrt(light * per_total(batch.totals(batch.free_rays), light) + _DARK_RAY)
    shape *= batch.free_rays
    load = batch.operator.transposed(dual * batch.operator.dose(shape))
    return xp.where(load > 1e-20, shape / xp.maximum(load, 1e-20), 0).astype(np.float32), dual
