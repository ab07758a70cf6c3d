"""A stack of slices on the backend, dealt out evenly among the ranks."""

from functools import cached_property

import numpy as np

from ..arrays import Array, DeviceArray, on_host
from ..device.steps import Limits
from ..operators.voxels.operator import Operator
from ..pdhg.halo import Halo
from .context import Context
from .levels import NO_CEILING, LevelProgram
from .summaries import Reached


class Batch:
    """`free` slices have patterns that may change, and `constrained` ones limits that must hold.

    All three arguments are masks over the whole volume's slices.
    """

    def __init__(
        self,
        context: Context,
        program: LevelProgram,
        members: Array,
        free: Array,
        constrained: Array,
    ) -> None:
        self.context, self.program, self.xp = context, program, context.backend.xp
        self.members, self.free, self.constrained = members, free, constrained
        self.slices, ranks = np.flatnonzero(members), context.communicator
        self.shares = np.array_split(self.slices, ranks.size)
        self.own = self.shares[ranks.rank]
        self.limits = Limits(*map(self.xp.asarray, vars(program.limits(self.own)).values()))
        self.free_rays = self.xp.asarray(context.lit.of(self.own) & free[self.own, None, None])
        self._halos: dict[int, Halo] = {}
        halo = self._halo if ranks.size > 1 else None
        self.operator = Operator(context.backend, context.optics, self.own, halo=halo)

    @cached_property
    def limited(self) -> DeviceArray:
        """The voxels whose limits count."""
        some = (self.limits.level < NO_CEILING) | (self.limits.lower > 0)
        return some & self.column(self.constrained[self.slices], bool)

    def column(self, values: Array, dtype: type = np.float32) -> DeviceArray:
        """A number for each of the batch's slices, ready to scale this rank's arrays."""
        start = sum(map(len, self.shares[: self.context.communicator.rank]))
        return self.xp.asarray(values[start : start + len(self.own), None, None].astype(dtype))

    def joined(self, rows: DeviceArray) -> Array:
        """A row for each of this rank's slices becomes one for each of the batch's, on the host."""
        counts = [len(share) for share in self.shares]
        return self.context.communicator.join(on_host(rows), counts)

    def shared(self, rows: DeviceArray) -> DeviceArray:
        """The same, on the backend. One process does not wait for it."""
        return self.xp.asarray(self.joined(rows)) if len(self.shares) > 1 else rows

    def totals(self, values: DeviceArray) -> Array:
        return self.joined(values.sum(axis=(1, 2))).astype(np.float64)

    def load(self, field: str) -> DeviceArray:
        return self.xp.asarray(self.context.store.load(field, self.shares))

    def save(self, field: str, values: DeviceArray, which: Array) -> None:
        """Store the slices in the mask `which`, which covers the whole volume."""
        shares = [share[which[share]] for share in self.shares]
        chosen = values[self.xp.asarray(np.flatnonzero(which[self.own]))]
        self.context.store.save(field, shares, on_host(chosen))

    def reached(self, patterns: DeviceArray, dose: DeviceArray) -> Reached:
        reached_here = self.program.reached(self.xp, self.limits, patterns, dose)
        return reached_here.map(lambda column: self.joined(column).astype(np.float64))

    def close(self) -> None:
        self.operator.close()

    def _halo(self, stack: DeviceArray, reach: int) -> DeviceArray:
        if reach not in self._halos:
            starts = np.cumsum([0] + [len(share) for share in self.shares])
            needs = np.column_stack([starts[:-1] - reach, starts[1:] + reach])
            needs *= np.diff(starts)[:, None] > 0
            self._halos[reach] = Halo(
                self.context.communicator, self.context.backend, starts, needs
            )
        wider = self.xp.zeros((len(stack) + 2 * reach, *stack.shape[1:]), stack.dtype)
        self._halos[reach].gather(stack, wider)
        return wider
