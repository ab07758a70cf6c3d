"""The search between the points, for places where the patterns do worse than at any of them."""

import numpy as np

from ...arrays import Array, DeviceArray
from ...problem.surface import Points
from .slab import Slab, of_all_ranks

# Each round tries some neighbours of the worst points so far, in a box of this many cells.
_ROUNDS = (40_000, 6, 1.2), (1500, 12, 0.6)


def worse_limits(
    slab: Slab, patterns: DeviceArray, doses: Array, extremes: tuple[float, float], seed: int
) -> tuple[Points, tuple[float, float]]:
    """Those of all ranks that pass the least dose at a floor or the greatest at a ceiling.

    `doses` are the patterns' `Slab.doses`. Also gives what those two `extremes` become.
    """
    program, ranks = slab.context.program, slab.context.ranks
    random = np.random.default_rng([4, seed, slab.slices.start, ranks.rank])
    limits = slab.points[slab.limits]
    worst = (doses + program.reserves[:, None].astype("f")).max(axis=0)
    found, (least, greatest) = [], extremes
    for most, neighbours, width in _ROUNDS:
        excess = worst - _extreme(limits, extremes)
        count = min(most, len(excess))
        suspects = np.sort(np.argpartition(-excess, count - 1)[:count])
        places = limits.places[suspects].repeat(neighbours, axis=0)
        limits, doses = slab.doses_at(program.limits_near(places, width, random), patterns)
        worst = doses.max(axis=0)
        found.append(limits[worst > _extreme(limits, extremes)])
        least = -float(worst[limits.slopes > 0].max(initial=-least))
        greatest = float(worst[limits.slopes < 0].max(initial=greatest))
    lowest, highest = ranks.gather(least, greatest).T
    return of_all_ranks(ranks, Points.joined(found)), (float(lowest.min()), float(highest.max()))


def _extreme(limits: Points, extremes: tuple[float, float]) -> Array:
    return np.where(limits.slopes > 0, np.float32(-extremes[0]), np.float32(extremes[1]))
