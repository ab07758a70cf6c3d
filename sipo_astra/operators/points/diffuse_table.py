"""Light that has turned at random, tallied by the tracer on a coarse grid. Lengths are in voxels.

The patterns are taken as a few broad beams: hats over the angle, the column and, unless the scene
is upright, the height. Each beam's diffuse dose is tallied by its rise, in hats that widen with
it, and fitted by splines on a few rings. A scene's symmetry spares most of the beams.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, exp, log2

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...arrays.grid import centres
from ...device.compiling import kernel
from ...device.cpu import CpuBackend
from ...physics.light.projector import in_aperture
from ...physics.light.scene import Scene
from ...physics.light.surfaces import Prism
from ..printers import Printers
from ..rays import RAYS_A_TASK, at_picture, tracer_for
from . import splines
from .filters import hats

_RINGS, _RINGS_BY_HEIGHT = 12, 7  # within the resin's radius, where the scene is upright or is not
_MOST_BANDS = 12
_BINS_A_RING = 2.5
_RAYS, _RAYS_BY_SYMMETRY = 800_000, 3  # in all; and at most so many times that, with less symmetry
_FAINTEST = 0.3
_STIFFNESS = 0.01  # of the splines, which holds them where there is no resin
_LAST_FIT: dict[object, Array] = {}  # a simulation has the solver's


@dataclass(frozen=True, eq=False)
class DiffuseGrid:
    printers: Printers

    @cached_property
    def upright(self) -> bool:
        printers, half = self.printers, self.printers.slices / 2
        outlines = (surface.outline for surface in printers.scene.surfaces)
        return printers.flat or (
            all(outline.is_upright(half) for outline in outlines)
            and printers.drift < printers.radius / _RINGS / 2
        )

    @cached_property
    def spacing(self) -> float:
        return max(
            self.printers.radius / (_RINGS if self.upright else _RINGS_BY_HEIGHT),
            2 * self.printers.pixel,
        )

    @property
    def rings(self) -> int:
        return int(self.printers.radius / self.spacing + 1e-6) + 4

    @property
    def angles(self) -> int:
        """Those of the beams, and the samples on a ring."""
        return 4 * max(3, round(4 / 3 * self.printers.radius / self.spacing))

    @cached_property
    def columns(self) -> Array:
        """The beams' middles, in the picture."""
        printers, beams = self.printers, self.printers.optics.beams
        step = self.spacing * printers.magnification
        half = (beams.columns / 2 + np.abs(beams.offsets).max()) * beams.pitch
        half = min(half, 1.1 * printers.scene.walls[0].outline.reach(printers.slices / 2))
        return centres(2 * ceil(half / step) + 1) * step

    @cached_property
    def bands(self) -> Array:
        """And their heights."""
        low, high = self.printers.row_heights[[0, -1]]
        count = 1 if self.upright else min(_MOST_BANDS, ceil((high - low) / self.spacing) + 1)
        return np.linspace(low, high, count) if count > 1 else np.zeros(1)

    @cached_property
    def rises(self) -> Array:
        """In rows. Where the scene is upright, up and down count alike."""
        printers = self.printers
        if printers.flat:
            return np.zeros(1)
        furthest = max(printers.rows, printers.slices / printers.row_pitch) + 2
        nodes = np.r_[0, 2.0 ** np.arange(ceil(log2(furthest)) + 1)]
        return nodes if self.upright else np.r_[-nodes[:0:-1], nodes]

    def by_rise(self, rises: Array) -> Array:
        """(term, ...): the hats at these rises, in rows."""
        if self.printers.flat:
            return (rises == 0)[None] * 1.0
        return hats(np.abs(rises) if self.upright else rises, self.rises)

    @property
    def symmetry(self) -> int:
        """How many equal turns leave the scene as it is."""
        scene = self.printers.scene
        if all(surface.is_centred_rod for surface in scene.surfaces):
            return self.angles
        rods = all(surface.is_centred_rod for surface in (*scene.tube, *scene.inserts))
        return 4 if rods and all(isinstance(wall.outline, Prism) for wall in scene.walls) else 1

    @property
    def entries(self) -> int:
        """About how many its table has."""
        whole = self.angles**2 * self.rings * len(self.columns) * len(self.bands) * len(self.rises)
        return whole if self.symmetry == 1 else 3 * whole // self.symmetry

    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        radii, turns = splines.polar(x, y)
        return turns * self.angles, np.minimum(radii / self.spacing + 1, self.rings - 2.001)


