"""Step sizes, weighted towards the limits and rays that are in use."""

import numpy as np

from ..arrays import Array, DeviceArray
from ..device.steps import RaySteps
from ..pdhg.tiles import tiles_of
from ..pdhg.weights import pixel_weights
from .batch import Batch

# Each of these sits in a flat optimum over letters, grey steps, hulls and foams.
_DUAL_TOTAL = 15.0  # the dual steps' sum, for multipliers that sum to about 1 under each level
_IDLE_VOXEL = 2.0  # added to each multiplier's size, so that a slack limit can still begin to bind
_PEAK_SHARE = 0.03  # of a multiplier's size, so that a conflict among a few limits is found soon
_FAR_VOXEL = 0.05  # the least share of that weight for a voxel far under its ceiling
_TINY = 1e-20


def step_sizes(
    batch: Batch,
    patterns: DeviceArray,
    multipliers: DeviceArray,
    *,
    shared: bool,
    scale: Array,
    shortening: Array,
) -> tuple[RaySteps, DeviceArray]:
    """Primal and dual steps. `shared` weighs the batch as a whole, and not slice by slice."""
    xp = batch.xp

    def per_total(numerator: Array | float, values: DeviceArray) -> DeviceArray:
        totals = batch.totals(values)
        above = np.broadcast_to(numerator, totals.shape)
        if shared:
            above = np.full_like(totals, np.sum(numerator))
            totals = np.full_like(totals, totals.sum())
        return batch.column(np.where(totals > _TINY, above / np.maximum(totals, _TINY), 0))

    size = xp.abs(multipliers)
    relative = size * per_total(batch.totals(batch.limited), size)
    dual = xp.sqrt(relative + _IDLE_VOXEL) + _PEAK_SHARE * relative
    dual *= batch.limited
    # Most of the band is nowhere near its ceiling, and steps spent there shorten the primal ones.
    void = batch.limits.lower == 0
    height, pressing = batch.operator.dose(patterns) / batch.limits.upper, size * void
    nearness = xp.minimum(height * per_total(batch.totals(pressing), pressing * height), 1)
    idle = void & (size == 0) & (per_total(1.0, pressing) > 0)
    for _ in range(3):  # the eighth power
        nearness *= nearness
    dual *= xp.where(idle, xp.maximum(nearness, _FAR_VOXEL), 1)
    del size, relative, height, pressing, nearness  # each is a whole batch
    dual *= per_total(_DUAL_TOTAL, dual) * batch.column(scale)
    light = patterns * batch.free_rays
    light *= per_total(batch.totals(batch.free_rays), light)
    shape = pixel_weights(xp, light) * batch.free_rays
    del light
    return ray_steps(batch, shape, dual, shortening), dual


def ray_steps(
    batch: Batch, shape: DeviceArray, weights: DeviceArray, shortening: Array
) -> RaySteps:
    """The longest steps, in proportion to `shape`, that are stable against the voxels' `weights`.

    For any positive p and any Σ, steps p / (A Σ Aᵀ p) are stable, as A ≥ 0. Each tile's sum gets
    those. The longer ones within a tile are an estimate, which each slice's `shortening` shortens.
    """
    xp, tiles = batch.xp, tiles_of(batch.context.optics)
    burden = weights * batch.operator.dose(shape)
    load = batch.operator.transposed(burden)
    # A smooth wave feels the sum of the burden along a ray, and a fine one only its typical size.
    share = batch.operator.transposed(burden * burden * burden)
    safe = shape * (load > _TINY)
    xp.maximum(load, _TINY, out=load)
    share = xp.sqrt(xp.maximum(share, 0, out=share) / load)
    overall = batch.totals(share * safe) / np.maximum(batch.totals(load * safe), _TINY)
    safe /= load
    share /= load
    del burden, load
    share += batch.column(overall)  # a ray's own share is too rough a guide alone
    share *= batch.column(tiles.power / 2 * shortening)
    share += 1 / len(batch.context.optics.beams.views)  # nothing cancels a ray's own view
    return tiles.steps(xp, safe, safe / xp.minimum(share, 1, out=share))
