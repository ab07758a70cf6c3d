"""Limits far from the surface, where a large job keeps only a part of the lattice.

The rest is added where it matters: all at once if that is few enough points, and otherwise as
cutting planes, since patterns soon learn to miss the points that there are.
"""

from math import ceil

import numpy as np

from ..arrays import Array, DeviceArray
from .program import LEAST_RAMP_MARGIN, MOST_FILLED, Points, SurfaceProgram
from .sampling import Sample
from .slab import Slab, layer_of, of_all_ranks
from .slab_cache import SlabCache
from .state import SurfaceState

_AT_ONCE = 3_000_000  # fresh points whose doses are read
_COVERED = 0.5  # as many are drawn as this share of the lattice; all of it does no better
_ROUNDS = 12  # among which `MOST_FILLED` is shared


def filled_lattice(slabs: SlabCache, state: SurfaceState) -> Points | None:
    """All of it where its thinned points come near their limits, unless that is too much."""
    program, ranks, found = slabs.problem.program, slabs.problem.ranks, []
    for slab in slabs.every():
        squares = _near_squares(slab, slabs.doses(slab, slab.load("patterns")), state)
        found += ranks.join_all(squares.places)
    if len(places := np.concatenate(found)) * (program.thinning**2 - 1) > MOST_FILLED:
        return None
    return of_all_ranks(ranks, program.filled_in(np.array_split(places, ranks.size)[ranks.rank]))


def drawn_limits(
    slabs: SlabCache, state: SurfaceState, margin: float
) -> tuple[Points, tuple[float, float]]:
    """The fresh points that miss this margin most; and the least and greatest dose, with them."""
    problem, found, excess = slabs.problem, [Points.none()], [np.zeros(0, "f")]
    program, ranks, most = problem.program, problem.ranks, MOST_FILLED // _ROUNDS
    for slab in slabs.every():
        patterns = slab.load("patterns")
        squares = _near_squares(slab, slabs.doses(slab, patterns), state)
        random = np.random.default_rng([7, state.work, slab.slices.start, ranks.rank])
        # Each run then reads few layers. Ranks exchange rows, so they take as many runs.
        squares = squares[
            np.argsort(layer_of(squares.places, problem.printers.slices), kind="stable")
        ]
        each = ceil(program.thinning**2 * _COVERED)
        count = ceil(ranks.gather(len(squares.slopes)).max() * each / _AT_ONCE)
        for members in np.array_split(np.arange(len(squares.slopes)), max(1, count)):
            drawn, misses = _worst_drawn(
                slab, patterns, squares[members.repeat(each)], margin, random
            )
            found, excess = [Points.joined([*found, drawn])], [np.concatenate([*excess, misses])]
            kept = _greatest(excess[0], most)
            found, excess = [found[0][kept]], [excess[0][kept]]
    limits, (misses,) = of_all_ranks(ranks, found[0]), ranks.join_all(excess[0])
    least, greatest, _ = state.doses.extremes
    least = min(least, 1 + margin - float(misses[limits.slopes > 0].max(initial=-np.inf)))
    greatest = max(greatest, 1 - margin + float(misses[limits.slopes < 0].max(initial=-np.inf)))
    return limits[_greatest(misses, most)], (least, greatest)


def _near_squares(slab: Slab, doses: Array, state: SurfaceState) -> Points:
    """This rank's thinned points. `doses` are the `Slab.doses`."""
    is_thinned = np.isinf(slab.points.depths[slab.limits])
    squares = slab.points[slab.limits[is_thinned]]
    from_threshold = -squares.sides - doses[:, is_thinned].max(axis=0)
    return squares[from_threshold < max(state.fit.margin, 0) + LEAST_RAMP_MARGIN]


def _worst_drawn(
    slab: Slab, patterns: DeviceArray, squares: Points, margin: float, random: np.random.Generator
) -> tuple[Points, Array]:
    """A point in each square. Only one that misses the margin is measured against the part."""
    program: SurfaceProgram = slab.problem.program
    places = program.in_squares(squares.places, random)
    drawn, doses = slab.doses_at(Points(places, squares.slopes, squares.depths), patterns)
    misses = doses.max(axis=0) + drawn.sides + np.float32(margin)
    drawn, misses = drawn[misses > 0], misses[misses > 0]
    depths = program.domain.shape.depth(drawn.places, program.domain.reach)[0]
    limits = program.limits(Sample(drawn.places, depths), every=True)
    is_alike = limits.slopes * drawn.slopes > 0
    is_alike &= program.domain.is_limited(depths) & program.domain.holds(drawn.places)
    return limits[is_alike], misses[is_alike]


def _greatest(values: Array, count: int) -> Array:
    return (
        np.sort(np.argpartition(-values, count)[:count])
        if len(values) > count
        else np.arange(len(values))
    )
