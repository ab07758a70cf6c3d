"""Doses at points straight from the tracer, with no field or table. Lengths are in voxels.

Each ray is a thin Gaussian beam. A twin ray beside it says how much it has narrowed or widened.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, pi

import numpy as np

from ..arrays import Array
from ..physics.kernel import Kernel
from ..physics.light.pixels import Scenario
from ..physics.light.projector import in_aperture
from ..physics.light.scene import Scene
from .beam_sums import BEAM, Buckets
from .printers import Printers
from .rays import RAYS_A_TASK, from_pixels, thinning, tracer_for, travel_at

_BEAM = 0.3  # its sigma in pixels, as it leaves the projector
_FINEST_BEAM = 0.05
_DIFFUSE_BEAM = 0.8  # and in voxels, once it has turned at random
_TWIN = 0.02  # pixels
_FAINTEST, _FAINTEST_DIFFUSE = 0.01, 0.3
_BATCHES, _BLOCK = 8, 16
# Where rays pass a round aperture, over its radius, and their shares: Gauss's rule for a disc.
_APERTURE = np.cos(np.arange(1, 8) * np.pi / 8), np.sin(np.arange(1, 8) * np.pi / 8) ** 2 / 4


@dataclass(frozen=True)
class Draw:
    """Pixels drawn at random, with the light that each one's ray stands for."""

    views: Array
    pixels: Array  # see `from_pixels`
    light: Array

    @classmethod
    def of(
        cls, frames: Array, first_row: int, odds: Array, count: int, random: np.random.Generator
    ) -> "Draw":
        """From (row, angle, column) light. Any odds will do that are above 0 unless that is 0."""
        # First a block, and then a pixel in it: a running sum of every pixel is slow.
        blocks = np.pad(odds.ravel(), (0, -odds.size % _BLOCK)).reshape(-1, _BLOCK)
        sums = np.r_[0, np.cumsum(blocks @ np.ones(_BLOCK, odds.dtype), dtype=float)]
        marks = (np.arange(count) + random.random(count)) * (sums[-1] / count)
        block = np.searchsorted(sums, marks).clip(1, len(blocks)) - 1
        within = np.cumsum(blocks[block], axis=1, dtype=float)
        share = (marks - sums[block]) / np.maximum(np.diff(sums)[block], 1e-300)
        drawn = block * _BLOCK + (within < share.clip(1e-9, 1)[:, None] * within[:, -1:]).sum(1)
        rows, views, columns = np.unravel_index(drawn, frames.shape)
        light = frames.flat[drawn] * sums[-1] / np.maximum(odds.flat[drawn], 1e-30) / count
        return cls(views, columns + 1j * (rows + first_row), light)

    def __getitem__(self, which: slice) -> "Draw":
        return Draw(self.views[which], self.pixels[which], self.light[which])


def direct_doses(
    printers: Printers, scenario: Scenario, draw: Draw, points: Array, random: np.random.Generator
) -> Array:
    """(batch, point): estimates, each on its own, for the light that never turns at random."""
    scene = printers.scene.without_diffuse_light().with_inserts_moved(scenario.insert_shift)
    pitches = np.array([printers.optics.beams.pitch, printers.row_pitch])
    blurs = np.array([scenario.blur_across, scenario.blur_along]) / pitches
    beam_widths, points = blurs.clip(_FINEST_BEAM), scenario.in_vial(points)
    buckets, sums = Buckets.around(points, np.eye(len(points))), np.zeros((_BATCHES, len(points)))
    for batch, part in _batches(draw):
        places = _anywhere(
            printers, scenario, part, np.sqrt((blurs**2 - beam_widths**2).clip(0)), random
        )
        beams = _beams(
            printers, scene, places, beam_widths * pitches, int(random.integers(1 << 30))
        )
        sums[batch] += part.light @ buckets.sums(
            beams, printers.kernel, len(part.light), printers.flat
        )
    return sums * (_BATCHES * _pixel(printers))


def added_blur(printers: Printers, scenario: Scenario) -> float:
    """The sigma along z by which `direct_doses` blurs a row that is sharper than any beam."""
    variance = (_FINEST_BEAM * printers.row_pitch) ** 2 - scenario.blur_along**2
    return float(np.sqrt(max(variance, 0))) * (not printers.flat)


