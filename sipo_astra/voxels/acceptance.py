"""The levels that finish a slice, and how long a slice may take to reach them."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..pdhg.saved import Saved

_STEADY_EXCESS = 0.7  # an excess that keeps this much of itself over an epoch will not go away


@dataclass
class Acceptance(Saved):
    excess: Array  # how far each slice's levels lay above the accepted ones after its last epoch
    levels: Array = field(default_factory=lambda: np.zeros(3))
    floor: float = 1.0  # the gel's accepted dose, for slices that cannot be brightened one by one
    patience: int = 1  # stretches the wait before a slice counts as stuck
    fewest_pending: int = 0

    @property
    def unscaled(self) -> Array:
        """The accepted levels, for an iterate whose gel is only at `floor`."""
        return self.levels * self.floor

    def wait_longer(self) -> None:
        self.patience *= 2

    def begin(self, weights: Array, optimum: Array, budget: float, floor: float) -> None:
        """Share out what the budget leaves above the optimum's levels."""
        levels, soft = optimum / floor, np.where(weights > 0, weights, np.inf) * (weights > 0).sum()
        self.levels, self.floor = levels + (budget - weights @ levels) / soft, floor
        self.excess, self.fewest_pending = np.full(len(self.excess), np.inf), 0

    def note_pending(self, count: int) -> bool:
        """Whether fewer slices are pending than ever before."""
        gained = count < self.fewest_pending
        self.fewest_pending = min(self.fewest_pending or len(self.excess), count)
        return gained

    def note_excess(self, slices: Array, excess: Array) -> Array:
        """The slices whose excess has stopped falling."""
        steady = excess > _STEADY_EXCESS * self.excess
        self.excess[slices] = excess[slices]
        return steady
