"""A cuvette's corners, whose real shape is not known. Lengths are in voxels."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...arrays.grid import centres
from .beams import Beams
from .medium import meet_circle, meet_square
from .projector import launched
from .scene import Scene
from .surfaces import SQUARE, Mesh


@dataclass(frozen=True)
class Corners:
    place: float  # their x and y, to either side
    margin: float

    def struck(self, beams: Beams, scene: Scene) -> Array:
        """(angle, column): the pixels with a ray that meets the vial within the margin of one."""
        offsets = np.broadcast_to(beams.offsets, beams.angles_deg.shape)[:, None, None]
        across = (
            centres(beams.columns)[:, None] + np.linspace(-0.5, 0.5, 5) - offsets
        ) * beams.pitch
        theta, wall = np.radians(beams.angles_deg)[:, None, None], scene.walls[0].outline
        rays = launched(beams, scene, theta, across, np.zeros(1))
        start, direction = rays["start"], rays["direction"]
        if isinstance(wall, Mesh):
            distances = wall.meet(start, direction)[0]
            met = distances < np.inf
            points = (start + np.where(met, distances, 0)[:, None] * direction)[:, :2]
        else:
            meet = meet_square if wall.kind == SQUARE else meet_circle
            points, _, met = meet(start[:, :2], direction[:, :2], wall.radius)
        near = np.linalg.norm(np.abs(points) - self.place, axis=1) < self.margin
        return (met & near).reshape(across.shape).any(axis=2)
