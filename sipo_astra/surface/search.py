"""The search between the points, for places where the patterns do worse than at any of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array, DeviceArray, module_of, on_host
from ..arrays.picking import greatest_few, greatest_in_boxes
from ..operators.printers import Printers
from .program import BULK_SPACING, SAME_PLACE, Points, SurfaceProgram
from .slab import Slab, of_all_ranks
from .slab_cache import SlabCache
from .state import FINISHING, SurfaceState

SIMULATED_LOSS = 0.02  # by which a simulated window may fall short; two samples differ nearly so
_SHADOW_LOSS = 0.05  # of the window's width over 1, where two tables differ at a shadow's edge
NOISY_LOSS = 0.1  # the same, where light is also bent, reflected or scattered on its way
_SEARCH_LOSS = 1.5  # times that, since a search finds worse places than a simulation does
_SAME_DOSE = 0.004  # two fields differ by this share anyway, so no limit moves for less
_FURTHEST_MOVES = 0.5, 2.0  # beyond these factors, the dose was not read well
_ALLOWED_MISSES = 0.001  # of the cores' points; a search always finds a few on their edges
# Each round takes so many of the worst points, and tries so many neighbours of each. The first
# looks as far as the lattice's next points for bad places, and the second finds the worst of each.
_SUSPECTS, _NEIGHBOURS = (20_000, 3000), 6
_MOST_SUSPECTS = 150_000


def tables_error(printers: Printers) -> float:
    """Two tables of one scene differ at shadows and by noise, by this share of a window over 1."""
    return _SHADOW_LOSS * bool(printers.scene.inserts) if printers.scene.is_plain else NOISY_LOSS


def allowed_loss(printers: Printers, window: float) -> float:
    return max(SIMULATED_LOSS, tables_error(printers) * (window - 1))


@dataclass(frozen=True)
class Trial:
    """A simulated print of the fit's patterns. Every rank has the same."""

    window: float
    limits: Points  # at which it does worse than was asked
    doses: Array  # (limit, scenario), as `Slab.doses_at` has them
    threshold: float = 1.0  # the dose that gels at its best exposure, over the window's middle


class Simulator(Protocol):
    def __call__(self, state: SurfaceState, least: float, most: float) -> Trial:
        """With the limits that pass this least dose at a floor, or this greatest at a ceiling."""

    def release(self) -> None:
        """Free the last print, and the tables that the next would have used again."""


def search_between(slabs: SlabCache, state: SurfaceState) -> bool:
    """Whether it has added places that matter, and gone back to finishing."""
    program, (least, most, peak) = slabs.problem.program, state.doses.extremes
    found, extremes, missed = [], (least, most), np.zeros(2)
    for slab in slabs.every():
        patterns, doses = slabs.fitted(slab)
        points, reached = _worse_limits(slab, patterns, doses, extremes, state.work)
        least, most = min(least, reached[0]), max(most, reached[1])
        found.append(points)
        if program.grading:
            points, tried = _missed_doses(slab, patterns, state)
            found.append(points)
            missed += len(points.slopes), tried
    holds = window_holds(program, extremes, (least, most), peak)
    if holds and missed[0] <= _ALLOWED_MISSES * missed[1]:
        return False
    del slab, patterns, doses
    _go_on_with(Points.joined(found), slabs, state, by_trial=False)
    return True


def window_holds(
    program: SurfaceProgram, before: tuple[float, float], after: tuple[float, float], peak: float
) -> bool:
    """Whether the window is about as wide, with this least and greatest dose."""
    window = program.window(*before, peak)
    loss = _SEARCH_LOSS * allowed_loss(program.printers, window)
    return program.window(*after, peak) >= window - loss


def learn_from(trial: Trial, slabs: SlabCache, state: SurfaceState) -> None:
    """Add its worst places. Where its dose differs, each limit moves by the difference."""
    state.searches.threshold = trial.threshold
    kept = greatest_in_boxes(trial.limits.places, trial.doses.max(axis=1), SAME_PLACE)
    found = [_moved(slab, trial.limits[kept], trial.doses[kept]) for slab in slabs.every()]
    _go_on_with(Points.joined(found), slabs, state, by_trial=True)


