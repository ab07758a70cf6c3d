"""Which voxels are gel, band or exterior."""

from typing import Literal

import numpy as np

from ..arrays import Array
from ..arrays.grid import vial_mask
from ..arrays.runs import slabs, with_halo
from ..geometry.volume import Target
from ..physics.psf import Psf

# The first three are also the numbers of their levels: u, v, and the protected ceiling.
BAND, GEL, PROTECTED, EXTERIOR, NO_RESIN = range(5)
BandWidth = Literal["all", "psf"] | float


def label_regions(
    target: Target, band: BandWidth, psf: Psf | None, resin: Array | bool = True
) -> Array:
    """A (z, y, x) uint8 volume of the labels above. `resin` marks the vial, and broadcasts."""
    count, n, _ = target.shape
    resin = np.broadcast_to(vial_mask(n) & resin, target.shape)
    labels = np.empty(target.shape, np.uint8)
    reach = 0 if band == "all" else (psf.reach if psf else 0) if band == "psf" else int(band)
    for slab in slabs(count, n * n, max(1 << 20, min(4 * reach, 32) * n * n)):
        wide, inner = with_halo(slab, reach, count)
        gel = target.values[wide] > 0
        chosen = labels[slab]
        chosen[...] = (
            BAND if band == "all" else np.where(_near(gel, band, psf)[inner], BAND, EXTERIOR)
        )
        if target.protected is not None:
            chosen[target.protected[slab]] = PROTECTED
        chosen[gel[inner]] = GEL
        if target.insert is not None:
            chosen[target.insert[slab]] = NO_RESIN
        chosen[~resin[slab]] = NO_RESIN
    return labels


def _near(gel: Array, band: BandWidth, psf: Psf | None) -> Array:
    from scipy import ndimage  # slow to import, and the default band does without

    if not gel.any():
        return gel
    if band != "psf":
        return np.asarray(ndimage.distance_transform_edt(~gel) <= band)
    if psf is None:
        return gel
    near = np.zeros_like(gel)
    for chain in psf.chains(transposed=False):
        own = gel
        for kernel in chain:
            own = ndimage.correlate(own.astype(np.float32), kernel > 0, mode="constant") > 0
        near |= own
    return near
