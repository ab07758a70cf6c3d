"""What the surface solver asks of a phase, and the epoch that each of them runs."""

from abc import ABC, abstractmethod

import numpy as np

from ..epoch import SlabAim, SlabEpoch
from ..schedule import SurfaceSchedule
from ..state import Multipliers


class SurfacePhase(ABC):
    activity: str
    field = "patterns"  # of the store, which holds its iterate

    def __init__(self, schedule: SurfaceSchedule) -> None:
        self.schedule, self.state, self.problem = schedule, schedule.state, schedule.problem

    @property
    @abstractmethod
    def share(self) -> float:
        """About how much of it is done."""

    @abstractmethod
    def advance(self, most: float) -> bool:
        """One epoch, unless even a step would be more work than `most`."""

    def _run(self, aim: SlabAim, multipliers: Multipliers, length: int) -> SlabEpoch | None:
        """Run an epoch and keep its iterates, or give None if its steps proved too long."""
        state, slabs = self.state, self.schedule.slabs
        slab = slabs[aim.slices]
        epoch = SlabEpoch(slab, aim, *slabs.take(slab, self.field), multipliers)
        residual, distance = epoch.run(length)
        state.work += length * aim.counted_slices
        state.termination.count(length)
        if state.safeguard.tripped(np.arange(1), np.array([residual]), np.array([distance])):
            return None
        state.safeguard.relax()
        slab.save(self.field, epoch.patterns)
        first, last = self.problem.starts[[aim.slices.start, aim.slices.stop]]
        multipliers.replace(first, last, epoch.multipliers())
        return epoch

    @property
    def _shortening(self) -> float:
        return float(self.state.safeguard.shortening[0])