def _moved(slab: Slab, limits: Points, true: Array) -> Points:
    # A depth on a limit's own side leaves it as it is, so it can carry the limit's number.
    numbered = Points(limits.places, limits.slopes, limits.sides * np.arange(1, len(true) + 1))
    solved, linear = slab.doses_at(numbered, slab.load("patterns"))
    ratios = linear.max(axis=0) / true[np.abs(solved.depths).astype(np.intp) - 1].max(axis=1)
    ratios = np.where(np.abs(ratios - 1) < _SAME_DOSE, 1, ratios.clip(*_FURTHEST_MOVES))
    return of_all_ranks(
        slab.problem.ranks, Points(solved.places, solved.slopes * ratios, 0 * ratios)
    )


def _go_on_with(added: Points, slabs: SlabCache, state: SurfaceState, by_trial: bool) -> None:
    add_limits(added, slabs, state)
    state.searches.note_found(added, by_trial)
    state.finishing.begin(bound_gained=True)
    state.termination.note_gain()
    state.phase = FINISHING
    slabs.measure_all(state.doses)


def add_limits(points: Points, slabs: SlabCache, state: SurfaceState) -> None:
    """The multipliers keep to their own points."""
    starts = slabs.problem.starts
    slabs.add_points(points)
    for multipliers in (state.fit.multipliers, state.working_slab.multipliers):
        multipliers.renumber(starts, slabs.problem.starts)


def _worse_limits(
    slab: Slab, patterns: DeviceArray, doses: Array, extremes: tuple[float, float], seed: int
) -> tuple[Points, tuple[float, float]]:
    """Those of all ranks that pass the least dose at a floor or the greatest at a ceiling.

    `doses` are the patterns' `Slab.doses`. Also gives what those two `extremes` become.
    """
    program, ranks = slab.problem.program, slab.problem.ranks
    random = np.random.default_rng([4, seed, slab.slices.start, ranks.rank])
    plain = ~slab.points.are_tops[slab.limits]
    limits, found, (least, greatest) = slab.points[slab.limits[plain]], [], extremes
    # Scenarios that keep a reserve seem better at the points, so they have suspects of their own.
    misses = doses[:, plain] - _extreme(limits, extremes)
    # Under a sharp lens a whole region may bind, and the dose dips between all its points.
    binding = int((misses.max(axis=0) > -_SAME_DOSE).sum())
    first = max(_SUSPECTS[0], min(binding, _MOST_SUSPECTS))
    for most, width in ((first, 2 * BULK_SPACING), (_SUSPECTS[1], BULK_SPACING)):
        is_suspect = module_of(misses).zeros(len(limits.slopes), bool)
        for own in misses:
            is_suspect[greatest_few(own, most)] = True
        places = on_host(limits.places[np.flatnonzero(is_suspect)])
        near = program.limits_near(places, _NEIGHBOURS, width, random)
        limits, doses = slab.doses_at(near, patterns)
        worst = doses.max(axis=0)
        misses = (worst - _extreme(limits, extremes))[None]
        worse = np.flatnonzero(misses[0] > 0)
        worse = worse[greatest_in_boxes(limits.places[worse], worst[worse], SAME_PLACE)]
        found.append(limits[worse])
        least = -float(worst[limits.slopes > 0].max(initial=-least))
        greatest = float(worst[limits.slopes < 0].max(initial=greatest))
    lowest, highest = ranks.gather(least, greatest).T
    return of_all_ranks(ranks, Points.joined(found)), (float(lowest.min()), float(highest.max()))


def _missed_doses(slab: Slab, patterns: DeviceArray, state: SurfaceState) -> tuple[Points, float]:
    """Over all ranks: the limits that fail at new points in the cores, and how many were tried."""
    program, ranks, doses = slab.problem.program, slab.problem.ranks, state.doses
    random = np.random.default_rng([5, state.work, slab.slices.start, ranks.rank])
    places = on_host(slab.points.places[slab.points.are_tops])
    places = places.repeat(int(np.clip(_SUSPECTS[0] / max(len(places), 1), 1, 8)), axis=0)
    limits = program.core_limits(program.domain.jittered(places, program.domain.step, random))
    limits, reached = slab.doses_at(limits, patterns)
    allowed = np.sqrt(doses.least.min() * doses.top.max()) * -limits.sides
    failing = of_all_ranks(ranks, limits[reached.max(axis=0) > allowed])
    return failing, float(ranks.gather(len(allowed) / 2).sum())


def _extreme(limits: Points, extremes: tuple[float, float]) -> Array:
    return np.where(limits.slopes > 0, np.float32(-extremes[0]), np.float32(extremes[1]))
