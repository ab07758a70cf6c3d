"""Any upright vial, as evenly spaced parallel views inside the resin. Lengths are in voxels.

A horizontal ray crosses a convex vial from wall to wall, so each of its runs is a whole straight
line. That line is shared among the four nearest directions and the four nearest columns.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import fft, sparse

from ....arrays import Array
from ....arrays.grid import centres
from ....arrays.runs import runs
from ....device.cpu import CpuBackend
from ....device.spectra import EvenViews
from ....physics.light.pixels import footprint
from ....physics.light.scene import Scene
from ...depths import Depths, principal_terms
from ...printers import Printers
from ...rays import RAYS_A_TASK, from_pixels, nearest_to_axis, tracer_for, travel_at, turn_of
from .. import splines
from .fans import Defocus, Fan, folded, line_widths

_STRIPS, _RAYS = 2, 2  # to a pixel's width, and to a strip
_COLUMN = 1.2  # its width, in sigmas of the sharpest pixel's light
_DIRECTIONS = 3.25  # for each such sigma of the resin's radius
_KEPT = 0.42  # of the directions' number: the harmonics that they hold well
_FAINTEST = 0.01
_MOST_GROUPS, _GROUP_SHIFT = 6, 0.5  # voxels by which a row's height or blur may differ in one


@dataclass(frozen=True, eq=False)
class Rebinning:
    views: EvenViews
    fan: Fan
    strips: list[sparse.csr_array]  # for each scenario: (angle * strip, angle * column)
    lines: sparse.csr_array  # (direction * column * group, angle * strip)
    # Behind a lens, runs are grouped by their travel to the axis. These have each group's terms.
    depths: Depths | None
    groups: int


def column_pitch(printers: Printers) -> float:
    beams = printers.optics.beams
    blur = min(scenario.blur_across for scenario in printers.scenarios)
    sigma = np.hypot(blur, beams.pitch / 12**0.5) / printers.magnification
    return float(_COLUMN * np.hypot(sigma, min(printers.kernel.across)))


def views_inside(printers: Printers) -> EvenViews:
    pitch = column_pitch(printers)
    directions = fft.next_fast_len(ceil(_DIRECTIONS * _COLUMN * printers.radius / pitch), real=True)
    return EvenViews(int(directions), 2 * ceil(printers.radius / pitch) + 12)


def rebinning_for(printers: Printers, scene: Scene, threads: int) -> Rebinning:
    beams, views, pitch = printers.optics.beams, views_inside(printers), column_pitch(printers)
    widths, added = line_widths(printers, pitch)
    spare = ceil(
        max(abs(s.axis_offset) + 3 * s.blur_across for s in printers.scenarios) / beams.pitch
    )
    places = centres(_STRIPS * (beams.columns + 2 * spare)) / _STRIPS + (beams.columns - 1) / 2
    pixels = (places[:, None] + centres(_RAYS) / (_STRIPS * _RAYS)).ravel() + 0j
    pixels.imag = -printers.row_heights[0] / printers.row_pitch
    (turns, shares), tracer = printers.instants, tracer_for(printers, scene, _FAINTEST)
    frames = runs(len(beams.angles_deg), RAYS_A_TASK // (len(pixels) * len(turns)))

    def traced(chosen: slice) -> Array:
        angles = np.arange(chosen.start, chosen.stop)[:, None, None]
        rays = from_pixels(printers, angles, pixels[:, None], turns)
        rays["light"] = np.resize(shares, len(rays)) * (beams.pitch / _STRIPS / _RAYS)
        rays["source"] //= _RAYS * len(turns)
        return tracer.follow(rays, np.random.default_rng([6, chosen.start]))[0]

    defocus, depths, travels = None, None, np.zeros(1)
    if beams.lens:
        defocus, depths, travels = _travel_groups(
            printers, np.concatenate([traced(f) for f in frames])
        )

    def matrix(chosen: slice) -> sparse.csr_array:
        found, count = traced(chosen), (chosen.stop - chosen.start) * len(places)
        group = np.zeros(len(found), np.intp)
        if beams.lens:
            travel = travel_at(printers, found, nearest_to_axis(found))
            group = np.abs(travel[:, None] - travels).argmin(axis=1)
            found["light"] *= beams.lens.zoom(travels[group]) / beams.lens.zoom(travel)
        cells, weights = _shared(found, views, pitch, scene.attenuation)
        cells = cells * len(travels) + group[:, None]
        weights *= views.angles / len(beams.angles_deg)
        entries = found["source"].repeat(cells.shape[1]), cells.ravel().astype(np.int32)
        shape = count, views.angles * views.columns * len(travels)
        return sparse.csr_array((weights.ravel().astype("f"), entries), shape)

    def strips(blur: float, offset: float) -> sparse.csr_array:
        """The lines' own width comes off the blur, and so does the strips'."""
        variance = (blur**2 - added * printers.magnification**2) / beams.pitch**2
        sigma = np.sqrt(max(variance - 1 / (12 * _STRIPS**2), 0))
        distance = (pixels.real[:, None] - np.arange(beams.columns)).reshape(len(places), _RAYS, -1)
        light = footprint(distance + offset / beams.pitch, 1, sigma).mean(axis=1)
        one = sparse.csr_array(np.where(light > 1e-4, light, 0).astype("f"))
        return sparse.csr_array(
            sparse.kron(sparse.eye(len(beams.angles_deg), dtype="f"), one, "csr")
        )

    m, half = np.arange(int(_KEPT * views.angles)), views.columns // 2
    whole = np.broadcast_to(np.sinc(m / views.angles) ** -4.0, (half, len(m)))  # undoes the sharing
    fan = Fan(
        angles=views.angles,
        passing=(np.arange(half) + 0.5) * pitch,
        light=[folded(np.eye(views.columns)[half:])],
        odd=[False],
        widths=widths,
        weights=printers.kernel.terms()[0],
        attenuation=scene.attenuation,
        whole=whole,
        front=0 * whole,
        defocus=defocus,
    )
    lines = sparse.csr_array(sparse.vstack(CpuBackend(threads).each(matrix, frames), "csr").T)
    filters = [
        strips(scenario.blur_across, scenario.axis_offset) for scenario in printers.scenarios
    ]
    return Rebinning(views, fan, filters, lines, depths, len(travels))


def _shared(
    found: Array, views: EvenViews, pitch: float, attenuation: float
) -> tuple[Array, Array]:
    """(run, 16): the cells of the views inside that each run is shared among, and its light
    there.
    """
    start, direction, four = found["start"], found["direction"], np.arange(4)
    passing = start[:, 1] * direction[:, 0] - start[:, 0] * direction[:, 1]
    light = found["light"] * np.exp(-attenuation * nearest_to_axis(found))
    at = passing / pitch + (views.columns - 1) / 2
    light *= (at > 1) & (at < views.columns - 2)
    column, across = splines.locate(at.clip(1, views.columns - 2.01))
    view, around = splines.locate(turn_of(found) / (2 * np.pi) * views.angles)
    cells = (view[:, None] + four)[:, :, None] % views.angles * views.columns
    weights = (splines.b_spline()[around] * light[:, None])[:, :, None]
    cells, weights = (
        cells + (column[:, None] + four)[:, None],
        weights * splines.lagrange()[across, None],
    )
    return cells.reshape(-1, 16), weights.reshape(-1, 16)


def _travel_groups(printers: Printers, found: Array) -> tuple[Defocus, Depths, Array]:
    """The defocus of the usual run, the terms of every group, and each group's travel."""
    lens, rays = printers.optics.beams.lens, np.ones(views_inside(printers).columns // 2)
    assert lens
    travel = travel_at(printers, found, nearest_to_axis(found))
    low, usual, high = np.quantile(
        travel, [0.05, 0.5, 0.95], weights=found["light"], method="inverted_cdf"
    )
    rate = printers.scene.bath_index / float(found["index"][0]) / lens.distance
    ends = usual + rate * printers.radius * np.array([-1, 1])
    terms = principal_terms(lens, ends, printers.highest_row, printers.sharpest[1])
    slope = lens.aperture / 2 * lens.narrowing
    change = (high - low) * max(
        printers.highest_row * lens.spreads_rows, slope, lens.along.aperture / 2
    )
    count = int(np.clip(ceil(change / _GROUP_SHIFT), 1, _MOST_GROUPS))
    travels = (low + high) / 2 + centres(count) * (high - low) / count
    travels += usual - travels[np.abs(travels - usual).argmin()]
    nodes = (terms.nodes + (travels - usual)[:, None]).ravel()
    sigma = np.outer([lens.aperture / 2 - slope * usual, -slope * rate], rays)
    defocus = Defocus(terms, np.outer([usual, rate], rays), sigma)
    return defocus, Depths(lens, nodes, np.kron(np.eye(count), terms.shares)), travels
