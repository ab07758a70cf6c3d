"""Turn an iteration's multipliers into as strong a cut as they allow."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, DeviceArray
from ..problem import certificate
from ..problem.program import NO_CEILING
from .batch import Batch
from .iteration import Iteration
from .steps import ray_steps

_IDLE_VOXEL = 0.03
_PROVING_TILTS = (0.25, 0.04)
_LIFT_SHARES = (0.0, 1 / 256, 1 / 64, 1 / 16, 1 / 4, 1.0)


@dataclass(frozen=True)
class Proof:
    bound: float
    multipliers: DeviceArray
    cuts: Array  # (slice, 5), as `certificate.cuts`


def prove(batch: Batch, multipliers: DeviceArray, levels: Array) -> Proof:
    """All the lit rays that reach the batch's bound slices must be free in it."""
    xp, program, limits = batch.xp, batch.program, batch.limits
    liftable = ((limits.level < NO_CEILING) & batch.limited).astype(np.float32)
    cost, length = batch.operator.transposed(multipliers), batch.operator.transposed(liftable)
    lift = batch.joined(certificate.needed_lift(xp, cost, length, batch.free_rays))
    lift, reach = np.minimum(lift, 1e6), batch.shop.optics.reach
    coupled = reach > 0
    if coupled:  # a ray needs its lift in every slice that it reaches
        lift = (lift * (np.abs(batch.slices[:, None] - batch.slices) <= reach)).max(axis=1)
        gain = batch.operator.transposed(batch.column(lift) * liftable)
    else:
        gain = batch.column(lift) * length
    shares = np.array(_LIFT_SHARES if np.isfinite(program.cap) else [1.0])

    def cuts_at(share: float) -> Array:
        added = batch.column(share * lift)
        arrays = limits.level, limits.lower, limits.upper
        lifted, lifted_cost = multipliers + added * liftable, cost + float(share) * gain
        return batch.joined(
            certificate.cuts(xp, program, lifted, arrays, lifted_cost, batch.free_rays)
        )

    options = np.stack([cuts_at(share) for share in shares])
    slices = np.arange(len(lift))
    if coupled:
        bounds = [certificate.lower_bound(program, option.sum(axis=0)) for option in options]
        choice, keep = np.full(len(lift), np.argmax(bounds)), np.ones(len(lift), bool)
    else:
        choice = (options[..., 3] - options[..., :3] @ levels).argmax(axis=0)
        keep = _strongest_slices(batch, options[choice, slices], levels)
    cuts = options[choice, slices] * keep[:, None]
    lifted = (multipliers + batch.column(shares[choice] * lift) * liftable) * batch.column(keep)
    bound = certificate.lower_bound(program, cuts.sum(axis=0))
    if not np.isfinite(program.cap) and lift[keep].max() >= 1e6:  # a ray that no lift can mend
        bound = 0.0
    return Proof(bound, lifted, cuts)


def prove_better(iteration: Iteration, levels: Array, tilt: float, length: int) -> Proof:
    """Work on a copy for the bound alone: `length` steps at each of two low tilts, and a polish.

    The low tilts spoil the patterns, which is why the iteration itself must not take them.
    """
    batch, aim, copy = iteration.batch, iteration.aim, iteration
    for low in _PROVING_TILTS:
        start = copy.stepped_patterns, copy.stepped_multipliers, copy.levels
        del copy  # a whole batch of arrays
        tilted = replace(aim, scale=aim.scale * low / max(1.0, tilt) ** 0.5)
        copy = Iteration(batch, tilted, *start, iteration.caution)
        copy.watched = iteration.watched
        copy.run(0, length)
    multipliers = copy.stepped_multipliers
    del copy, start
    steps = min(100, 3 * length // 2)
    return prove(batch, _polish(iteration, multipliers, steps), levels)


def _strongest_slices(batch: Batch, cuts: Array, levels: Array) -> Array:
    """Slices that share no light each give a cut of their own, and weak ones only dilute."""
    strength = (cuts[:, 3] - cuts[:, :3] @ levels) / np.maximum(cuts[:, :3].sum(axis=1), 1e-30)
    order = np.argsort(-strength, kind="stable")
    bounds = [certificate.lower_bound(batch.program, cut) for cut in cuts[order].cumsum(axis=0)]
    return np.isin(np.arange(len(cuts)), order[: np.argmax(bounds) + 1])


def _polish(iteration: Iteration, start: DeviceArray, steps: int) -> DeviceArray:
    """Accelerated projected gradient on the rays' shortfall, so that little lift is needed."""
    batch, patterns = iteration.batch, iteration.stepped_patterns
    xp, operator, limits = batch.xp, batch.operator, batch.limits
    size = xp.abs(start)
    mean = batch.totals(size).sum() / batch.totals(batch.limited).sum()
    weights = xp.sqrt(size / np.float32(mean + 1e-30) + _IDLE_VOXEL) * batch.limited
    # A ray at the cap is meant to cost below 0: that is the cap's own multiplier.
    rays = (batch.free_rays & (patterns < 0.97 * batch.program.cap)).astype(np.float32)
    metric = ray_steps(batch, rays, weights, iteration.caution)
    least = xp.where(limits.lower > 0, -np.inf, 0).astype(np.float32)
    most = xp.where(limits.level < NO_CEILING, np.inf, 0).astype(np.float32)
    current, ahead = start.copy(), start.copy()
    dark, cost, shortfall = (operator.new_patterns() for _ in range(3))
    moved = operator.new_volume()
    for step in range(steps):
        operator.transposed(ahead, cost)
        # A step from dark patterns lights the rays that are short, each by its weight.
        batch.shop.backend.primal_step(dark, dark, metric, cost, (0.0, 1e30), 1.0, shortfall)
        operator.dose(shortfall, moved)
        moved *= weights
        moved += ahead
        xp.minimum(xp.maximum(moved, least, out=moved), most, out=moved)
        xp.subtract(moved, current, out=ahead)
        ahead *= step / (step + 3)
        ahead += moved
        current, moved = moved, current
    return current
