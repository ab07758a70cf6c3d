"""The cells on which oxygen is followed, and the blocks that they are taken in. In voxels."""

import numpy as np

from ...physics.resin.oxygen import Oxygen
from ..printers import Printers
from .choice import spacing_for

_FINEST, _USUAL, _COARSEST = 0.33, 0.5, 1.0
_CHEAP_CELLS = 40e6  # how many there may be before they grow
_CELLS_A_BLOCK = 1 << 23
VOXELS_A_SLAB = 1 << 20  # of a simulation
_HALO = 2.4  # sigmas of the oxygen's spread over the planned time. Doses then hold to 0.1%.


def cell_spacing(printers: Printers) -> float:
    finest, voxels = (
        np.clip(spacing_for(printers), _FINEST, _USUAL),
        np.pi * printers.radius**2 * printers.slices,
    )
    return float(np.clip((voxels / _CHEAP_CELLS) ** (1 / 3), finest, _COARSEST))


def halo_of(oxygen: Oxygen) -> float:
    return _HALO * float(np.sqrt(2 * oxygen.spread))


def block_height(printers: Printers, oxygen: Oxygen) -> float:
    """Without its halo on each side."""
    spacing, halo = cell_spacing(printers), halo_of(oxygen)
    return max(2 * halo, _CELLS_A_BLOCK * spacing**3 / (2 * printers.radius + 2) ** 2 - 2 * halo)


def cells_in_a_block(printers: Printers, oxygen: Oxygen, planes: float = 0) -> float:
    """For a simulation whose slabs have at least so many planes."""
    spacing, planes = (
        cell_spacing(printers),
        max(planes, VOXELS_A_SLAB / (2 * printers.radius) ** 2),
    )
    asked = max(block_height(printers, oxygen), planes + 8)
    height = min(asked, printers.slices + 12) + 2 * halo_of(oxygen)
    return (2 * printers.radius / spacing + 4) ** 2 * (
        4 if printers.slices == 1 else height / spacing + 16
    )
