"""When to give up on a solve that no longer gains."""

from dataclasses import dataclass

from .saved import Saved

OPTIMAL, STOPPED, INFEASIBLE = "optimal", "stopped", "infeasible"
PATIENCE = 6000  # steps; limits that can only just be met take thousands without a gain
_GAIN = 1 / 20  # of the gap that is asked for


@dataclass
class Termination(Saved):
    """For an objective that falls and a bound that rises."""

    steps: int = 0  # of any batch
    last_gain: int = 0
    objective: float = float("inf")  # as they were at their last gains
    bound: float = -float("inf")

    def count(self, steps: int) -> None:
        self.steps += steps

    def note(self, objective: float, bound: float, gap: float) -> None:
        objective = min(objective, 1e9)
        if objective < self.objective - _GAIN * gap * abs(objective):
            self.objective, self.last_gain = objective, self.steps
        if bound > self.bound + _GAIN * gap * abs(bound):
            self.bound, self.last_gain = bound, self.steps

    def note_gain(self) -> None:
        self.last_gain = self.steps

    @property
    def idle_steps(self) -> int:
        return self.steps - self.last_gain

    def stalled(self, patience: int | None = None) -> bool:
        """No gain for that many steps, and for half of the run."""
        return self.idle_steps > max(patience or PATIENCE, self.last_gain)
