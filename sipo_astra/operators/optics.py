"""Everything that turns patterns into dose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, centres
from ..physics.light.beams import Beams
from ..physics.psf import Psf
from .depths import Depths, interpolated_rows, planes
from .rows import LensRows, Rows

_LINEAR_SIGMA = 6**-0.5  # of linear interpolation


@dataclass(frozen=True, eq=False)
class Optics:
    beams: Beams
    psf: Psf | None = None
    rows: Rows | None = None  # None: one row a slice, and no lens
    insert: Array | None = None  # (z, y, x) opaque voxels
    # (row, column): a white pixel's light. With it, patterns are what the pixels are told to give,
    # so that one box holds for them all. Without it they are the light itself.
    whites: Array | None = None

    @property
    def reach(self) -> int:
        """How many slices away a slice's patterns give dose."""
        return (self.psf.reach if self.psf else 0) + self.row_reach

    @cached_property
    def row_reach(self) -> int:
        """The same, before the PSF."""
        if not (self.rows and self.beams.lens):
            return self.rows.reach if self.rows else 0
        home, slot = np.nonzero(self.rows.slots >= 0)
        z, row = np.nonzero(self.lens_rows.max(axis=0)[:, self.rows.slots[home, slot]])
        return int(np.abs(z - home[row]).max(initial=0))

    @cached_property
    def depths(self) -> Depths:
        assert self.rows
        highest = self.beams.highest_row(self.rows.slices)
        return planes(self.beams, highest, _LINEAR_SIGMA * self.rows.pitch)

    @cached_property
    def lens_rows(self) -> Array:
        """(plane, slice, row): the weights with which each plane of a slice reads the rows."""
        rows, depths = self.rows, self.depths
        assert rows
        if rows.slices == rows.count == 1:  # an extrusion
            return 1 / depths.lens.zoom(depths.nodes)[:, None, None]
        found = (
            interpolated_rows(depths, z[None], rows.heights, rows.pitch).astype(np.float32)
            for z in centres(rows.slices)
        )
        return np.concatenate(list(found), axis=1)

    def with_rows(self, slices: int, count: int, pitch: float, offset: float = 0.0) -> "Optics":
        if self.beams.lens:
            return replace(self, rows=LensRows(slices, count, pitch, offset))
        aligned = count == slices and abs(pitch - 1) < 1e-7 and abs(offset) < 1e-9
        return replace(self, rows=None if aligned else Rows(slices, count, pitch, offset))

    def with_columns(self, columns: int, pitch: float) -> "Optics":
        """The same views, on a detector with other columns about the same centre."""
        offsets = self.beams.offsets * self.beams.pitch / pitch
        return replace(
            self, beams=replace(self.beams, columns=columns, pitch=pitch, offsets=offsets)
        )

    @cached_property
    def unblurred(self) -> "Optics":
        return replace(self, psf=None)

    @property
    def ray_shape(self) -> tuple[int, int]:
        """The shape of one slice's patterns: (slot * view, u)."""
        slots = self.rows.slots.shape[1] if self.rows else 1
        return slots * len(self.beams.views), self.beams.columns
