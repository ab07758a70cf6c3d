"""What a running solve tells whoever started it."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Status:
    """A moment of a solve. A figure is None until there is one."""

    activity: str
    iterations: int
    seconds: float
    objective: float | None
    lower_bound: float | None
    _figures: str = ""

    @property
    def gap(self) -> float | None:
        if not self.objective or self.lower_bound is None:
            return None
        return max(0.0, 1 - self.lower_bound / self.objective)


@dataclass(frozen=True)
class Watcher:
    say: Callable[[str], None] = lambda message: None
    show: Callable[[Status], None] = lambda status: None
