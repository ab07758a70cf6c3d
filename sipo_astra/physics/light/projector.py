"""Rays as they leave the projector. Lengths are in voxels."""

import numpy as np

from ...arrays import Array
from .beams import Beams
from .lens import Lens
from .scene import Scene
from .tracer import RAY


def launched(beams: Beams, scene: Scene, theta: Array, picture: Array, through: Array) -> Array:
    """Rays of unit light, in the views at `theta`. The arrays broadcast, and are then flattened.

    `picture` and `through` are complex, with the height as their imaginary part: where a ray is
    in the picture, and where in the lens's aperture, as a share of its radius.
    """
    theta, picture, through = (
        array.ravel() for array in np.broadcast_arrays(theta, picture, through)
    )
    far = 1.5 * scene.walls[0].outline.reach(np.inf)
    lens = beams.lens or Lens(far, far, 0, False)
    start, slope = lens.rays(np.real(picture), np.real(through) * lens.aperture)
    height, rising = lens.along.rays(np.imag(picture), np.imag(through) * lens.along.aperture)
    start, slope = start + 1j * height, slope + 1j * rising
    sideways = np.exp(1j * theta)
    ahead = sideways * (1j if beams.light_reversed else -1j)
    rays, stretch = np.zeros(len(theta), RAY), np.sqrt(1 + np.abs(slope) ** 2)
    for name, plane, height in (
        ("start", start.real * sideways - lens.distance * ahead, start.imag),
        ("direction", (ahead + slope.real * sideways) / stretch, slope.imag / stretch),
    ):
        rays[name][:, 0], rays[name][:, 1], rays[name][:, 2] = plane.real, plane.imag, height
    rays["light"], rays["index"], rays["source"] = 1, scene.bath_index, np.arange(len(rays))
    rays["cosine"] = 1 / stretch
    return rays


def in_aperture(first: Array, second: Array) -> Array:
    """Places that cover a unit disc evenly, from numbers that are even from 0 to 1."""
    return np.sqrt(first) * np.exp(2j * np.pi * second)
