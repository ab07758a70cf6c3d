"""What the iteration asks of a formulation: two proximal maps over its iterates."""

from dataclasses import dataclass
from typing import Protocol

from ..arrays import DeviceArray
from ..device.base import Backend
from ..device.steps import Iterate, RaySteps


class ProximalMap(Protocol):
    @property
    def sizes(self) -> DeviceArray:
        """The step size of each unknown."""

    def step(self, iterate: Iterate, direction: DeviceArray, anchor_weight: float) -> None:
        """Take the proximal step into `projected`, and the Halpern step into `current`.

        The primal map also leaves the reflection, 2 * projected - current, in `direction`.
        """


@dataclass(frozen=True)
class PatternBox:
    """The primal map of every formulation: each pixel lies between black and the cap."""

    backend: Backend
    steps: RaySteps
    darkest: float
    brightest: float

    @property
    def sizes(self) -> DeviceArray:
        return self.steps.sizes

    def step(self, iterate: Iterate, direction: DeviceArray, anchor_weight: float) -> None:
        box = self.darkest, self.brightest
        self.backend.primal_step(iterate, self.steps, direction, box, anchor_weight)
