"""A square pixel's light, under a lens's blur and an axis that is off. Lengths are in voxels."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...arrays import Array


@dataclass(frozen=True)
class Scenario:
    """One printer: its lens's Gaussian spot, and how far its axis is off the picture's."""

    blur_across: float
    blur_along: float
    axis_offset: float = 0.0
    insert_shift: tuple[float, float, float] = (0.0, 0.0, 0.0)  # (x, y, z)
    start_angle: float = 0.0  # radians, by which the frames and their print are turned in the vial

    @property
    def moves(self) -> bool:
        """Whether the print lies otherwise among the vial's walls and inserts."""
        return any(self.insert_shift) or bool(self.start_angle)

    def in_vial(self, points: Array) -> Array:
        """Where these (point, xyz) places of the design are printed."""
        cos, sin = np.cos(self.start_angle), np.sin(self.start_angle)
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]], points.dtype)
        return points @ turn if self.start_angle else points

    def among_inserts(self, points: Array) -> Array:
        """The same, against inserts that have not moved."""
        return self.in_vial(points) - np.array(self.insert_shift, points.dtype)


def footprint(distance: Array, width: float, blur: float) -> Array:
    """The light of a pixel this wide, under a Gaussian blur, at a distance from its middle."""
    blur, far = max(blur, 1e-3 * width), -np.abs(distance)
    light = ndtr((far + width / 2) / blur) - ndtr((far - width / 2) / blur)
    return np.where(light > 1e-7, light, 0)
