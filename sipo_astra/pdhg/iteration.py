"""Reflected Halpern PDHG, as in cuPDLPx, from one restart to the next.

With patterns x, multipliers y, the dose operator A, step sizes T and S, and the anchor (x₀, y₀):

    x̂ = prox_T(x - T Aᵀ y)
    ŷ = prox_S(y + S A (2 x̂ - x))
    (x, y) ← w (x₀, y₀) + (1 - w) (2 x̂ - x, 2 ŷ - y),    w = 1 / (k + 1) at step k

The iterates overshoot their limits by design. Patterns and bounds come from x̂ and ŷ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Protocol

from ..arrays import DeviceArray
from ..device.base import Backend
from ..device.steps import Iterate
from .formulation import ProximalMap


class LinearOperator(Protocol):
    def dose(self, patterns: DeviceArray, out: DeviceArray | None = None) -> DeviceArray: ...

    def transposed(self, values: DeviceArray, out: DeviceArray | None = None) -> DeviceArray: ...


class RepeatedOperator:
    """For the steps of an epoch, which always give it the same arrays."""

    def __init__(self, operator: LinearOperator, backend: Backend) -> None:
        self._operator, self._backend = operator, backend
        self._calls: dict[str, Callable[[], object]] = {}

    def dose(self, patterns: DeviceArray, out: DeviceArray = None) -> DeviceArray:
        self._call("dose", patterns.size, patterns, out)
        return out

    def transposed(self, values: DeviceArray, out: DeviceArray = None) -> DeviceArray:
        self._call("transposed", out.size, values, out)
        return out

    def _call(self, name: str, pixels: int, *arrays: DeviceArray) -> None:
        if name not in self._calls:
            work = partial(getattr(self._operator, name), *arrays)
            self._calls[name] = self._backend.repeated(work, pixels)
        self._calls[name]()


class CorrectedOperator:
    """A quick likeness of an operator, plus what it misses at the anchor.

    So it is exact wherever the iterates come to rest.
    """

    def __init__(
        self,
        exact: LinearOperator,
        quick: LinearOperator,
        patterns: DeviceArray,
        multipliers: DeviceArray,
    ) -> None:
        self._quick = quick
        self._dose_defect = exact.dose(patterns) - quick.dose(patterns)
        self._cost_defect = exact.transposed(multipliers) - quick.transposed(multipliers)

    def dose(self, patterns: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        dose = self._quick.dose(patterns, out)
        dose += self._dose_defect
        return dose

    def transposed(self, values: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        cost = self._quick.transposed(values, out)
        cost += self._cost_defect
        return cost


@dataclass
class Pdhg:
    patterns: Iterate
    multipliers: Iterate
    primal: ProximalMap
    dual: ProximalMap

    def __post_init__(self) -> None:
        self._gradient, self.dose = self.patterns.anchor.copy(), self.multipliers.anchor.copy()

    def run(self, operator: LinearOperator, done: int, count: int) -> None:
        """Take `count` steps, after `done` since the anchor."""
        for k in range(done + 1, done + count + 1):
            gradient = operator.transposed(self.multipliers.current, self._gradient)
            self.primal.step(self.patterns, gradient, 1 / (k + 1))
            dose = operator.dose(gradient, self.dose)  # the gradient has become 2 x̂ - x
            self.dual.step(self.multipliers, dose, 1 / (k + 1))


def residuals(
    xp: ModuleType, iterate: Iterate, sizes: DeviceArray, done: int
) -> tuple[DeviceArray, DeviceArray]:
    """The squares of `done` times the fixed-point residual, and of the distance from the anchor."""
    metric, travelled = (sizes > 0) / xp.maximum(sizes, 1e-20), iterate.current - iterate.anchor
    step = (iterate.current - iterate.projected) * done + travelled  # undoes the Halpern step
    return step * step * metric, travelled * travelled * metric
