"""The working set: the few slices that decide the optimum, and are solved with shared levels."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..pdhg.saved import Saved

SHORTEST_STAY = 60  # steps, before its levels mean anything
_RETURN_STAY = 1.5  # times its age: a set that is returned to must gain on its last stay
_IDLE_SHARE = 0.02  # of the multipliers


@dataclass
class WorkingSet(Saved):
    members: Array
    levels: Array = field(default_factory=lambda: np.ones(3))
    age: int = 0  # its steps since it last grew
    stay_until: int = 0  # the age before which it is not left
    is_new: bool = False  # no finishing has come between its last growth and now
    earlier_estimate: float = 0.0  # the optimum, as the epoch before the last saw it
    last_estimate: float = 0.0

    def enter(self, members: Array) -> None:
        self.is_new = bool((members & ~self.members).any())
        if self.is_new:
            self.age, self.stay_until = 0, SHORTEST_STAY
        else:
            self.stay_until = max(int(_RETURN_STAY * self.age), SHORTEST_STAY + 1)
        self.members = members

    def count(self, steps: int) -> None:
        self.age += steps

    def note_levels(self, levels: Array) -> None:
        self.levels = levels

    def note_estimate(self, estimate: float) -> None:
        self.earlier_estimate, self.last_estimate = self.last_estimate, estimate

    def drop_idle(self, groups: list[Array], mass: Array) -> None:
        """A group that carries none of the multipliers only costs time."""
        least = min(_IDLE_SHARE, 0.5 / self.members.sum()) * mass[self.members].sum()
        for group in groups:
            if mass[group].sum() < least:
                self.members[group] = False