def diffuse_doses(
    printers: Printers, scenario: Scenario, draw: Draw, points: Array, random: np.random.Generator
) -> Array:
    """The same for the rest. Its beams are wide, so they are scaled by the resin about a point."""
    tracer, sums = (
        tracer_for(printers, printers.scene, _FAINTEST_DIFFUSE),
        np.zeros((_BATCHES, len(points))),
    )
    buckets = Buckets.around(points, np.eye(len(points)))
    for batch, part in _batches(draw):
        rays = from_pixels(printers, *_anywhere(printers, scenario, part, np.zeros(2), random))
        runs = tracer.follow(rays, random)[0]
        beams = _as_beams(printers, printers.scene, runs[runs["diffuse"] > 0])
        beams["across"][:, 0] = beams["along"][:, 0] = _DIFFUSE_BEAM
        sums[batch] += part.light @ buckets.sums(beams, Kernel(), len(part.light), printers.flat)
    around = random.normal(0, _DIFFUSE_BEAM, (400, 1, 3)) * [1, 1, not printers.flat] + points
    wet = printers.scene.holds_resin(around.reshape(-1, 3)).reshape(400, -1).mean(axis=0)
    return sums * (_BATCHES * _pixel(printers)) / np.maximum(wet, 0.1)


def traced_transpose(printers: Printers, points: Array, weights: Array, angle: int) -> Array:
    """(sum, row, column): weighted sums of the direct doses that each pixel of one frame gives.

    `weights` is (scenario, sum, point).
    """
    frame = np.zeros((weights.shape[1], printers.rows, printers.optics.beams.columns))
    kernel = printers.kernel
    poses = [(scenario.insert_shift, scenario.start_angle) for scenario in printers.scenarios]
    for pose in dict.fromkeys(poses):
        numbers = [k for k, other in enumerate(poses) if other == pose]
        if (used := weights[numbers].any(axis=(0, 1))).any():
            places = printers.scenarios[numbers[0]].in_vial(points[used])
            buckets = Buckets.around(places, np.concatenate(weights[numbers])[:, used])
            for share, across, along in zip(
                kernel.shares, kernel.across, kernel.along, strict=True
            ):
                gaussian = Kernel((share,), (across,), (along,))
                frame += _frame(
                    printers, [printers.scenarios[k] for k in numbers], buckets, gaussian, angle
                )
    return frame


def _frame(
    printers: Printers, scenarios: list[Scenario], buckets: Buckets, gaussian: Kernel, angle: int
) -> Array:
    """Rays lie as close as the Gaussian needs, and are then summed into pixels."""
    scene = printers.scene.without_diffuse_light().with_inserts_moved(scenarios[0].insert_shift)
    beams, lens = printers.optics.beams, printers.optics.beams.lens
    pitches = np.array([beams.pitch, printers.row_pitch])
    sigmas = (
        np.array([gaussian.across[0] * min(1, printers.magnification), gaussian.along[0]]) / pitches
    )
    # A beam that is wider than a pixel's edge could give that edge only with ripples beside it.
    blurs = (
        np.min([(scenario.blur_across, scenario.blur_along) for scenario in scenarios], axis=0)
        / pitches
    )
    widths = _BEAM / np.ceil(0.95 * _BEAM / np.hypot(blurs, sigmas).clip(_FINEST_BEAM))
    steps = np.maximum(widths / (2 * _BEAM), 1.1 * np.hypot(widths, sigmas))
    spare = 2 + max(abs(s.axis_offset) + 4 * s.blur_across for s in scenarios) / beams.pitch
    columns = np.arange(-ceil(spare) - 0.25, beams.columns + spare, steps[0])
    low, high = -2.25, printers.rows + 2.0
    if all(surface.outline.is_upright(printers.slices / 2) for surface in scene.surfaces):
        ends = buckets.heights + np.array([-1, 1]) * (printers.row_reach + 2 * printers.drift)
        low, high = (np.floor((ends - printers.row_heights[0]) / printers.row_pitch) + 0.25).clip(
            low, high
        )
    rows = np.zeros(1) if printers.flat else np.arange(low, high + 1, steps[1])
    pixels, sums = (columns + 1j * rows[:, None]).ravel(), 0.0
    aperture = zip(*_APERTURE, strict=True) if lens and lens.aperture else [(0.0, 1.0)]
    for through, share in aperture:
        for turn, part in zip(*printers.instants, strict=True):
            places = np.array(angle), pixels, turn + scenarios[0].start_angle, through
            found = _beams(printers, scene, places, widths * pitches, angle)
            sums += share * part * buckets.sums(found, gaussian, len(pixels), printers.flat)
    images = np.reshape(sums, (len(rows), len(columns), len(scenarios), -1)).transpose(2, 3, 0, 1)
    frame = np.zeros((images.shape[1], printers.rows, beams.columns))
    for scenario, image in zip(scenarios, images, strict=True):
        moved, blur = (
            columns + scenario.axis_offset / beams.pitch,
            scenario.blur_across / beams.pitch,
        )
        across = _into_pixels(moved, beams.columns, blur, widths[0])
        along = (
            np.eye(1)
            if printers.flat
            else _into_pixels(
                rows, printers.rows, scenario.blur_along / printers.row_pitch, widths[1]
            )
        )
        frame += along @ image @ across.T
    return frame * _pixel(printers)


