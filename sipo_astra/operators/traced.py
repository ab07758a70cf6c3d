"""The light of each pixel at some points, by following rays. No table or field is used.

A fan of rays is bent and dimmed by the vial. The one that passes a point is found between two
neighbours, and its light is the greater the closer they lie. Lengths are in voxels.
"""

from dataclasses import dataclass, replace
from math import ceil, erf, exp

import numpy as np

from ..arrays import Array, centres
from ..compiling import kernel
from ..physics.light.beams import Beams
from ..physics.light.medium import Medium
from .real_optics import RealOptics

_RAYS_A_PIXEL = 2
_SWEEP = 0.5  # pixels that a point may move between two instants of a frame
# Where rays pass a round aperture, over its radius, and their shares: Gauss's rule for a disc.
_APERTURE = np.cos(np.arange(1, 8) * np.pi / 8), np.sin(np.arange(1, 8) * np.pi / 8) ** 2 / 4
_NO_INSERT = np.zeros((1, 1, 1), bool)


@dataclass(frozen=True)
class Hits:
    """Where rays pass the points, at one instant. A point may have no ray, or several."""

    points: Array  # their numbers
    across: Array  # in the picture
    light: Array
    stretch: Array  # a length in the picture, over what it has become at the point
    travel: Array  # see `lens`


def hits_at(real: RealOptics, points: Array, theta: float, through: float, shift: Array) -> Hits:
    """`shift` is how far the insert has moved."""
    beams = _in_a_vial(real.optics.beams)
    assert beams.medium
    half = (beams.columns / 2 + np.abs(beams.offsets).max() + 8) * beams.pitch
    fan = centres(2 * ceil(half / beams.pitch * _RAYS_A_PIXEL)) * (beams.pitch / _RAYS_A_PIXEL)
    rays = beams.trace(theta, fan, through)
    insert, found = real.optics.insert, np.empty((4 * len(points), 5))
    count = _hits(
        points - shift, rays.entry - shift[:2], rays.heading,
        np.c_[fan, rays.light, rays.travel, rays.rate],
        beams.medium.attenuation, _NO_INSERT if insert is None else insert, found,
    )  # fmt: skip
    return Hits(found[:count, 0].astype(np.intp), *np.ascontiguousarray(found[:count, 1:].T))


def traced_transpose(real: RealOptics, points: Array, weights: Array, angle: int) -> Array:
    """(row, column): the weighted sum of the doses that each pixel of one frame gives the points.

    `weights` is (scenario, point).
    """
    shifts = np.array([scenario.insert_shift for scenario in real.scenarios])
    frames = []
    for shift in np.unique(shifts, axis=0):
        own = weights * (shifts == shift).all(axis=1)[:, None]
        used = own.any(axis=0)
        frames.append(_frame(real, points[used], own[:, used], angle, shift))
    return np.sum(frames, axis=0)


def _frame(real: RealOptics, points: Array, weights: Array, angle: int, shift: Array) -> Array:
    beams, lens, blur = real.optics.beams, real.optics.beams.lens, real.kernel
    count, frame = len(beams.angles_deg), np.zeros((real.rows, beams.columns))
    step = real.frame_turn * 2 * np.pi / count
    moments = ceil(step * real.radius * real.magnification / beams.pitch / _SWEEP / 2) + 1
    aperture = zip(*_APERTURE, strict=True) if lens and lens.aperture else [(0.0, 1.0)]
    centre = (beams.columns - 1) / 2 + beams.offsets[angle % len(beams.offsets)]
    for through, share in aperture:
        for instant, part in zip(*np.polynomial.legendre.leggauss(moments), strict=True):
            theta = np.radians(beams.angles_deg[angle]) + instant * step / 2
            hits = hits_at(real, points, theta, through * lens.aperture if lens else 0.0, shift)
            zoom = lens.zoom(hits.travel) if lens else np.ones(len(hits.points))
            defocus = lens.blur(hits.travel) if lens else 0 * zoom
            rows = (points[hits.points, 2] / zoom - real.row_heights[0]) / real.row_pitch
            light = hits.light / zoom * (share * part / 2 / count)
            for scenario, own in zip(real.scenarios, weights[:, hits.points] * light, strict=True):
                for gaussian in zip(blur.shares, blur.across, blur.along, strict=True):
                    wide = np.hypot(scenario.blur_across, gaussian[1] * hits.stretch) / beams.pitch
                    high = np.hypot(np.hypot(scenario.blur_along, gaussian[2]), defocus)
                    for offset in scenario.axis_offsets:
                        _deposit(
                            frame, own * (gaussian[0] / len(scenario.axis_offsets)), rows,
                            high / zoom / real.row_pitch,
                            (hits.across + offset) / beams.pitch + centre, wide,
                        )  # fmt: skip
    return frame


