"""The dose on rings about the axis, harmonic by harmonic.

With evenly spaced angles, a round vial's optics commute with rotation. So harmonic m of the dose on
a ring is a matrix times harmonic m of the patterns, and by mirror symmetry that matrix is real
once the columns are split into their even and odd parts. Refraction, attenuation, the pixel's
footprint, the resin's blur and the turn during a frame are all in the matrix, and cost nothing
more. So are a lens's divergence and defocus in the plane. Along z, it takes a matrix for each term.
"""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil

import numpy as np
from scipy import fft, sparse

from ....arrays import Array, centres
from ....physics.light.medium import Medium
from ....physics.light.pixels import footprint
from ...depths import defocus, principal_terms
from ...real_optics import RealOptics
from .. import splines
from ..heights import Terms

_RINGS_A_BAND = 20
_RAYS_A_PIXEL = 4
_MOST_THREADS = 4  # each holds several times its band's table
_RAY_WIDTH = 0.6  # the sigma of a ray, in steps between rays: their sum is then flat to 0.1%
_KEPT_HARMONICS = 0.9  # of those that a ring's samples can hold
_FAINT = 1e-4  # of a band's greatest entry


@dataclass(frozen=True)
class Channel:
    """The even or the odd part of the light of a pixel that is moved `offset` to either side."""

    blur_across: float
    blur_along: float
    offset: float
    odd: bool


@dataclass(frozen=True, eq=False)
class Band:
    """Neighbouring rings with the same number of samples, as B-spline coefficients."""

    first_ring: int  # ring k has the radius k * spacing
    rings: int
    samples: int
    table: Array  # (harmonic, channel * ring, folded column * term)
    # For each harmonic, how many of those columns are not 0. A ray that grazes a ring crosses its
    # fine waves too quickly to draw them.
    widths: Array


@dataclass(frozen=True, eq=False)
class Rings:
    spacing: float
    channels: list[Channel]
    scenarios: Array  # (scenario, channel): each one's dose, from the channels'
    bands: list[Band]
    terms: Terms


def suits_rings(real: RealOptics) -> bool:
    beams = real.optics.beams
    steps = (np.diff(beams.angles_deg) - 360 / len(beams.angles_deg) + 180) % 360 - 180
    is_round = beams.medium is None or beams.medium.shape == "round"
    even = np.abs(steps).max(initial=0) < 1e-6 and not np.ptp(beams.offsets)
    return bool(is_round and even and real.optics.insert is None)


def table_bytes(real: RealOptics, spacing: float) -> int:
    rings, columns = real.radius / spacing + 3, real.optics.beams.columns * ring_terms(real).count
    return int(4 * len(_channels(real)[0]) * 1.3 * rings**2 * columns)


def ring_terms(real: RealOptics) -> Terms:
    beams = real.optics.beams
    depths = principal_terms(beams, real.highest_row, real.sharpest[1]) if beams.lens else None
    return Terms(real.kernel.terms()[1], depths)


def make_rings(real: RealOptics, spacing: float, threads: int) -> Rings:
    channels, scenarios = _channels(real)
    rays, last = _Rays(real, channels), int(real.radius / spacing)
    count = ceil((last + 1) / _RINGS_A_BAND)
    edges = np.linspace(0, last + 1, count + 1).round().astype(int)

    def band(ends: tuple[int, int]) -> Band:
        return _band(real, rays, int(ends[0]) - 1, int(ends[1] - ends[0]) + 3, spacing)

    with ThreadPoolExecutor(min(threads, _MOST_THREADS)) as pool:  # the largest first
        bands = list(pool.map(band, list(pairwise(edges))[::-1]))[::-1]
    return Rings(spacing, channels, scenarios, bands, rays.terms)


def _channels(real: RealOptics) -> tuple[list[Channel], Array]:
    """An axis that is off to either side takes two channels for both, and a true one takes one."""
    beams, parts = real.optics.beams, []
    for scenario in real.scenarios:
        part, blurs = (
            defaultdict[Channel, float](float),
            (scenario.blur_across, scenario.blur_along),
        )
        for own in scenario.axis_offsets:
            offset = own + float(beams.offsets[0]) * beams.pitch
            offset *= -1 if beams.light_reversed else 1
            for odd, weight in ((False, 1.0), (True, float(np.sign(offset)))):
                part[Channel(*blurs, abs(offset), odd)] += weight / len(scenario.axis_offsets)
        parts.append({channel: weight for channel, weight in part.items() if weight})
    channels = sorted({c: None for part in parts for c in part}, key=lambda channel: channel.odd)
    return channels, np.array([[part.get(c, 0.0) for c in channels] for part in parts])


