"""The light that some bodies change, as runs of rays. Lengths are in voxels.

A ray is followed until it first meets one of them. What it would have done without them is taken
off, and what it really does is added.
"""

from dataclasses import dataclass
from math import gcd

import numpy as np

from ...arrays import Array
from ...arrays.grid import box_of, centres
from ...arrays.runs import runs
from ...device.cpu import CpuBackend
from ...physics.light.projector import in_aperture
from ...physics.light.scene import Scene, Surface
from ...physics.light.surfaces import Mesh
from ...physics.light.tracer import joined
from ..printers import Printers
from ..rays import RAYS_A_TASK, from_pixels, thinning, tracer_for

_RAYS_A_PIXEL = 2  # side by side
_FAINTEST = 0.5  # fainter rays are thinned out: each costs a line on every step
_OVERLAP = 1.5  # a run goes this far into a surface, so that the dose beside it is read well
_STOPPED = 1 << 20  # the route of a ray that has not turned since it was stopped
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class RaySampling:
    """Which rays a table is made from."""

    seed: int = 0
    fineness: int = 1  # a pixel has so many times the rays
    strips: int = 1  # to a row, where rays leave their rows

    def of_a_pixel(self, printers: Printers, change: "Change") -> tuple[int, int]:
        """How many lie side by side, and how often each is repeated at another time."""
        return _RAYS_A_PIXEL * self.fineness, len(printers.instants[0]) if change.upright else 1


FEWEST_RAYS = RaySampling()


@dataclass(frozen=True, eq=False)
class Change:
    """From one scene to another. `before` is None where no other field has any of the light."""

    before: Scene | None
    after: Scene
    upright: bool  # whether every row does the same

    @property
    def added(self) -> list[Surface]:
        before = self.before.surfaces if self.before else self.after.surfaces
        return [surface for surface in self.after.surfaces if surface not in before]


@dataclass(frozen=True)
class Runs:
    """In the order of their pixels. The light is a share of the pixel's, and may be negative."""

    pixels: Array  # angle * columns + column
    rows: Array
    starts: Array
    directions: Array
    lengths: Array
    light: Array
    is_quick: Array  # marks the bright runs of one ray in `RaySampling.fineness`


def redirected(
    printers: Printers, change: Change, threads: int, sampling: RaySampling
) -> list[Runs]:
    """For groups of neighbouring frames."""
    beams, rows = printers.optics.beams, 1 if change.upright else printers.rows
    (across, copies), seed = sampling.of_a_pixel(printers, change), sampling.seed
    columns = centres(across * beams.columns) / across + (beams.columns - 1) / 2
    meeting = tracer_for(printers, change.after, _FAINTEST, change.added)
    turns, shares = (
        printers.instants if change.upright else (np.zeros(copies), np.ones(copies) / copies)
    )
    step = printers.frame_turn * 2 * np.pi / len(beams.angles_deg)

    def follow(frames: slice) -> Runs:
        random = np.random.default_rng([7, seed, frames.start])
        angles = np.arange(frames.start, frames.stop)
        wanted = _may_meet(printers, change, angles, columns)[..., :rows, None]
        view, column, row, instant = np.nonzero(wanted.repeat(copies, axis=3))
        view, draws = angles[view], random.random((3, len(view)))
        # A pixel's rays lie at even heights within its row, and each frame's lie elsewhere.
        lift = ((view + seed / 2) * _GOLDEN + column * _stride(across) / across) % 1 * 0.99 - 0.495
        height = -printers.row_heights[0] / printers.row_pitch if change.upright else row + lift
        turn = turns[instant] if change.upright else (draws[0] - 0.5) * step
        rays = from_pixels(
            printers, view, columns[column] + 1j * height, turn, in_aperture(*draws[1:])
        )
        found, stopped = meeting.follow(rays, random)
        if change.before:
            found = _difference(printers, change, stopped, random)
        source, first = found["source"], found["route"] == _STOPPED
        order = np.argsort(source, kind="stable")
        skipped = np.where(first, _OVERLAP, -_OVERLAP)
        starts = found["start"] + skipped[:, None] * found["direction"]
        light = found["light"] * np.exp(-change.after.attenuation * skipped)
        light *= thinning(printers, found, found["length"] / 2) * shares[instant[source]] / across
        pixels = view * beams.columns + column // across
        is_quick = ((column + view) % sampling.fineness == 0)[source]
        is_quick &= np.abs(found["light"]) > meeting.faintest
        arrays = starts, found["direction"], found["length"] + _OVERLAP - skipped, light, is_quick
        return Runs(pixels[source[order]], row[source[order]], *(array[order] for array in arrays))

    frames = runs(len(beams.angles_deg), 4 * RAYS_A_TASK // (len(columns) * rows * copies))
    return CpuBackend(threads).each(follow, frames)


def _stride(count: int) -> int:
    """Steps of this many in `count` heights visit each, and keep neighbours far apart."""
    strides = (stride for stride in range(1, count + 1) if gcd(stride, count) == 1)
    return min(strides, key=lambda stride: abs(stride / count - _GOLDEN))


def _difference(
    printers: Printers, change: Change, rays: Array, random: np.random.Generator
) -> Array:
    assert change.before
    rays["route"] = _STOPPED
    new, old = (
        tracer_for(printers, scene, _FAINTEST).follow(rays, random)[0]
        for scene in (change.after, change.before)
    )
    old["light"] *= -1
    return joined([new[new["route"] != _STOPPED], old])


def _may_meet(printers: Printers, change: Change, angles: Array, columns: Array) -> Array:
    """(frame, column, row): false for rays that surely miss all that was added."""
    shape = len(angles), len(columns), printers.rows
    if change.before is None or change.upright:
        return np.ones(shape, bool)
    middle = -1j * printers.row_heights[0] / printers.row_pitch
    rays = from_pixels(printers, angles[:, None], columns + middle)
    found = tracer_for(printers, change.before, 0.02).follow(rays, np.random.default_rng(0))[0]
    start, direction, wanted = found["start"], found["direction"], np.zeros(shape, bool)
    margin = 1 + 2 * printers.defocus + np.abs(printers.instants[0]).max() * 2 * printers.radius
    heights = np.sort(printers.row_heights[:, None] * printers.zooms, axis=1)
    for outline in (surface.outline for surface in change.added):
        if isinstance(outline, Mesh):
            corners = outline.triangles.reshape(-1, 3)
            low, high = box_of(corners)
            centre = (low + high)[:2] / 2
            radius = np.hypot(*(corners[:, :2] - centre).T).max()
            rows = (heights[:, 1] > low[2] - margin) & (heights[:, 0] < high[2] + margin)
        else:
            centre, radius, rows = (
                np.array(outline.centre),
                outline.radius,
                np.ones(printers.rows, bool),
            )
        x, y = (start[:, :2] - centre).T
        near = np.abs(x * direction[:, 1] - y * direction[:, 0]) < radius + margin
        wanted.reshape(-1, printers.rows)[np.unique(found["source"][near])] |= rows
    return wanted