def _in_a_vial(beams: Beams) -> Beams:
    """The ideal model's light passes a clear one."""
    return beams if beams.medium else replace(beams, medium=Medium(beams.n, beams.n))


@kernel(nogil=True, error_model="numpy")
def _hits(
    points: Array, entry: Array, heading: Array, rays: Array, attenuation: float, insert: Array,
    found: Array,
) -> int:  # fmt: skip
    """`rays` holds each one's place in the picture, light, travel and rate of travel."""
    count, beside = 0, np.empty(len(rays))
    middle = (np.array(insert.shape) - 1) / 2
    for point in range(len(points)):
        x, y, z = points[point, 0], points[point, 1], points[point, 2]
        for ray in range(len(rays)):
            beside[ray] = (x - entry[ray, 0]) * heading[ray, 1] - (y - entry[ray, 1]) * heading[
                ray, 0
            ]
        for ray in range(len(rays) - 1):
            if (beside[ray] > 0) == (beside[ray + 1] > 0) or rays[ray, 1] * rays[ray + 1, 1] == 0:
                continue
            if heading[ray, 0] * heading[ray + 1, 0] + heading[ray, 1] * heading[ray + 1, 1] < 0.98:
                continue  # they came through different faces
            share, apart = (
                beside[ray] / (beside[ray] - beside[ray + 1]),
                abs(beside[ray] - beside[ray + 1]),
            )
            ex = entry[ray, 0] + share * (entry[ray + 1, 0] - entry[ray, 0])
            ey = entry[ray, 1] + share * (entry[ray + 1, 1] - entry[ray, 1])
            depth, blocked = np.hypot(x - ex, y - ey), False
            level = min(max(round(z + middle[0]), 0), insert.shape[0] - 1)
            for k in range(int(2 * depth) if insert.size > 1 else 0):
                i = round(ey + (y - ey) * k / (2 * depth) + middle[1])
                j = round(ex + (x - ex) * k / (2 * depth) + middle[2])
                blocked |= (
                    0 <= i < insert.shape[1] and 0 <= j < insert.shape[2] and insert[level, i, j]
                )
            if blocked or count == len(found):
                continue
            stretch = (rays[ray + 1, 0] - rays[ray, 0]) / apart
            light = rays[ray, 1] + share * (rays[ray + 1, 1] - rays[ray, 1])
            found[count, 0] = point
            found[count, 1] = rays[ray, 0] + share * (rays[ray + 1, 0] - rays[ray, 0])
            found[count, 2], found[count, 3] = light * stretch * exp(-attenuation * depth), stretch
            found[count, 4] = (
                rays[ray, 2] + share * (rays[ray + 1, 2] - rays[ray, 2]) + rays[ray, 3] * depth
            )
            count += 1
    return count


@kernel(nogil=True, error_model="numpy")
def _deposit(
    frame: Array, values: Array, rows: Array, high: Array, columns: Array, wide: Array
) -> None:
    """Each value goes to the square pixels whose blurred light reaches its place."""
    shares = np.empty((2, max(frame.shape)))
    first, last = np.empty(2, np.int64), np.empty(2, np.int64)
    for hit in np.flatnonzero(values):
        for axis, (at, sigma) in enumerate(((rows[hit], high[hit]), (columns[hit], wide[hit]))):
            first[axis] = max(0, round(at - 4 * sigma))
            last[axis] = min(frame.shape[axis], round(at + 4 * sigma) + 1)
            scale = 1 / (2**0.5 * max(sigma, 1e-3))
            below = erf((first[axis] - 0.5 - at) * scale)
            for pixel in range(first[axis], last[axis]):
                above = erf((pixel + 0.5 - at) * scale)
                shares[axis, pixel], below = (above - below) / 2, above
        if len(frame) == 1:  # an extrusion
            first[0], last[0], shares[0, 0] = 0, 1, 1.0
        for row in range(first[0], last[0]):
            for column in range(first[1], last[1]):
                frame[row, column] += values[hit] * shares[0, row] * shares[1, column]
