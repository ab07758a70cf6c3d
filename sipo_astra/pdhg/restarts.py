"""When to restart. An epoch is the run from one restart to the next."""

from dataclasses import dataclass

from ..device.base import BLOCK
from .saved import Saved

CHECK_EVERY = 2 * BLOCK  # a check costs about as much as two steps
_GROWTH = 0.56  # of all the steps before it: PDLP's artificial restart, at 0.36 of the total


@dataclass
class Restarts(Saved):
    length: int = 0  # of the epoch under way, or 0 between two
    done: int = 0

    @staticmethod
    def length_after(age: float) -> int:
        return max(CHECK_EVERY, int(_GROWTH * age) // CHECK_EVERY * CHECK_EVERY)

    def begin(self, length: int) -> None:
        self.length, self.done = length, 0

    def next_block(self, most: float) -> int:
        return int(min(BLOCK - self.done % BLOCK, most))

    def count(self, steps: int) -> None:
        self.done += steps

    @property
    def due(self) -> bool:
        return self.done >= self.length

    @property
    def check_due(self) -> bool:
        return self.due or self.done % CHECK_EVERY == 0

    def rewind(self) -> None:
        self.done = 0

    def end(self) -> None:
        self.length = 0
