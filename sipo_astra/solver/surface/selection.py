"""Which slices the next epoch works on."""

from math import ceil

import numpy as np

from ...arrays import Array, even_runs, widen
from .policies import FIT_STEPS, Multipliers, Policies
from .slab import Context, slice_of

_SLAB_SLICES, _SLAB_SIGMAS = 7, 8  # a working slab's thickness, at the least


def next_core(context: Context, policies: Policies, accepted: float) -> range:
    """The youngest slices while the fit is young, and then those short of the `accepted` margin."""
    count, reach = context.real.slices, context.reach
    room = max(1, context.capacity - 4 * reach) if context.capacity < count else count
    if policies.fit.ages.min() < FIT_STEPS:
        blocks = even_runs(count, ceil(count / room))
        block = min(blocks, key=lambda block: policies.fit.ages[block].min())
        return range(block.start, block.stop)
    margins = policies.doses.margins(accepted)
    worst = int(margins.argmin())
    short = (margins < accepted + 1e-4) | (np.arange(count) == worst)
    groups = np.cumsum(~widen(short, 2 * reach))
    group = np.flatnonzero(short & (groups == groups[worst]))
    low = max(group[0], min(worst - room // 2, group[-1] + 1 - room))
    return range(low, min(group[-1] + 1, low + room))


def around(context: Context, core: range) -> tuple[range, Array]:
    """The slices whose limits hold while the core is fitted, and the rows that may change.

    The rows beside the core are free too, and every point that they light keeps its limits.
    """
    count, reach = context.real.slices, context.reach
    slices = range(max(0, core.start - 2 * reach), min(count, core.stop + 2 * reach))
    if len(slices) > 0.8 * count and context.capacity >= count:
        slices = range(count)
    heights = context.real.row_heights + count / 2
    low = slices.start + reach if slices.start else -np.inf
    high = slices.stop - reach if slices.stop < count else np.inf
    return slices, (heights >= low) & (heights <= high)


def most_pressed(context: Context, policies: Policies, within: range, thickening: int) -> range:
    """The slab where floors and ceilings press against each other most."""
    multipliers, real = policies.fit.multipliers, context.real
    least = max(_SLAB_SLICES, _SLAB_SIGMAS * real.widest_along) + real.drift
    least += 2 * (context.reach - real.row_reach)
    thick = min(round(least * thickening), real.slices, context.capacity)
    is_floor, bell = context.points[multipliers.numbers].sides > 0, np.hanning(thick + 4)[2:-2]
    floors, ceilings = (
        np.convolve(mass_of(context, multipliers[side], within), bell, "valid")
        for side in (is_floor, ~is_floor)
    )
    start = int((np.sqrt(floors * ceilings) + 1e-3 * floors).argmax())
    return range(start, start + thick)


def mass_of(context: Context, multipliers: Multipliers, within: range) -> Array:
    """For each slice, the sum of its limits' multipliers."""
    points, count = context.points[multipliers.numbers], context.real.slices
    sizes = np.abs(multipliers.values).sum(axis=0) * np.abs(points.slopes)
    mass = np.bincount(slice_of(points.places, count), sizes, count)
    return mass * np.isin(np.arange(count), within)