def _into_pixels(places: Array, count: int, blur: float, beam: float) -> Array:
    """(pixel, place): a square pixel under this blur, less the beams' own."""
    # Rounded, so that every frame finds the same profile.
    profile = _pixel_profile(round(float(places[1] - places[0]), 12), blur, beam)
    return np.interp(np.abs(places - np.arange(count)[:, None]), *profile, right=0)


@lru_cache(16)
def _pixel_profile(step: float, blur: float, beam: float) -> tuple[Array, Array]:
    """Distances from a pixel's centre, and the weight of a place at each."""
    k = (np.arange(256) + 0.5) / 256 * min(pi / step, 2 * pi * _BEAM / beam)
    transfer = np.sinc(k / (2 * pi)) * np.exp(-0.5 * k * k * (blur**2 - beam**2))
    apart = np.linspace(0, 0.5 + 16 * max(step, blur), 1024)
    return apart, np.cos(np.outer(apart, k)) @ transfer * (2 * k[0] * step / pi)


_Places = tuple[Array, Array, Array | float, Array | complex]  # as `from_pixels` takes them


def _pixel(printers: Printers) -> float:
    """The light of a pixel of 1, over a turn."""
    return printers.optics.beams.pitch * printers.row_pitch / len(printers.optics.beams.angles_deg)


def _batches(draw: Draw) -> list[tuple[int, Draw]]:
    count = _BATCHES * ceil(len(draw.light) / RAYS_A_TASK / _BATCHES)
    return [(number % _BATCHES, draw[number::count]) for number in range(count)]


def _anywhere(
    printers: Printers, scenario: Scenario, draw: Draw, blurs: Array, random: np.random.Generator
) -> _Places:
    """Within each pixel, the frame's time and the aperture. `blurs` are in pixels."""
    beams, count = printers.optics.beams, len(draw.light)
    even, normal = random.random((5, count)), random.normal(size=(2, count))
    across, along = even[:2] - 0.5 + blurs[:, None] * normal
    across -= scenario.axis_offset / beams.pitch
    turn = (even[2] - 0.5) * printers.frame_turn * 2 * pi / len(beams.angles_deg)
    turn += scenario.start_angle
    return draw.views, draw.pixels + across + 1j * along, turn, in_aperture(*even[3:])


def _beams(printers: Printers, scene: Scene, places: _Places, sigmas: Array, seed: int) -> Array:
    (views, pixels, turn, through), lens = places, printers.optics.beams.lens
    runs, twins = (
        tracer_for(printers, scene, _FAINTEST).follow(
            from_pixels(printers, views, pixels + by, turn, through), np.random.default_rng(seed)
        )[0]
        for by in (0, _TWIN)
    )
    beams = _as_beams(printers, scene, runs)
    beams["overlap"], beams["along"][:, 0] = 1.0, sigmas[1]
    beams["across"] = _widths(printers, runs, twins) * sigmas[0]
    beams["usual"] = sigmas[0] / printers.magnification
    if lens and np.isrealobj(through):  # the aperture's height was left out
        travels = travel_at(printers, runs, np.array([[0.0], [1.0]]))
        blurs = lens.along.aperture / 2 * (1 - travels * lens.along.narrowing)
        beams["along"][:, 1], beams["along"][:, 2] = blurs[0], blurs[1] - blurs[0]
    return beams


def _widths(printers: Printers, runs: Array, twins: Array) -> Array:
    """(run, 2): a beam's width at its start, over that in the picture, and the slope of that."""
    widths = np.tile([1 / printers.magnification, 0], (len(runs), 1))
    if not len(twins):
        return widths
    keys = [
        found["source"].astype(np.int64) << 32 | found["route"].astype(np.uint32)
        for found in (runs, twins)
    ]
    order = np.argsort(keys[1])
    twin = order[np.searchsorted(keys[1], keys[0], sorter=order).clip(0, len(twins) - 1)]
    apart, way, other = (
        twins["start"][twin] - runs["start"],
        runs["direction"],
        twins["direction"][twin],
    )
    slope = way[:, 0] * other[:, 1] - way[:, 1] * other[:, 0]
    start = way[:, 0] * apart[:, 1] - way[:, 1] * apart[:, 0] - slope * (way * apart).sum(axis=1)
    found = np.c_[start, slope] / (_TWIN * printers.optics.beams.pitch)
    return np.where(
        ((keys[1][twin] == keys[0]) & (np.abs(found[:, 1]) < 1))[:, None], found, widths
    )


def _as_beams(printers: Printers, scene: Scene, runs: Array) -> Array:
    beams = np.zeros(len(runs), BEAM)
    for name in ("start", "direction", "length", "source"):
        beams[name] = runs[name]
    beams["light"] = runs["light"] * thinning(printers, runs, runs["length"] / 2)
    beams["attenuation"], beams["usual"] = scene.attenuation, _DIFFUSE_BEAM
    return beams
