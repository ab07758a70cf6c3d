"""The dose of any patterns, slab by slab, on the CPU."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..arrays.grid import vial_mask
from ..arrays.runs import slabs, with_halo
from ..device.cpu import CpuBackend
from ..operators.optics import Optics
from ..operators.voxels.operator import Operator
from .context import Context
from .levels import LevelProgram
from .regions import GEL
from .scaling import ScaleFit
from .summaries import Reached


@dataclass(frozen=True)
class Dosed:
    slab: slice
    patterns: Array  # (slice, view, u)
    dose: Array

    def reached(self, program: LevelProgram) -> Reached:
        limits = program.limits(self.slab, self.dose.dtype)
        return program.reached(np, limits, self.patterns.astype(self.dose.dtype), self.dose).worst()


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


def stored_doses(
    context: Context, field: str, scale: float = 1.0, dtype: type = np.float32
) -> Iterator[Dosed]:
    """Collective, and only the leading rank yields."""

    def patterns_of(slices: Array) -> Array:
        return context.store.collect(field, context.representatives[slices]) * np.float32(scale)

    return doses(context.optics, context.host, context.store.count, patterns_of, dtype)


def physical_scale(context: Context, program: LevelProgram, field: str, scaling: str) -> float:
    """Stored patterns have their gel near its floor, in units of the reference dose. Collective."""
    spec = program.specification
    fit, floor, weights = ScaleFit(spec.resin), np.inf, spec.target.weights
    for part in stored_doses(context, field):
        gel = spec.regions[part.slab] == GEL
        dose, wanted = part.dose[gel], spec.target.response(part.slab)[gel]
        own_weights = None if weights is None else weights[part.slab][gel]
        fit.add(dose, wanted, own_weights, pool=scaling == "response")
        floor = min(floor, float((dose / program.window(wanted)[0]).min(initial=np.inf)))
    scale = program.reference
    if 0 < floor < np.inf:  # the leading rank, and no gel is still dark
        scale /= floor
        if program.name != "tolerance":  # any more would only spend the room under a hard limit
            scale = min(scale, fit.in_response() if scaling == "response" else fit.in_dose())
    return float(context.communicator.of_leader(np.array(scale)))