def diffuse_table(grid: DiffuseGrid, threads: int, seed: int = 0) -> Array:
    """The splines' coefficients for each beam of unit light, on a row of unit height.

    It is (harmonic, sample * ring, angle * column * band * rise), within one of the equal turns.
    With several turns, the last two axes hold the real parts and then the imaginary ones.
    """
    printers, traced = grid.printers, grid.angles // grid.symmetry
    width, tracer = grid.spacing / _BINS_A_RING, tracer_for(printers, printers.scene, _FAINTEST)
    bins = centres(2 * ceil(printers.radius / width)) * width
    fit, beams = _fit(grid, bins), len(grid.columns) * len(grid.bands)
    rounds = ceil(_RAYS * min(traced, _RAYS_BY_SYMMETRY) / traced / RAYS_A_TASK)
    count, steps = RAYS_A_TASK // beams, [np.ptp(nodes[:2]) for nodes in (grid.columns, grid.bands)]
    column, band = np.divmod(np.arange(beams).repeat(count), len(grid.bands))

    def tally(angle: int, numbers: range) -> Array:
        sums = np.zeros((beams, len(grid.rises), len(bins), len(bins)), np.float32)
        for number in numbers:
            random = np.random.default_rng([8, seed, angle, number])
            offsets = random.triangular(-1, 0, 1, (3, len(column)))
            heights = grid.bands[band] + offsets[2] * steps[1]
            picture = grid.columns[column] + offsets[1] * steps[0] + 1j * heights
            theta, through = (
                (angle + offsets[0]) * 2 * np.pi / grid.angles,
                random.random((2, len(band))),
            )
            found = tracer.follow(
                at_picture(printers, theta, picture, in_aperture(*through)), random
            )[0]
            medium = np.array([width, printers.row_pitch, printers.scene.attenuation, grid.upright])
            _tally(found, heights, grid.rises, medium, random.random(len(found)), sums)
        return sums.reshape(-1, len(bins) ** 2) @ fit / np.float32(count * rounds * width**2)

    shares = min(threads, rounds) if traced < threads else 1
    tasks = [(angle, range(k, rounds, shares)) for angle in range(traced) for k in range(shares)]
    found: Array = np.array(CpuBackend(threads).each(lambda task: tally(*task), tasks))
    found = found.reshape(traced, shares, beams, len(grid.rises), -1).sum(axis=1)
    rises = grid.by_rise(np.arange(-grid.rises[-1], grid.rises[-1] + 1))
    found = np.linalg.inv(rises @ rises.T).astype("f") @ found
    found = found.reshape(-1, grid.symmetry, traced * grid.rings).transpose(1, 2, 0)
    if grid.symmetry == 1:
        return np.ascontiguousarray(found)
    # Equal turns make it a convolution. Real matrices then hold each harmonic's complex one.
    waves = np.fft.rfft(found, axis=0)
    return np.block([[waves.real, -waves.imag], [waves.imag, waves.real]]).astype(np.float32)


def _fit(grid: DiffuseGrid, bins: Array) -> Array:
    """(bin, coefficient): least squares over the resin, so that walls and rods dim nothing."""
    x, y = (axis.ravel() for axis in np.meshgrid(bins, bins))
    scene, half = grid.printers.scene, grid.printers.slices / 2
    inserts = tuple(insert for insert in scene.inserts if insert.outline.is_upright(half))
    upright, offsets = Scene(scene.walls, scene.tube, inserts), centres(4) / 4 * (bins[1] - bins[0])
    wet = np.mean(
        [upright.holds_resin(np.c_[x + a, y + b, 0 * x]) for a in offsets for b in offsets], axis=0
    )
    key = grid.angles, grid.rings, grid.spacing, bins.tobytes(), wet.tobytes()
    if key not in _LAST_FIT:
        _LAST_FIT.clear()
        _LAST_FIT[key] = _least_squares(grid, x, y, wet)
    return _LAST_FIT[key]


def _least_squares(grid: DiffuseGrid, x: Array, y: Array, wet: Array) -> Array:
    within = np.hypot(x, y) < (grid.rings - 3) * grid.spacing
    (sample, around), (ring, outwards) = map(splines.locate, grid.locate(x, y))
    weights = splines.b_spline()
    by_sample = splines.reading(sample % grid.angles, around, weights, grid.angles + 3)
    by_sample[:, :3] += by_sample[:, -3:]
    by_ring = splines.reading(ring, outwards, weights, grid.rings) * within[:, None]
    basis = (by_sample[:, :-3, None] * by_ring[:, None]).reshape(len(x), -1).astype(float)
    eye = np.eye(grid.angles)
    bend = 2 * eye - np.roll(eye, 1, 0) - np.roll(eye, -1, 0)
    closeness = grid.angles / (2 * np.pi * np.maximum(np.arange(grid.rings) - 1, 0.5))
    radial = np.diff(np.eye(grid.rings), 2, axis=0)
    stiffness = np.kron(bend @ bend, np.diag(closeness**4)) + np.kron(eye, radial.T @ radial)
    normal = (basis.T * wet) @ basis + _STIFFNESS * stiffness
    return np.ascontiguousarray(linalg.solve(normal, basis.T, assume_a="pos").T, np.float32)


@kernel(nogil=True, error_model="numpy")
def _tally(
    runs: Array, heights: Array, rises: Array, numbers: Array, phases: Array, sums: Array
) -> None:
    """Steps of two bins, which begin at random. `heights` are those that the rays set out at."""
    width, pitch, attenuation, either_way = numbers
    beams, _, bins, _ = sums.shape
    step, last = 2 * width, len(rises) - 1
    fading = exp(-attenuation * step)
    for number in range(len(runs)):
        run = runs[number]
        if not run.diffuse:
            continue
        beam, along, node = run.source // (len(heights) // beams), phases[number] * step, 0
        light = run.light * exp(-attenuation * along) * step
        while along < min(run.length, 4 * bins * width):
            x = (run.start[0] + along * run.direction[0]) / width + bins / 2
            y = (run.start[1] + along * run.direction[1]) / width + bins / 2
            rise = (run.start[2] + along * run.direction[2] - heights[run.source]) / pitch
            rise, inside = abs(rise) if either_way else rise, 0 <= x < bins and 0 <= y < bins
            if inside and last == 0:
                sums[beam, 0, int(y), int(x)] += light
            elif inside and rises[0] <= rise < rises[last]:
                while rise >= rises[node + 1]:
                    node += 1
                while rise < rises[node]:
                    node -= 1
                share = (rise - rises[node]) / (rises[node + 1] - rises[node])
                sums[beam, node, int(y), int(x)] += light * (1 - share)
                sums[beam, node + 1, int(y), int(x)] += light * share
            along, light = along + step, light * fading
