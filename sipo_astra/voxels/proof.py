"""Turn an epoch's multipliers into as strong a cut as they allow."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, DeviceArray
from ..device.steps import Iterate
from .batch import Batch
from .coupling import Coupling
from .epoch import Epoch
from .levels import NO_CEILING, needed_lift
from .steps import ray_steps
from .summaries import Cut

_IDLE_VOXEL = 0.03  # added to each multiplier's size in the polish, against an average one's 1
_PROVING_WEIGHTS = 0.25, 0.04  # primal weights, of the working set's
_LIFT_SHARES = 0.0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1.0  # under a cap, part of the lift may be best
_NO_LIFT_MENDS = 1e6
_AT_THE_CAP = 0.97


@dataclass(frozen=True)
class Proof:
    bound: float
    multipliers: DeviceArray
    cuts: Cut  # for each slice
    used: Array


def prove(batch: Batch, coupling: Coupling, multipliers: DeviceArray, levels: Array) -> Proof:
    """All the lit rays that reach the batch's constrained slices must be free in it."""
    xp, program, limits = batch.xp, batch.program, batch.limits
    liftable = ((limits.level < NO_CEILING) & batch.limited).astype(np.float32)
    cost, length = batch.operator.transposed(multipliers), batch.operator.transposed(liftable)
    needed = batch.joined(needed_lift(xp, cost, length, batch.free_rays))
    lift, gain = coupling.lift(batch, np.minimum(needed, _NO_LIFT_MENDS), liftable, length)
    shares = np.array(_LIFT_SHARES if program.capped else [1.0])

    def cuts_at(share: float) -> Cut:
        lifted = multipliers + batch.column(share * lift) * liftable
        cuts = program.cuts(xp, lifted, limits, cost + float(share) * gain, batch.free_rays)
        return cuts.map(batch.joined)

    options = Cut.stacked([cuts_at(share) for share in shares])
    choice, keep = coupling.strongest(program, options, levels)
    cuts = options[choice, np.arange(len(lift))][keep]
    lifted = (multipliers + batch.column(shares[choice] * lift) * liftable) * batch.column(keep)
    holds = program.capped or lift[keep].max() < _NO_LIFT_MENDS
    return Proof(program.lower_bound(cuts.total()) if holds else 0.0, lifted, cuts, keep)


def prove_polished(
    epoch: Epoch, coupling: Coupling, levels: Array, primal_weight: float, length: int
) -> Proof:
    """Work on a copy for the bound alone: `length` steps at two low primal weights, and a polish.

    The low weights spoil the patterns, which is why the epoch itself must not take them.
    """
    batch, aim, copy = epoch.batch, epoch.aim, epoch
    for low in _PROVING_WEIGHTS:
        start = copy.patterns.projected, copy.multipliers.projected, copy.levels
        del copy  # a whole batch of arrays
        lowered = replace(aim, dual_scale=aim.dual_scale * low / max(1.0, primal_weight) ** 0.5)
        copy = Epoch(batch, lowered, *start, epoch.shortening)
        copy.watched = epoch.watched
        copy.run(0, length)
    multipliers = copy.multipliers.projected
    del copy, start
    return prove(batch, coupling, _polish(epoch, multipliers, min(100, 3 * length // 2)), levels)


def _polish(epoch: Epoch, start: DeviceArray, steps: int) -> DeviceArray:
    """Accelerated projected gradient on the rays' shortfall, so that little lift is needed."""
    batch, patterns = epoch.batch, epoch.patterns.projected
    xp, operator, limits = batch.xp, batch.operator, batch.limits
    size = xp.abs(start)
    mean = batch.totals(size).sum() / batch.totals(batch.limited).sum()
    weights = xp.sqrt(size / np.float32(mean + 1e-30) + _IDLE_VOXEL) * batch.limited
    # A ray at the cap is meant to cost below 0: that is the cap's own multiplier.
    rays = (batch.free_rays & (patterns < _AT_THE_CAP * batch.program.cap)).astype(np.float32)
    metric = ray_steps(batch, rays, weights, epoch.shortening)
    least = xp.where(limits.lower > 0, -np.inf, 0).astype(np.float32)
    most = xp.where(limits.level < NO_CEILING, np.inf, 0).astype(np.float32)
    current, ahead, moved = start.copy(), start.copy(), operator.new_volume()
    dark, cost, shortfall = (operator.new_patterns() for _ in range(3))
    from_dark = Iterate(dark, dark, shortfall)
    for step in range(steps):
        operator.transposed(ahead, cost)
        # A step from dark patterns lights the rays that are short, each by its weight.
        batch.context.backend.primal_step(from_dark, metric, cost, (0.0, 1e30), 1.0)
        operator.dose(shortfall, moved)
        moved *= weights
        moved += ahead
        xp.minimum(xp.maximum(moved, least, out=moved), most, out=moved)
        xp.subtract(moved, current, out=ahead)
        ahead *= step / (step + 3)
        ahead += moved
        current, moved = moved, current
    return current
