"""Everything that turns patterns into dose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from ..physics.light.beams import Beams
from ..physics.light.corners import Corners
from ..physics.light.medium import Medium
from ..physics.light.metal import Metal
from ..physics.light.scene import Scene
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
    traced: Scene | None = None  # where there is more in the light's way than the beams' medium
    corners: Corners | None = None
    slices: int = 1  # of the grid
    wall_radius: float = 0.0  # of a round vial, if the job has one. It may lie beyond the grid.
    picture_span: tuple[float, float] = (-np.inf, np.inf)  # across the patterns, from the axis

    @cached_property
    def usable(self) -> Array:
        """(angle, column): false for the pixels that must stay dark."""
        beams, (left, right) = self.beams, self.picture_span
        across = (centres(beams.columns) - beams.offsets[:, None]) * beams.pitch
        shown = (across - beams.pitch / 2 >= left - 1e-6) & (
            across + beams.pitch / 2 <= right + 1e-6
        )
        shown = np.broadcast_to(shown, (len(beams.angles_deg), beams.columns)).copy()
        return shown & ~self.corners.struck(beams, self.scene) if self.corners else shown

    @cached_property
    def needs_fields(self) -> bool:
        """Whether there is more than a round vial and black inserts, which taps can take."""
        scene = self.scene
        lit = any(surface.material != Metal() for surface in (*scene.tube, *scene.inserts))
        return lit or scene.diffuses or not scene.has_round_vial

    @property
    def grazing(self) -> float:
        """A ray whose weight in the gel is under this misses it. Fields ring a little."""
        return 0.03 if self.needs_fields else 1e-9

    @cached_property
    def scene(self) -> Scene:
        """The ideal model's light passes a clear vial."""
        return self.traced or Scene.of(self.beams.medium or Medium(self.beams.n, self.beams.n))

    @cached_property
    def resin_radius(self) -> float:
        """How far from the axis there is resin on the grid."""
        return min((self.beams.n - 1) / 2, self.scene.inner_wall.reach(self.slices / 2))

    @property
    def reach(self) -> int:
        """How many slices away a slice's patterns give dose."""
        return (self.psf.reach if self.psf else 0) + self.row_reach

    @cached_property
    def row_reach(self) -> int:
        """The same, before the PSF."""
        if self.needs_fields:
            upright = all(
                surface.outline.is_upright(self.slices / 2) for surface in self.scene.surfaces
            )
            return 0 if upright and not (self.rows or self.scene.diffuses) else self.slices - 1
        if not (self.rows and self.beams.lens):
            return self.rows.reach if self.rows else 0
        home, slot = np.nonzero(self.rows.slots >= 0)
        z, row = np.nonzero(self.lens_rows.max(axis=0)[:, self.rows.slots[home, slot]])
        return int(np.abs(z - home[row]).max(initial=0))

    @cached_property
    def depths(self) -> Depths:
        assert self.rows and self.beams.lens
        highest = self.beams.highest_row(self.rows.slices)
        return planes(self.beams.lens, self.beams.travels, highest, _LINEAR_SIGMA * self.rows.pitch)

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
            return replace(self, rows=LensRows(slices, count, pitch, offset), slices=slices)
        aligned = count == slices and abs(pitch - 1) < 1e-7 and abs(offset) < 1e-9
        rows = None if aligned else Rows(slices, count, pitch, offset)
        return replace(self, rows=rows, slices=slices)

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
