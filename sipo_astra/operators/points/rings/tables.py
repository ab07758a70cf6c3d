"""The dose on rings about the axis, harmonic by harmonic.

Evenly spaced views that are all alike commute with rotation. So harmonic m of the dose on a ring
is a matrix times harmonic m of the patterns, and by mirror symmetry that matrix is real once the
columns are split into their even and odd parts. All that a `Fan` holds is in the matrix, and costs
nothing more. Along z, it takes a matrix for each term.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, sqrt

import numpy as np
from scipy import fft, sparse

from ....arrays import Array, DeviceArray, beside, is_on_device, on_host
from ....device.base import Backend
from ....device.cpu import CpuBackend
from .. import splines
from .fans import Fan
from .harmonics import LineHarmonics

_RINGS_A_BAND = 20
_MOST_THREADS = 4  # each holds several times its band's table
_KEPT_HARMONICS = 0.9  # of those that a ring's samples can hold
_FAINT = 1e-4  # of a band's greatest entry
_LINE_REACH = 5  # sigmas
FAR_RING = 64  # beyond the grid, rings lie so far apart that a band's first has this number at most
_FAR_WIDTH = 0.4  # of their spacing: the least sigma of a line that such rings sample


@dataclass(frozen=True, eq=False)
class Band:
    """Neighbouring rings with the same number of samples, as B-spline coefficients."""

    start: float  # the least radius that is read from it
    spacing: float
    first_ring: int  # ring k has the radius k * spacing
    rings: int
    samples: int
    table: Array  # (harmonic, channel * ring, folded column * term) int16
    unit: float  # of the table
    # For each harmonic, how many of those columns are not 0. A ray that grazes a ring crosses its
    # fine waves too quickly to draw them.
    widths: Array


def harmonics_within(radius: float, spacing: float) -> int:
    """How many a band may have."""
    return _harmonic_count(_samples(max(int(radius / spacing) + 5, FAR_RING + _RINGS_A_BAND + 1)))


def make_bands(
    fan: Fan, radius: float, spacing: float, threads: int, wall: float, device: Backend | None
) -> list[Band]:
    """Out to `radius` with this spacing, and from there to the `wall` with a growing one."""
    backend = device or CpuBackend(min(threads, _MOST_THREADS))
    last = int(max(radius, min(wall, radius + 2)) / spacing)
    edges = np.linspace(0, last + 1, ceil((last + 1) / _RINGS_A_BAND) + 1).round().astype(int)
    plans = [(low * spacing, spacing, low, high) for low, high in pairwise(edges.tolist())]
    while (start := plans[-1][1] * plans[-1][3]) < wall:
        apart = max(spacing, start / FAR_RING)
        low = int(start / apart - 1e-3)
        plans.append((start, apart, low, min(low + _RINGS_A_BAND, int(wall / apart) + 1)))

    def band(plan: tuple[float, float, int, int]) -> Band:
        start, apart, low, high = plan
        widths = np.hypot(fan.widths, _FAR_WIDTH * sqrt(apart**2 - spacing**2))
        found = _band(replace(fan, widths=widths), low - 1, high - low + 3, apart, backend)
        return Band(start, apart, low - 1, high - low + 3, *found)

    return backend.each(band, plans[::-1])[::-1]


def _samples(ring: int) -> int:
    return int(fft.next_fast_len(max(16, ceil(2 * np.pi * ring)), real=True))


def _harmonic_count(samples: int) -> int:
    return int(_KEPT_HARMONICS * samples / 2)


def _band(
    fan: Fan, first: int, rings: int, spacing: float, backend: Backend
) -> tuple[int, Array, float, Array]:
    """`Band.samples`, `table`, `unit` and `widths`."""
    margin, samples = splines.PREFILTER_REACH, _samples(first + rings - 2)
    radii = np.arange(first - margin, first + rings + margin) * spacing
    m = np.arange(min(_harmonic_count(samples), fan.whole.shape[1]))
    widest = (
        np.abs(fan.defocus.sigma[0]) + np.abs(fan.defocus.sigma[1]) * radii[-1]
        if fan.defocus
        else 0
    )
    reach = _LINE_REACH * np.hypot(fan.widths.max(), widest)
    near = np.flatnonzero(fan.passing < radii[-1] + np.minimum(reach, radii[-1] + 5))
    # The rays on the other side give the complex conjugates, which doubles the real table.
    gain = 2 / fan.angles / ((2 + np.cos(2 * np.pi * m / samples)) / 3)  # with the prefilter
    lines = LineHarmonics(fan, near, len(m), False, backend).coefficients(radii)
    lines *= beside(lines, (gain * fan.whole[near, None, : len(m)]).astype(np.complex64))
    if len(cut := np.flatnonzero(np.abs(fan.front[near, :2]).max(axis=1) > _FAINT)):
        front = (gain * fan.front[near[cut], None, : len(m)]).astype(np.complex64)
        halves = LineHarmonics(fan, near[cut], len(m), True, backend).coefficients(radii)
        lines[:, beside(lines, cut)] += halves * beside(lines, front)
    lines, terms = lines.transpose(1, 3, 0, 2), lines.shape[2]
    used = max(np.flatnonzero(light[near].any(axis=0)).max(initial=0) for light in fan.light)
    table = backend.xp.empty((len(m), len(fan.light), rings, used // 2 + 1, 2, terms), np.float32)
    parts = [p.copy().reshape(len(near), -1) for p in (lines.real, lines.imag)]
    for channel, (light, odd) in enumerate(zip(fan.light, fan.odd, strict=True)):
        for parity in range(2):
            weights = light[near, parity::2][:, : table.shape[3]].T.astype("f")
            weights = beside(lines, weights) if is_on_device(lines) else sparse.csr_array(weights)
            sums = (weights @ parts[parity ^ odd]).reshape(-1, len(m), rings, terms)
            sums *= -1 if odd and parity else 1
            table[:, channel, :, :, parity] = sums.transpose(1, 2, 0, 3)
    # These harmonics are those of the patterns' conjugate.
    signs = np.where(m % fan.angles > fan.angles // 2, -1, 1).astype("f")
    table[..., 1, :] *= beside(table, signs[:, None, None, None, None])
    return samples, *_packed(table.reshape(len(m), len(fan.light) * rings, -1))


def _packed(table: DeviceArray) -> tuple[Array, float, Array]:
    """In 16 bits, without each harmonic's faint outer columns; its unit; and how many each keeps.

    That rounds an entry by a sixth of `_FAINT` at most.
    """
    sizes = on_host(np.maximum(table.max(axis=1), -table.min(axis=1)))
    columns = np.arange(table.shape[2])
    widths = ((sizes > _FAINT * sizes.max()) * columns).max(axis=1) + 1
    unit = np.float32(max(sizes.max(), 1e-30) / np.iinfo(np.int16).max)
    table *= beside(table, (columns < widths[:, None])[:, None] / unit)
    entries = np.rint(table, out=table)[..., : int(widths.max())].astype(np.int16)
    return on_host(entries), float(unit), widths
