"""Detector rows that do not line up with the slices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres


@dataclass(frozen=True, eq=False)
class Rows:
    """Slice z reads the rows linearly at z / pitch + offset + (count - 1) / 2, z from the middle.

    The solver deals out slices, so each row that is read sits in a slot of its nearest slice.
    """

    slices: int
    count: int
    pitch: float  # in slices
    offset: float  # in rows

    @cached_property
    def heights(self) -> Array:
        """Where each row's middle falls, from the grid's centre."""
        return (centres(self.count) - self.offset) * self.pitch

    @cached_property
    def matrix(self) -> Array:
        """(slice, row) interpolation weights."""
        at = centres(self.slices) / self.pitch + self.offset
        weights = 1 - np.abs(at[:, None] - centres(self.count))
        return np.where(weights > 1e-9, weights, 0)

    @cached_property
    def slots(self) -> Array:
        """(slice, slot) the row in each slot, or -1."""
        read = np.flatnonzero(self.matrix.any(axis=0))
        home = self.matrix[:, read].argmax(axis=0)
        slots = np.full((self.slices, np.bincount(home, minlength=1).max(initial=1)), -1)
        slots[home, np.arange(len(read)) - np.searchsorted(home, home)] = read
        return slots

    @cached_property
    def taps(self) -> Array:
        """(slice, shift, slot): the weight with which slice z reads slice z + shift - reach."""
        home, slot = np.nonzero(self.slots >= 0)
        reader, which = np.nonzero(self.matrix[:, self.slots[home, slot]])
        shift = home[which] - reader
        reach = int(np.abs(shift).max(initial=0))
        taps = np.zeros((self.slices, 2 * reach + 1, self.slots.shape[1]))
        rows = self.slots[home, slot][which]
        taps[reader, shift + reach, slot[which]] = self.matrix[reader, rows]
        return taps

    @property
    def reach(self) -> int:
        return int(self.taps.shape[1] // 2)

    def sources(self) -> Array:
        """(row, 2) the slice and slot that each row shows; -1 for a row beyond the volume.

        A row finer than the slices may be read by none. It repeats its nearest neighbour.
        """
        filled = np.argwhere(self.slots >= 0)
        rows = self.slots[tuple(filled.T)]
        nearest = np.abs(np.arange(self.count)[:, None] - rows).argmin(axis=1)
        inside = np.abs(self.heights) <= self.slices / 2
        inside[rows] = True
        return np.where(inside[:, None], filled[nearest], -1)


class LensRows(Rows):
    """Behind a lens no row is passed over, however fine. `matrix` only finds each one's slice."""

    @cached_property
    def matrix(self) -> Array:
        far = np.abs(centres(self.slices)[:, None] - self.heights)
        return (1 - far / max(1.0, self.pitch) - 1e-9).clip(0)
