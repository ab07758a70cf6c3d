"""What the schedule asks about slices that do, or do not, share light."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, DeviceArray
from ...arrays.runs import widen
from ..batch import Batch
from ..context import Context
from ..levels import LevelProgram
from ..policies import Policies
from ..summaries import Cut, Reached


@dataclass(frozen=True)
class BatchMasks:
    """An epoch's slices, as masks over the volume."""

    members: Array
    free: Array  # their patterns may change
    measured: Array  # their dose is complete, and may have changed


@dataclass(frozen=True)
class Candidate:
    """A batch's patterns, to be set against the best ones."""

    batch: Batch
    layout: BatchMasks
    reached: Reached
    incumbent: Reached
    whole: bool  # every slice is in the core


@dataclass(frozen=True)
class KeptSlices:
    better: Array  # the slices whose patterns are kept
    changed: Array  # those whose dose changes with that
    divisors: Array  # for each slice of the batch


class Coupling(ABC):
    first_working_slices: int
    trusted_age: int  # steps by which a finishing slice's levels can be believed
    idle_age: int  # and those by which a member of the working set can be called idle
    usual_primal_weight: float  # of the working set
    polish_gain: float  # the most of the way from a raw bound to the levels that a polish closes
    longest_finishing_epoch: float
    restart_at_pending: float  # the share of a block: a restart drops the finished slices

    def __init__(self, context: Context, relevant: Array) -> None:
        self.context, self.relevant, self.reach = context, relevant, context.optics.reach

    def around(self, slices: Array, halos: int = 1) -> Array:
        return widen(slices, halos * self.reach) & self.relevant

    def layout(self, core: Array, halos: int) -> BatchMasks:
        """For a core whose patterns are free this far, between frozen neighbours."""
        free = self.around(core, halos)
        return BatchMasks(self.around(core, halos + 2), free, self.around(core, halos + 1))

    def grown(self, members: Array, newcomers: Array) -> Array:
        """The working set with as many of these slices, and their neighbours, as fit."""
        for z in newcomers:
            wider = members | self.around(np.arange(len(members)) == z, 2)
            if members.any() and self.around(wider).sum() > self.context.capacity:
                break
            members = wider
        return members

    @property
    @abstractmethod
    def batch_slices(self) -> int:
        """The most in a batch outside the working set."""

    @abstractmethod
    def finishing_order(self, hardest_first: Array) -> Array: ...

    @abstractmethod
    def pooled(self, values: Array, quantile: float) -> Array:
        """Each slice's own value, or one for all where they must move alike."""

    @abstractmethod
    def divisors(self, program: LevelProgram, reached: Reached) -> Array:
        """For each slice, what brings its gel to its floor."""

    @abstractmethod
    def scales_each_slice(self, program: LevelProgram) -> bool: ...

    # Which patterns to keep, in each phase.

    @abstractmethod
    def kept_in_ranking(self, candidate: Candidate) -> KeptSlices: ...

    @abstractmethod
    def kept_in_bounding(self, candidate: Candidate, levels: Array) -> KeptSlices: ...

    @abstractmethod
    def kept_in_finishing(
        self, candidate: Candidate, levels: Array, floor: float
    ) -> KeptSlices: ...

    # The working set.

    @abstractmethod
    def is_relaxation(self, members: Array) -> bool:
        """Whether the set leaves out limits that its own light reaches."""

    @abstractmethod
    def can_finish_apart(self, members: Array) -> bool:
        """Whether finishing is any different from going on with the set."""

    @abstractmethod
    def droppable(self, policies: Policies, pending: Array) -> list[Array]:
        """The groups of members that may be dropped, should they be idle."""

    @abstractmethod
    def with_stuck(self, policies: Policies, stuck: Array) -> Array:
        """The set, with some of these slices. The worst comes first."""

    @abstractmethod
    def hand_over(self, policies: Policies) -> None:
        """Make the set's iterates the start for finishing its slices."""

    @abstractmethod
    def finishing_aim(self, patience: int) -> float:
        """Where to aim, from the optimum's levels at 0 to the accepted ones at 1."""

    @abstractmethod
    def glaring_excess(self, patience: int) -> float:
        """The excess, in gaps, at which a slice counts as stuck without a wait."""

    # The proof.

    @abstractmethod
    def lift(
        self, batch: Batch, needed: Array, liftable: DeviceArray, length: DeviceArray
    ) -> tuple[Array, DeviceArray]:
        """Each slice's lift, given its own rays' need, and what that adds to the rays' cost."""

    @abstractmethod
    def strongest(self, program: LevelProgram, options: Cut, levels: Array) -> tuple[Array, Array]:
        """For (option, slice) cuts: the option that each slice takes, and the slices to keep."""
