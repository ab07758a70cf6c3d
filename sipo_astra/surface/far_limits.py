"""Limits far from the surface, where a large job keeps only a part of the lattice.

The rest is added where it matters: all at once if that is few enough points, and otherwise as
cutting planes, since patterns soon learn to miss the points that there are.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from ..arrays import Array, DeviceArray
from ..arrays.picking import drawn_from, greatest, greatest_few
from ..pdhg.restarts import CHECK_EVERY
from .program import LEAST_RAMP_MARGIN, Points, most_filled
from .sampling import Sample
from .search import add_limits, window_holds
from .slab import Slab, layer_of, of_all_ranks
from .slab_cache import SlabCache
from .state import SurfaceState

_MOST_DRAWN, _MOST_AT_ONCE = 30_000_000, 3_000_000  # fresh points: in a slab, and in the memory
_MOST_DRAWS = 12  # that add all they may; the room is shared among them


def fill_in(slabs: SlabCache, state: SurfaceState) -> None:
    """Make a thinned lattice whole where that matters, or else begin to draw far points."""
    if slabs.problem.program.thinning == 1:
        return
    if (added := _filled_lattice(slabs, state)) is None:
        state.searches.next_draw = state.work
        return
    add_limits(added, slabs, state)
    state.searches.note_filled(added)


def draw_far(slabs: SlabCache, state: SurfaceState, margin: float) -> None:
    """Add the worst of some fresh far points. The next are drawn soon if these mattered."""
    program, (least, most, peak) = slabs.problem.program, state.doses.extremes
    added, reached = _drawn_limits(slabs, state, margin)
    if window_holds(program, (least, most), reached, peak):
        state.searches.next_draw = state.work + state.work // 2
        return
    state.searches.next_draw = state.work + CHECK_EVERY * slabs.problem.printers.slices // 2
    if state.searches.filled + len(added.slopes) > _room_for_points(slabs, state):
        state.searches.is_past_best = True
        return
    add_limits(added, slabs, state)
    state.searches.note_filled(added)
    state.finishing.begin(bound_gained=True)
    slabs.measure_all(state.doses)


def _room_for_points(slabs: SlabCache, state: SurfaceState) -> int:
    """With those that have been added."""
    return most_filled(len(slabs.problem.points.slopes) - len(state.searches.points.slopes))


def _filled_lattice(slabs: SlabCache, state: SurfaceState) -> Points | None:
    """All of it where its thinned points come near their limits, unless that is too much."""
    program, ranks, found = slabs.problem.program, slabs.problem.ranks, []
    for slab in slabs.every():
        squares = _near_squares(slab, slabs.fitted(slab)[1], state)
        found += ranks.join_all(squares.places)
    places = np.concatenate(found)
    if len(places) * (program.thinning**2 - 1) > _room_for_points(slabs, state):
        return None
    return of_all_ranks(ranks, program.filled_in(np.array_split(places, ranks.size)[ranks.rank]))


def _drawn_limits(
    slabs: SlabCache, state: SurfaceState, margin: float
) -> tuple[Points, tuple[float, float]]:
    """The fresh points that miss this margin most; and the least and greatest dose, with them."""
    ranks, most = slabs.problem.ranks, _room_for_points(slabs, state) // _MOST_DRAWS
    limits = slabs.problem.points[:0]
    misses = limits.slopes
    for slab in slabs.every():
        patterns, doses = slabs.fitted(slab)
        random = np.random.default_rng([7, state.work, slab.slices.start, ranks.rank])
        near = _near_squares(slab, doses, state)
        # A square whose own point fell beside the surface has none to stand for it. Its far part
        # lies within a square's width of other limits.
        others = slab.points[drawn_from(slab.limits, len(near.slopes), random)]
        for squares in _in_runs(slab, Points.joined([near, others])):
            drawn, more = _missing(slab, patterns, squares, margin, random)
            limits, misses = _worst(
                Points.joined([limits, drawn]), np.concatenate([misses, more]), most
            )
    limits, (misses,) = of_all_ranks(ranks, limits), ranks.join_all(misses)
    low, high, _ = state.doses.extremes
    low = min(low, 1 + margin - greatest(misses[limits.slopes > 0]))
    high = max(high, 1 - margin + greatest(misses[limits.slopes < 0]))
    return _worst(limits, misses, most)[0], (low, high)


def _in_runs(slab: Slab, squares: Points) -> Iterator[Points]:
    """Each as often as it is drawn in. A run reads few layers, and every rank has as many runs."""
    problem = slab.problem
    order = np.argsort(layer_of(squares.places, problem.printers.slices), kind="stable")
    count = max(1, int(problem.ranks.gather(len(order)).max()))
    each = min(problem.program.thinning**2, ceil(_MOST_DRAWN / count))
    for members in np.array_split(order, ceil(count * each / _MOST_AT_ONCE)):
        yield squares[members.repeat(each)]


def _near_squares(slab: Slab, doses: Array, state: SurfaceState) -> Points:
    """This rank's thinned points. `doses` are the `Slab.doses`."""
    is_thinned = np.isinf(slab.points.depths[slab.limits])
    squares = slab.points[slab.limits[is_thinned]]
    from_threshold = -squares.sides - doses.max(axis=0)[is_thinned]
    return squares[from_threshold < max(state.fit.margin, 0) + LEAST_RAMP_MARGIN]


def _missing(
    slab: Slab, patterns: DeviceArray, squares: Points, margin: float, random: np.random.Generator
) -> tuple[Points, Array]:
    """Of a point in each square: those that miss the margin, and by how much."""
    program = slab.problem.program
    places = program.in_squares(squares.places, random)
    drawn, doses = slab.doses_at(Points(places, squares.slopes, squares.depths), patterns)
    misses = doses.max(axis=0) + drawn.sides + np.float32(margin)
    drawn, misses = drawn[misses > 0], misses[misses > 0]
    # Only these few are measured against the part. A square may reach across its surface.
    depths = program.domain.shape.depth(drawn.places, program.domain.reach)[0]
    limits = program.limits(Sample(drawn.places, depths), every=True)
    is_alike = limits.slopes * drawn.slopes > 0
    is_alike &= program.domain.is_limited(depths) & program.domain.holds(drawn.places)
    return limits[is_alike], misses[is_alike]


def _worst(limits: Points, misses: Array, most: int) -> tuple[Points, Array]:
    kept = greatest_few(misses, most)
    return limits[kept], misses[kept]
