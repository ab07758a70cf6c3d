"""Whether slices share light. The schedule is the same for both kinds, and asks one of these."""

from ...arrays import Array
from ..context import Context
from .base import Coupling
from .coupled import CoupledSlices
from .independent import IndependentSlices

__all__ = ["Coupling", "coupling_of"]


def coupling_of(context: Context, relevant: Array) -> Coupling:
    return (CoupledSlices if context.optics.reach else IndependentSlices)(context, relevant)
