"""Which slices the next epoch works on."""

from math import ceil

import numpy as np

from ..arrays import Array, on_host
from ..arrays.runs import even_runs, widen
from .slab import SurfaceProblem, layer_of
from .state import NEARLY_ALL, SETTLED, Multipliers, SurfaceState

_SLAB = 7  # a working slab's least thickness, in slices and in sigmas; thinner ones bound loosely


def next_core(problem: SurfaceProblem, state: SurfaceState, accepted: float) -> range:
    """The youngest slices while the fit is young, and then those short of the `accepted` margin."""
    count, reach = problem.printers.slices, problem.reach
    room = max(1, problem.capacity - 4 * reach) if problem.capacity < count else count
    if state.fit.ages.min() < SETTLED:
        blocks = even_runs(count, ceil(count / room))
        block = min(blocks, key=lambda block: state.fit.ages[block].min())
        return range(block.start, block.stop)
    margins = state.doses.margins(accepted)
    worst = int(margins.argmin())
    short = (margins < accepted + 1e-4) | (np.arange(count) == worst)
    groups = np.cumsum(~widen(short, 2 * reach))
    group = np.flatnonzero(short & (groups == groups[worst]))
    low = max(group[0], min(worst - room // 2, group[-1] + 1 - room))
    return range(low, min(group[-1] + 1, low + room))


def around(problem: SurfaceProblem, core: range) -> tuple[range, Array]:
    """The slices whose limits hold while the core is fitted, and the rows that may change.

    The rows beside the core are free too, and every point that they light keeps its limits.
    """
    count, reach = problem.printers.slices, problem.reach
    slices = range(max(0, core.start - 2 * reach), min(count, core.stop + 2 * reach))
    if len(slices) > NEARLY_ALL * count and problem.capacity >= count:
        slices = range(count)
    heights = problem.printers.row_heights + count / 2
    low = slices.start + reach if slices.start else -np.inf
    high = slices.stop - reach if slices.stop < count else np.inf
    return slices, (heights >= low) & (heights <= high)


def tightest_slab(
    problem: SurfaceProblem, state: SurfaceState, within: range, thickening: int
) -> range:
    """The slab where floors and ceilings have the greatest multipliers together."""
    multipliers, printers = state.fit.multipliers, problem.printers
    least = _SLAB * max(1, printers.widest_along) + printers.drift
    least += 2 * (problem.reach - printers.row_reach)
    thick = min(round(least * thickening), printers.slices, problem.capacity)
    is_floor, bell = problem.points[multipliers.numbers].sides > 0, np.hanning(thick + 4)[2:-2]
    floors, ceilings = (
        np.convolve(mass_of(problem, multipliers[side], within), bell, "valid")
        for side in (is_floor, ~is_floor)
    )
    start = int((np.sqrt(floors * ceilings) + 1e-3 * floors).argmax())
    return range(start, start + thick)


def mass_of(problem: SurfaceProblem, multipliers: Multipliers, within: range) -> Array:
    """For each slice, the sum of its limits' multipliers."""
    points, count = problem.points[multipliers.numbers], problem.printers.slices
    sizes = np.abs(multipliers.values).sum(axis=0) * np.abs(points.slopes)
    mass = on_host(np.bincount(layer_of(points.places, count), sizes, count))
    return mass * np.isin(np.arange(count), within)
