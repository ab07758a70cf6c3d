"""What a running solve tells whoever started it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from ..progress import listening

_SHORTEST_PAUSE = 0.5  # seconds between two words from a loop


@dataclass(frozen=True)
class Status:
    """A moment of a solve. A figure is None until there is one."""

    activity: str
    iterations: int
    seconds: float
    objective: float | None
    lower_bound: float | None
    _figures: str = ""
    share: float | None = None  # of the activity, as far as that can be told

    @property
    def gap(self) -> float | None:
        if not self.objective or self.lower_bound is None:
            return None
        return max(0.0, 1 - self.lower_bound / self.objective)


@dataclass(frozen=True)
class Watcher:
    say: Callable[[str], None] = lambda message: None
    show: Callable[[Status], None] = lambda status: None

    @contextmanager
    def following_loops(self) -> Iterator["Watcher"]:
        """One that also shows the long loops, with the solve's last figures."""
        last, shown = Status("", 0, 0.0, None, None), time.monotonic()

        def show(status: Status) -> None:
            nonlocal last, shown
            last, shown = status, time.monotonic()
            self.show(status)

        def hear(activity: str, share: float) -> None:
            if time.monotonic() - shown >= _SHORTEST_PAUSE:
                show(replace(last, activity=activity, share=share))

        with listening(hear):
            yield Watcher(self.say, show)
