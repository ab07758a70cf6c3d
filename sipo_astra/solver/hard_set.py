"""Which slices are in the hard set. Where slices share light, they come and go in slabs."""

import numpy as np

from ..arrays import Array, widen
from .progress import Progress
from .workshop import Workshop


class HardSet:
    def __init__(self, shop: Workshop, state: Progress, relevant: Array) -> None:
        self.shop, self.state, self.relevant, self.reach = shop, state, relevant, shop.optics.reach

    def first(self, has_gel: Array) -> Array:
        """The slices that scouting found hardest."""
        difficulty = np.where(self.relevant & has_gel, self.state.difficulty, -np.inf)
        count = max(2 if self.reach else 3, self.shop.team.size)
        order = np.argsort(-difficulty, kind="stable")[:count]
        return self.grown(order[difficulty[order] >= 0.95 * difficulty.max()])

    def grown(self, newcomers: Array) -> Array:
        """The set with as many of these slices, and their neighbours, as fit."""
        hard, relevant, capacity = self.state.hard, self.relevant, self.shop.capacity
        for z in newcomers:
            grown = (hard | widen(np.arange(len(hard)) == z, 2 * self.reach)) & relevant
            if hard.any() and (widen(grown, self.reach) & relevant).sum() > capacity:
                break
            hard = grown
        # Where the halo is most of what is left, it costs little more to solve it all.
        nearly_all = self.reach and widen(hard, 2 * self.reach)[relevant].mean() > 0.8
        return relevant.copy() if nearly_all and relevant.sum() <= capacity else hard

    def thickened(self, z: int) -> Array:
        """The set with a thicker slab around this slice: a conflict can reach into the halo.

        If that has been tried, the whole volume at once is slow but sure.
        """
        if self.reach and self.state.patience > 2 and self.relevant.sum() <= self.shop.capacity:
            return self.relevant.copy()
        slab = next((slab for slab in self._slabs() if z in slab), np.array([z]))
        return self.grown(slab[[0, -1]])

    def drop_idle(self, pending: Array) -> None:
        """A slice or slab that carries none of the multipliers only costs time.

        A slab that got stuck while settling stays, or it would only get stuck again.
        """
        state, hard = self.state, np.flatnonzero(self.state.hard)
        if state.hard_age < (200 if self.reach else 60):
            return
        if self.reach and len(hard) == self.relevant.sum():
            return
        inside = ~widen(self.relevant & ~state.hard, self.reach)
        stuck = pending & inside & bool(self.reach and state.accept.any())
        least = min(0.02, 0.5 / len(hard)) * state.mass[hard].sum()
        for slab in self._slabs():
            if state.mass[slab].sum() < least and not stuck[slab].any():
                state.hard[slab] = False

    def _slabs(self) -> list[Array]:
        hard = np.flatnonzero(self.state.hard)
        return np.split(hard, np.flatnonzero(np.diff(hard) > (self.reach > 0)) + 1)
