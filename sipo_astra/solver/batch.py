"""A stack of slices on the backend, dealt out evenly among the ranks."""

from functools import cached_property

import numpy as np

from ..arrays import Array, DeviceArray
from ..backends.base import Limits
from ..backends.operator import Operator
from ..problem.program import NO_CEILING, Program
from .workshop import Workshop

# The columns of a slice's marks: the three levels that its dose reaches, its brightest pixel
# over the cap, and the least of its gel's dose over the lower limit.
PEAK, FLOOR = 3, 4
_PLANE = (1, 2)


class Batch:
    """`live` slices have patterns that may change, and `bound` slices limits that must hold.

    All three arguments are masks over the whole volume's slices.
    """

    def __init__(
        self, shop: Workshop, program: Program, members: Array, live: Array, bound: Array
    ) -> None:
        self.shop, self.program, self.xp = shop, program, shop.backend.xp
        self.slices, self.live, self.bound = np.flatnonzero(members), live, bound
        self.shares = np.array_split(self.slices, shop.team.size)
        self.own = self.shares[shop.team.rank]
        self.limits = Limits(*map(self.xp.asarray, program.limits(self.own)))
        self.free_rays = self.xp.asarray(shop.lit.of(self.own) & live[self.own, None, None])
        halo = self._halo if shop.team.size > 1 else None
        self.operator = Operator(shop.backend, shop.optics, self.own, halo=halo)

    @cached_property
    def limited(self) -> DeviceArray:
        """The voxels whose limits count."""
        some = (self.limits.level < NO_CEILING) | (self.limits.lower > 0)
        return some & self.column(self.bound[self.slices], bool)

    def column(self, values: Array, dtype: type = np.float32) -> DeviceArray:
        """A number for each of the batch's slices, ready to scale this rank's arrays."""
        start = sum(map(len, self.shares[: self.shop.team.rank]))
        return self.xp.asarray(values[start : start + len(self.own), None, None].astype(dtype))

    def joined(self, rows: DeviceArray) -> Array:
        """A row for each of this rank's slices becomes one for each of the batch's, on the host."""
        counts = [len(share) for share in self.shares]
        return self.shop.team.join(self.shop.backend.to_host(rows), counts)

    def totals(self, values: DeviceArray) -> Array:
        return self.joined(values.sum(axis=_PLANE)).astype(np.float64)

    def load(self, field: str) -> DeviceArray:
        return self.xp.asarray(self.shop.shelf.load(field, self.shares))

    def save(self, field: str, values: DeviceArray, which: Array) -> None:
        """Shelve the slices in the mask `which`, which covers the whole volume."""
        shares = [share[which[share]] for share in self.shares]
        chosen = values[self.xp.asarray(np.flatnonzero(which[self.own]))]
        self.shop.shelf.save(field, shares, self.shop.backend.to_host(chosen))

    def marks(self, patterns: DeviceArray, dose: DeviceArray) -> Array:
        """(slice, 5): what these patterns achieve."""
        xp, limits = self.xp, self.limits
        height, nothing = dose / limits.upper, xp.zeros(len(dose), np.float32)
        used = self.program.hard | (self.program.weights > 0)
        tops = [
            (height * (limits.level == k)).max(axis=_PLANE) if used[k] else nothing
            for k in range(3)
        ]
        floor = xp.where(limits.lower > 0, dose / xp.maximum(limits.lower, 1e-30), np.inf)
        peak = patterns.max(axis=_PLANE) / self.program.cap
        rows = xp.stack([*tops, peak, floor.min(axis=_PLANE)], axis=1)
        return self.joined(rows).astype(np.float64)

    def close(self) -> None:
        self.operator.close()

    def _halo(self, stack: DeviceArray, reach: int) -> DeviceArray:
        backend, team, xp = self.shop.backend, self.shop.team, self.xp
        starts = np.cumsum([0] + [len(share) for share in self.shares])
        first, last = starts[team.rank], starts[team.rank + 1]
        edges = np.zeros((2, reach, *stack.shape[1:]), stack.dtype)
        sends, receives = [], []
        for rank in range(team.size) if first < last else ():
            begin, end = starts[rank], starts[rank + 1]
            if rank == team.rank or begin == end:
                continue
            low, high = max(first, begin - reach), min(last, end + reach)
            if low < high:
                sends.append((rank, backend.to_host(stack[low - first : high - first])))
                low, high = max(begin, first - reach), min(end, last + reach)
                side, origin = (0, first - reach) if rank < team.rank else (1, last)
                receives.append((rank, edges[side, low - origin : high - origin]))
        team.exchange(sends, receives)
        return xp.concatenate([xp.asarray(edges[0]), stack, xp.asarray(edges[1])])
