"""The cells on which oxygen is followed, and the blocks that they are taken in. In voxels."""

import numpy as np

from ...physics.resin.oxygen import Oxygen
from ..real_optics import RealOptics
from .choice import spacing_for

_FINEST, _USUAL, _COARSEST = 0.33, 0.5, 1.0
_CHEAP_CELLS = 40e6  # how many there may be before they grow
_CELLS_A_BLOCK = 1 << 23
VOXELS_A_SLAB = 1 << 20  # of a simulation
_HALO = 2.4  # sigmas of the oxygen's spread over the planned time. Doses then hold to 0.1%.


def cell_spacing(real: RealOptics) -> float:
    finest, voxels = (
        np.clip(spacing_for(real), _FINEST, _USUAL),
        np.pi * real.radius**2 * real.slices,
    )
    return float(np.clip((voxels / _CHEAP_CELLS) ** (1 / 3), finest, _COARSEST))


def halo_of(oxygen: Oxygen) -> float:
    return _HALO * float(np.sqrt(2 * oxygen.spread))


def block_height(real: RealOptics, oxygen: Oxygen) -> float:
    """Without its halo on each side."""
    spacing, halo = cell_spacing(real), halo_of(oxygen)
    return max(2 * halo, _CELLS_A_BLOCK * spacing**3 / (2 * real.radius + 2) ** 2 - 2 * halo)


def cells_in_a_block(real: RealOptics, oxygen: Oxygen) -> float:
    spacing = cell_spacing(real)
    asked = max(block_height(real, oxygen), VOXELS_A_SLAB / (2 * real.radius) ** 2 + 8)
    height = min(asked, real.slices + 12) + 2 * halo_of(oxygen)
    return (2 * real.radius / spacing + 4) ** 2 * (4 if real.slices == 1 else height / spacing + 16)
