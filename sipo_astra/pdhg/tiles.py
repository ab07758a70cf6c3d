"""Tiles of neighbouring rays, within which the patterns may take long steps.

Backprojection passes a wave of frequency k with a power of 1/k. So the smoothest waves limit a
plain step, and the fine ones, which draw the part's edges, crawl. A change that sums to 0 over
each tile has no smooth waves, and is stable at a step several times as long.
Tiles within tiles would gain more on foams, but their Newton search fails on hulls.
"""

from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType

import numpy as np

from ..arrays import DeviceArray
from ..device.steps import RaySteps
from ..operators.optics import Optics
from ..physics.light.beams import Beams

_ASPECT = 1.5  # a tile's sweep at the vial's wall, over its width
_POWER = 0.8  # of the strongest wave that sums to 0 over tiles, for each voxel of their width


@dataclass(frozen=True)
class Tiles:
    shape: tuple[int, int]  # views and columns
    power: float  # the squared norm of the dose operator on changes that sum to 0 in each

    def sums(self, xp: ModuleType, rays: DeviceArray) -> DeviceArray:
        """(slice, view, u) becomes (slice, tile's row, tile's column)."""
        (count, views, columns), (height, width) = rays.shape, self.shape
        down, across = -(-views // height), -(-columns // width)
        padded = xp.zeros((count, down * height, across * width), rays.dtype)
        padded[:, :views, :columns] = rays
        strips = padded.reshape(count, down, height, across * width).sum(axis=2)
        return strips.reshape(count, down, across, width).sum(axis=3)

    def steps(self, xp: ModuleType, safe: DeviceArray, sizes: DeviceArray) -> RaySteps:
        """Each tile's sum moves at the `safe` steps, and changes within it at `sizes`."""
        short, long = (xp.maximum(self.sums(xp, steps), 1e-20) for steps in (safe, sizes))
        return RaySteps(sizes, xp.maximum(1 / short - 1 / long, 0), self.shape)


@lru_cache(maxsize=2)
def tiles_of(optics: Optics) -> Tiles:
    """Small tiles allow longer steps, but leave more of the change to their sums' short ones."""
    beams = optics.beams
    side = 1.6 * beams.n ** (1 / 3)  # voxels
    narrowed = side / 2 if _kept_by_blur(optics, side / 2) < 0.7 else side
    columns = max(2, round(narrowed / beams.pitch))
    width = columns * beams.pitch
    views = views_to_sweep(beams, beams.n / 2, _ASPECT * width)
    power = _POWER * width * beams.pitch * _kept_by_blur(optics, width) / len(beams.views)
    return Tiles((views, columns), power)


def views_to_sweep(beams: Beams, radius: float, length: float) -> int:
    """How many neighbouring views sweep this length at this radius."""
    turns = np.linalg.norm(np.diff(beams.views[:, :2] * beams.pitch, axis=0), axis=1)
    sweep = float(np.median(turns) if len(turns) else 2) * radius
    return int(np.clip(round(length / max(sweep, 1e-9)), 1, len(beams.views)))


def _kept_by_blur(optics: Optics, width: float) -> float:
    """The share of its power that the PSF leaves to a wave twice as long as `width`."""
    if not optics.psf:
        return 1.0
    profiles = (optics.psf.kernel.sum(axis=axes) for axes in ((0, 1), (0, 2)))
    waves = (taps @ np.exp(1j * np.pi * np.arange(len(taps)) / width) for taps in profiles)
    return max(0.3, *(float(abs(wave)) ** 2 for wave in waves))