class _Rays:
    """One view as thin rays. In the resin each is a straight line, `passing` from the axis."""

    def __init__(self, real: RealOptics, channels: list[Channel]) -> None:
        beams, self.terms = replace(real.optics.beams, light_reversed=False), ring_terms(real)
        self.depths, narrowest = self.terms.depths, min(real.kernel.across)
        medium = beams.medium or Medium(np.inf, np.inf)
        # The resin's blur widens each ray, so that fewer will do.
        step = min(beams.pitch, 1.0) / _RAYS_A_PIXEL
        step = min(max(step, narrowest * real.magnification / 4), beams.pitch / 2)
        step /= real.zooms[1]
        half = beams.columns / 2 * beams.pitch + max(c.offset + 4 * c.blur_across for c in channels)
        across = centres(2 * ceil(half / step)) * step
        self.attenuation = medium.attenuation
        self.passing = (beams.lens.passing(across) if beams.lens else across) / real.magnification
        self.turn, light = np.zeros(len(across)), np.ones(len(across))
        if medium.refracts or beams.lens:
            traced = beams.trace(0.0, across)
            self.turn, light = traced.turn, traced.light if medium.refracts else light
            # Both are lines, in the distance past the ray's nearest point to the axis.
            self.travel = np.stack([traced.travel + traced.rate * traced.nearest, traced.rate])
            self.defocus = defocus(beams, across) if beams.lens else np.zeros((2, len(across)))
        if medium.attenuation:  # as far as the ray's nearest point to the axis
            way_in = np.sqrt((medium.inner_radius**2 - self.passing**2).clip(0))
            light = light * np.exp(-medium.attenuation * way_in)
        self.odd = [channel.odd for channel in channels]
        least = _RAY_WIDTH * step * real.zooms[1] / real.magnification
        added = max(least, narrowest) ** 2 - narrowest**2
        self.widths = np.sqrt(np.square(real.kernel.across) + added)  # for each of its Gaussians
        self.weights = real.kernel.terms()[0].astype(np.float32)  # (term, Gaussian)
        self._spent = added * real.magnification**2
        self.light = [
            self._folded(across, beams.columns, beams.pitch, channel) * (light * step)[:, None]
            for channel in channels
        ]

    def _folded(self, across: Array, columns: int, pitch: float, channel: Channel) -> Array:
        """(ray, column from the middle, even or odd). The rays' own width comes off the blur."""
        blur = np.sqrt(
            max(channel.blur_across**2 - self._spent, (0.3 * (across[1] - across[0])) ** 2)
        )
        distance, sign = across[:, None] - centres(columns) * pitch, -1 if channel.odd else 1
        one, other = (footprint(distance + s * channel.offset, pitch, blur) for s in (1, -1))
        light = (one + sign * other) / 2
        right, left = light[:, columns // 2 :], light[:, ::-1][:, columns // 2 :]
        folded = np.stack([right + left, right - left], axis=2) / 2
        folded[:, : columns % 2] /= 2  # a middle column is its own mirror image
        return folded.reshape(len(across), -1)


def _band(real: RealOptics, rays: _Rays, first: int, rings: int, spacing: float) -> Band:
    margin, angles = splines.PREFILTER_REACH, real.optics.beams.angles_deg
    radii = np.arange(first - margin, first + rings + margin) * spacing
    samples = fft.next_fast_len(max(16, ceil(2 * np.pi * (first + rings - 2))), real=True)
    m = np.arange(int(_KEPT_HARMONICS * samples / 2))
    # The rays on one side give those on the other, as their complex conjugates.
    furthest = radii[-1] + 5 * np.hypot(rays.widths.max(), real.defocus)
    near = np.flatnonzero((rays.passing > 0) & (rays.passing < furthest))
    lines = np.stack([_terms(rays, near, radius, len(m)) for radius in radii])
    terms = lines.shape[2]
    lines = splines.prefilter(rings).astype("f") @ lines.view("f").reshape(len(radii), -1)
    lines = lines.reshape(rings, len(near), terms, -1).view(np.complex64)
    gain = 2 * np.sinc(m * real.frame_turn / len(angles)) / len(angles)
    gain /= (2 + np.cos(2 * np.pi * m / samples)) / 3  # the prefilter around the ring
    turned = (gain * np.exp(-1j * m * rays.turn[near, None])).astype(np.complex64)
    lines *= turned[:, None]
    lines = lines.transpose(1, 3, 0, 2)
    used = max(np.flatnonzero(light[near].any(axis=0)).max(initial=0) for light in rays.light)
    table = np.empty((len(m), len(rays.light), rings, used // 2 + 1, 2, terms), np.float32)
    parts = [np.ascontiguousarray(p).reshape(len(near), -1) for p in (lines.real, lines.imag)]
    for channel, (light, odd) in enumerate(zip(rays.light, rays.odd, strict=True)):
        for parity in range(2):
            weights = sparse.csr_array(light[near, parity::2][:, : table.shape[3]].T.astype("f"))
            sums = (weights @ parts[parity ^ odd]).reshape(-1, len(m), rings, terms)
            sums *= -1 if odd and parity else 1
            table[:, channel, :, :, parity] = sums.transpose(1, 2, 0, 3)
    # These harmonics are those of the patterns' conjugate.
    table[m % len(angles) > len(angles) // 2, ..., 1, :] *= -1
    return Band(
        first, rings, samples, *_trimmed(table.reshape(len(m), len(rays.light) * rings, -1))
    )


def _trimmed(table: Array) -> tuple[Array, Array]:
    """Without each harmonic's faint outer columns, and how many it keeps."""
    sizes, columns = np.maximum(table.max(axis=1), -table.min(axis=1)), np.arange(table.shape[2])
    widths = ((sizes > _FAINT * sizes.max()) * columns).max(axis=1) + 1
    table *= (columns < widths[:, None])[:, None]
    return np.ascontiguousarray(table[..., : widths.max()]), widths


def _terms(rays: _Rays, chosen: Array, radius: float, count: int) -> Array:
    """(ray, term, harmonic): those of a line of unit light on a ring, under the resin's blur."""
    lines = [_harmonics(rays, chosen, radius, count, width) for width in rays.widths.tolist()]
    return np.hstack([sum(map(np.multiply, weights, lines)) for weights in rays.weights])


def _harmonics(rays: _Rays, chosen: Array, radius: float, count: int, width: float) -> Array:
    """(ray, the lens's term, harmonic): the same for a Gaussian line.

    Azimuths start where the light enters, which is the plane of the mirror symmetry.
    """
    steps = fft.next_fast_len(ceil(max(2 * count, count + 4.2 * abs(radius) / width) + 8), True)
    phi = np.arange(steps) * (2 * np.pi / steps)
    miss = (-radius * np.sin(phi) / width).astype("f") - (
        rays.passing[chosen, None] / width
    ).astype("f")
    if rays.depths:
        along = (-radius * np.cos(phi)).astype("f")
        travel, blur = (
            start[chosen, None] + slope[chosen, None] * along
            for start, slope in (rays.travel.astype("f"), (rays.defocus / width).astype("f"))
        )
        sharpness = 1 / np.sqrt(1 + blur * blur)
        miss *= sharpness
    miss *= miss
    light = np.exp(np.maximum(miss * np.float32(-0.5), -40, out=miss), out=miss)
    light *= (
        np.exp(rays.attenuation * radius * np.cos(phi)) / (np.sqrt(2 * np.pi) * width)
    ).astype("f")
    terms = light[:, None]
    if rays.depths:
        lit, shares = np.nonzero(light > 1e-7), rays.depths.shares.astype("f")
        node, part = rays.depths.locate(travel[lit])
        own = shares[node] + part[:, None] * (shares[node + 1] - shares[node])
        terms = np.zeros((len(chosen), rays.depths.count, steps), np.float32)
        terms[lit[0], :, lit[1]] = own * (light[lit] * sharpness[lit])[:, None]
    return fft.rfft(terms, norm="forward")[..., :count]
