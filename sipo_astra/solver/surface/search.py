"""The search between the points, for places where the patterns do worse than at any of them."""

import numpy as np

from ...arrays import Array, DeviceArray
from ...problem.surface import Points
from .policies import FINISHING, Policies
from .slab import Slab, of_all_ranks
from .slab_cache import SlabCache

_ALLOWED_LOSS = 0.03  # of the window
# Each round tries some neighbours of the worst points so far, in a box of this many cells.
_ROUNDS = (40_000, 6, 1.2), (1500, 12, 0.6)


def search_between(slabs: SlabCache, policies: Policies) -> None:
    """Pass the fit's patterns, or add the places that were found and go back to finishing."""
    program, (least, most, peak) = slabs.context.program, policies.doses.extremes
    found, extremes = [], (least, most)
    for slab in slabs.every():
        patterns = slab.load("patterns")
        doses = slabs.take_doses(slab, "patterns", patterns)
        points, reached = _worse_limits(slab, patterns, doses, extremes, policies.work)
        least, most = min(least, reached[0]), max(most, reached[1])
        found.append(points)
    if program.window(least, most, peak) >= program.window(*extremes, peak) - _ALLOWED_LOSS:
        policies.searches.note_pass(policies.work)
        return
    del slab, patterns, doses
    added, starts = Points.joined(found), slabs.context.starts
    slabs.add_points(added)
    for multipliers in (policies.fit.multipliers, policies.working_slab.multipliers):
        multipliers.renumber(starts, slabs.context.starts)
    policies.searches.note_found(added)
    policies.headway.begin(bound_gained=True)
    policies.termination.note_gain()
    policies.phase = FINISHING
    slabs.measure_all(policies.doses)


def _worse_limits(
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
