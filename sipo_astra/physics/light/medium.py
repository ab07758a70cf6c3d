"""What lies in the light's way: the vial's wall and the absorbing resin."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...arrays import Array


@dataclass(frozen=True)
class Medium:
    """A vial that turns with the resin, centred on the grid. Lengths are in voxels."""

    inner_radius: float  # half the inner width, for a square vial
    outer_radius: float
    shape: Literal["round", "square", "mesh"] = "round"  # the circles about a mesh stand for it
    attenuation: float = 0.0  # per voxel
    resin_index: float = 1.0
    wall_index: float = 1.0
    outside_index: float = 1.0

    def in_units_of(self, length: float) -> "Medium":
        radii = self.inner_radius / length, self.outer_radius / length
        return replace(
            self,
            inner_radius=radii[0],
            outer_radius=radii[1],
            attenuation=self.attenuation * length,
        )

    @property
    def refracts(self) -> bool:
        return not self.resin_index == self.wall_index == self.outside_index

    @property
    def magnification(self) -> float:
        """A length in the picture, over what it becomes on the axis, in the plane."""
        return self.resin_index / self.outside_index if self.shape == "round" else 1.0

    @property
    def reachable_radius(self) -> float:
        """How far from the axis a ray can pass: n r sin(angle) is constant in a round vial."""
        if self.shape != "round" or not self.refracts:
            return self.inner_radius
        through_wall = self.inner_radius * min(self.wall_index, self.resin_index)
        outside = self.outer_radius * min(self.outside_index, self.wall_index)
        return min(through_wall, outside) / self.resin_index

    def follow(self, point: Array, direction: Array) -> tuple[Array, Array, Array, Array]:
        """Follow (ray, xy) rays from outside the vial into the resin.

        Returns where each enters it, its direction there, the share of its light that gets in
        (0 for a miss), and its path so far, with each length over its relative index.
        """
        light, path = np.ones(len(point)), np.zeros(len(point))
        surfaces = [(self.inner_radius, self.outside_index, self.resin_index)]
        if self.outer_radius > self.inner_radius:
            surfaces = [
                (self.outer_radius, self.outside_index, self.wall_index),
                (self.inner_radius, self.wall_index, self.resin_index),
            ]
        meet = meet_square if self.shape == "square" else meet_circle
        for radius, before, after in surfaces:
            start, (point, normal, hit) = point, meet(point, direction, radius)
            path += ((point - start) * direction).sum(axis=1) * self.outside_index / before
            direction, passed = _refract(direction, normal, before / after)
            light = light * hit * passed
        return point, direction, light, path


def meet_circle(point: Array, direction: Array, radius: float) -> tuple[Array, Array, Array]:
    along = (point * direction).sum(axis=1)
    half_chord = along**2 - (point**2).sum(axis=1) + radius**2
    point = point - (along + np.sqrt(np.maximum(half_chord, 0)))[:, None] * direction
    return point, point / np.linalg.norm(point, axis=1, keepdims=True), half_chord > 0


def meet_square(point: Array, direction: Array, radius: float) -> tuple[Array, Array, Array]:
    heading = np.where(np.abs(direction) < 1e-12, 1e-12, direction)
    enter = (-radius * np.sign(heading) - point) / heading
    leave = (radius * np.sign(heading) - point) / heading
    face, distance = enter.argmax(axis=1), enter.max(axis=1)
    normal = -np.sign(heading) * np.eye(2)[face]
    return point + distance[:, None] * direction, normal, distance < leave.min(axis=1)


def _refract(direction: Array, normal: Array, ratio: float) -> tuple[Array, Array]:
    """Snell's law, and Fresnel's transmission of unpolarised light."""
    if ratio == 1:
        return direction, np.ones(len(direction))
    cos_in = np.maximum(-(direction * normal).sum(axis=1), 1e-12)
    cos_out = np.sqrt(np.maximum(1 - ratio**2 * (1 - cos_in**2), 0))
    bent = ratio * direction + (ratio * cos_in - cos_out)[:, None] * normal
    s_wave = (ratio * cos_in - cos_out) / (ratio * cos_in + cos_out)
    p_wave = (ratio * cos_out - cos_in) / (ratio * cos_out + cos_in)
    return bent / np.linalg.norm(bent, axis=1, keepdims=True), 1 - (s_wave**2 + p_wave**2) / 2
