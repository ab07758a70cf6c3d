"""What a simulation is given."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_around
from ..device.base import Backend
from ..device.communicator import Communicator
from ..geometry.volume import Target
from ..operators.printers import Printers
from ..physics.resin.oxygen import Oxygen
from ..surface.grading import Grading
from ..surface.sampling import Domain


@dataclass(frozen=True, eq=False)
class Conditions:
    """The printers, the resin and the part: all of a print but its patterns."""

    printers: Printers
    domain: Domain
    oxygen: Oxygen
    grading: Grading | None
    box: Array  # (low or high, xyz) around the part's voxels
    least_window: float = np.inf
    device: Backend | None = None  # where doses and the chemistry are computed, if not on the host
    ranks: Communicator = field(default_factory=Communicator)  # who shares a simulation's slabs


def part_box(target: Target) -> Array:
    """(low or high, xyz): the box around its voxels."""
    used = [target.values.any(axis=axes) for axes in ((1, 2), (0, 2), (0, 1))]
    return box_around(used) + np.c_[[-0.5, 0.5]]
