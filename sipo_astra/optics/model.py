"""Everything that turns patterns into dose."""

from dataclasses import dataclass, replace

from ..arrays import Array
from .beams import Beams
from .psf import Psf
from .rows import Rows


@dataclass(frozen=True, eq=False)
class Optics:
    beams: Beams
    psf: Psf | None = None
    rows: Rows | None = None  # None: one row a slice
    insert: Array | None = None  # (z, y, x) opaque voxels

    @property
    def reach(self) -> int:
        """How many slices away a slice's patterns give dose."""
        return (self.psf.reach if self.psf else 0) + (self.rows.reach if self.rows else 0)

    @property
    def unblurred(self) -> "Optics":
        return replace(self, psf=None)

    @property
    def ray_shape(self) -> tuple[int, int]:
        """The shape of one slice's patterns: (slot * view, u)."""
        slots = self.rows.slots.shape[1] if self.rows else 1
        return slots * len(self.beams.views), self.beams.columns
