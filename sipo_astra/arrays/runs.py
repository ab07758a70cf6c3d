"""Runs of neighbouring slices or rows, and the halos around them."""

import numpy as np

from . import Array


def widen(chosen: Array, reach: int) -> Array:
    """A mask of slices, with every slice within `reach` of a chosen one added."""
    wide = chosen.copy()
    for shift in range(1, reach + 1):
        wide[shift:] |= chosen[:-shift]
        wide[:-shift] |= chosen[shift:]
    return wide


def span_of(used: Array | np.bool) -> slice:
    """The shortest run that holds all of a mask."""
    found = np.flatnonzero(used)
    return slice(int(found[0]), int(found[-1]) + 1) if len(found) else slice(0, 0)


def span_or_first(used: Array | np.bool) -> slice:
    """As `span_of`, but never empty: the first entry stands in for an empty mask."""
    span = span_of(used)
    return span if span.stop else slice(0, 1)


def length_of(run: slice) -> int:
    return int(run.stop - run.start)


def runs(count: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def even_runs(count: int, most: int) -> list[slice]:
    """At most `most` runs, as short as that allows."""
    return runs(count, -(-count // most))


def slabs(count: int, voxels_per_slice: int, voxels: int = 1 << 20) -> list[slice]:
    """Runs of slices of about `voxels` each, for work that must not hold a whole volume."""
    return runs(count, voxels // voxels_per_slice)


def with_halo(slab: slice, reach: int, count: int) -> tuple[slice, slice]:
    """The slab with `reach` slices more on each side, and where the slab lies within that."""
    start = max(0, slab.start - reach)
    return slice(start, min(count, slab.stop + reach)), slice(slab.start - start, slab.stop - start)
