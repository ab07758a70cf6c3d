"""The dose of any patterns, slab by slab, on the CPU."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, slabs, vial_mask, with_halo
from ..backends.cpu import CpuBackend
from ..backends.operator import Operator
from ..optics.model import Optics
from ..solver.workshop import Workshop


@dataclass(frozen=True)
class Dosed:
    slab: slice
    patterns: Array  # (slice, view, u)
    dose: Array


def doses(
    optics: Optics, host: CpuBackend, count: int, patterns_of: Callable[[Array], Array], dtype: type
) -> Iterator[Dosed]:
    """`patterns_of` gives a stack for some slices. A rank that gets an empty one yields nothing."""
    n = optics.beams.n
    for slab in slabs(count, n * n):
        wide, inner = with_halo(slab, optics.reach, count)
        slices = np.arange(count)[wide]
        patterns = patterns_of(slices)
        if len(patterns):
            operator = Operator(host, optics, slices, dtype)
            dose = (
                operator.dose(patterns.astype(dtype)) if patterns.any() else operator.new_volume()
            )
            yield Dosed(slab, patterns[inner], dose[inner] * vial_mask(n))


def shelved_doses(
    shop: Workshop, field: str, scale: float = 1.0, dtype: type = np.float32
) -> Iterator[Dosed]:
    """Collective, and only the leading rank yields."""

    def patterns_of(slices: Array) -> Array:
        return shop.shelf.collect(field, shop.twins[slices]) * np.float32(scale)

    return doses(shop.optics, shop.host, len(shop.twins), patterns_of, dtype)
