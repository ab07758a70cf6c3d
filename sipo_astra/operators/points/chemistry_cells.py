"""The cells on which oxygen is followed, and the blocks that they are taken in. In voxels."""

import numpy as np

from ...physics.resin.oxygen import Oxygen
from ..printers import Printers
from .choice import spacing_for

_FINEST, _USUAL, _COARSEST = 0.33, 0.5, 1.0
_FLATTEST, _OVER_EDGE = 1 / 6, 2.2  # a cell's least height, and that in sigmas of a row's edge
_CHEAP_CELLS = 40e6  # how many there may be before they grow
_WIDE, _OVER_SPREAD = 0.56, 0.85  # they grow past this only where the oxygen smooths the light
_CELLS_A_BLOCK = 1 << 23
VOXELS_A_SLAB = 1 << 20  # of a simulation
_HALO = 2.4  # sigmas of the oxygen's spread over the planned time. Doses then hold to 0.1%.


def cell_sides(printers: Printers, oxygen: Oxygen) -> tuple[float, float]:
    """Their width and height. The turning vial smooths a pixel's sides, but not a row's edges."""
    width = float(np.clip(spacing_for(printers), _FINEST, _USUAL))
    on_edges = _OVER_EDGE * min(scenario.blur_along for scenario in printers.scenarios)
    is_sharp = on_edges < _USUAL and not printers.flat
    height = float(np.clip(on_edges, _FLATTEST, width)) if is_sharp else width
    cells = np.pi * printers.radius**2 * printers.slices / (width * width * height)
    widest = float(np.clip(_OVER_SPREAD * oxygen.spread**0.5, _WIDE, _COARSEST))
    growth = min(max(1.0, cells / _CHEAP_CELLS) ** (1 / 3), widest / width)
    width, height = growth * width, growth * height
    # Cells that do not keep step with the rows would move each edge by another amount.
    return width, 1 / round(1 / height) if is_sharp else height


def halo_of(oxygen: Oxygen) -> float:
    return _HALO * float(np.sqrt(2 * oxygen.spread))


def block_height(printers: Printers, oxygen: Oxygen) -> float:
    """Without its halo on each side."""
    (width, height), halo = cell_sides(printers, oxygen), halo_of(oxygen)
    layers = _CELLS_A_BLOCK * (width / (2 * printers.radius + 2)) ** 2
    return max(2 * halo, layers * height - 2 * halo)


def cells_in_a_block(printers: Printers, oxygen: Oxygen, planes: float = 0) -> float:
    """For a simulation whose slabs have at least so many planes."""
    planes = max(planes, VOXELS_A_SLAB / (2 * printers.radius) ** 2)
    asked = max(block_height(printers, oxygen), planes + 8)
    thickness = min(asked, printers.slices + 12) + 2 * halo_of(oxygen)
    width, height = cell_sides(printers, oxygen)
    layers = 4 if printers.slices == 1 else thickness / height + 16
    return (2 * printers.radius / width + 4) ** 2 * layers
