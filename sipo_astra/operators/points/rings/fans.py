"""One view as thin rays, from which the rings' tables are made. Lengths are in voxels."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy import sparse

from ....arrays import Array
from ....arrays.grid import centres
from ....physics.light.pixels import footprint
from ....physics.light.projector import launched
from ....physics.light.scene import Scene
from ...depths import Depths, defocus
from ...printers import Printers
from ...rays import nearest_to_axis, tracer_for, turn_of

_RAYS_A_PIXEL, _TRACED_A_RAY = 4, 4
_MOST_RAYS_A_PIXEL = 16  # for one with sharp edges; and in a voxel, since no field shows more
_RAY_WIDTH = 0.6  # the sigma of a ray, in steps between rays: their sum is then flat to 0.1%
_FAINTEST = 1e-4


@dataclass(frozen=True)
class Channel:
    """The even or the odd part of the light of a pixel that is moved `offset` to either side."""

    blur_across: float
    blur_along: float
    offset: float
    odd: bool


@dataclass(frozen=True, eq=False)
class Defocus:
    """Lines in the distance past each ray's nearest point to the axis, as (2, ray) arrays."""

    depths: Depths
    travel: Array
    sigma: Array


@dataclass(frozen=True, eq=False)
class Fan:
    """The rays on one side of the axis. In the resin each is a Gaussian line."""

    angles: int  # evenly spaced views have these rays
    passing: Array  # how far from the axis
    light: list[Array]  # for each channel: (ray, column from the middle * even or odd)
    odd: list[bool]
    widths: Array  # a line's sigma, under each of the resin's Gaussians
    weights: Array  # (term, Gaussian)
    attenuation: float
    # (ray, harmonic): its light where it is nearest the axis, turned to its direction. A ray that
    # is reflected passes the axis again, as near, so this sums all its runs.
    whole: Array
    front: Array  # what to add to that before that point, where a rod stops or bends the ray
    defocus: Defocus | None


def line_widths(printers: Printers, step: float) -> tuple[Array, float]:
    """`Fan.widths` for rays this far apart in the resin, and the variance that they add."""
    added = max(0.0, (_RAY_WIDTH * step) ** 2 - min(printers.kernel.across) ** 2)
    return np.sqrt(np.square(printers.kernel.across) + added), added


def folded(light: Array) -> Array:
    """(ray, column) becomes (ray, column from the middle * even or odd)."""
    columns = light.shape[1]
    right, left = light[:, columns // 2 :], light[:, ::-1][:, columns // 2 :]
    parts = np.stack([right + left, right - left], axis=2) / 2
    parts[:, : columns % 2] /= 2  # a middle column is its own mirror image
    return parts.reshape(len(light), -1)


def channels_of(printers: Printers) -> tuple[list[Channel], Array]:
    """An axis that is off to either side takes two channels for both, and a true one takes one."""
    beams, parts = printers.optics.beams, []
    for scenario in printers.scenarios:
        blurs = scenario.blur_across, scenario.blur_along
        offset = scenario.axis_offset + float(beams.offsets[0]) * beams.pitch
        side = float(np.sign(offset)) * (-1 if beams.light_reversed else 1)
        part = {Channel(*blurs, abs(offset), False): 1.0, Channel(*blurs, abs(offset), True): side}
        parts.append({channel: weight for channel, weight in part.items() if weight})
    channels = sorted({c: None for part in parts for c in part}, key=lambda channel: channel.odd)
    return channels, np.array([[part.get(c, 0.0) for c in channels] for part in parts])


def round_fan(printers: Printers, scene: Scene, depths: Depths | None, harmonics: int) -> Fan:
    """For a scene of round surfaces about the axis."""
    beams, channels = replace(printers.optics.beams, light_reversed=False), channels_of(printers)[0]
    # The resin's blur widens each ray, so that fewer will do.
    step = max(
        min(beams.pitch, 1.0) / _RAYS_A_PIXEL,
        min(printers.kernel.across) * printers.magnification / 4,
    )
    edge = max(printers.edge_across * printers.magnification, beams.pitch / _MOST_RAYS_A_PIXEL)
    step = min(max(min(step, edge), 1 / _MOST_RAYS_A_PIXEL), beams.pitch / 2) / beams.widenings[1]
    half = beams.columns / 2 * beams.pitch + max(c.offset + 4 * c.blur_across for c in channels)
    across, m = (np.arange(ceil(half / step)) + 0.5) * step, np.arange(harmonics)
    passing = (beams.lens.passing(across) if beams.lens else across) / printers.magnification
    widths, added = line_widths(printers, step * beams.widenings[1] / printers.magnification)
    distance = across[:, None] - centres(beams.columns) * beams.pitch

    def light_of(channel: Channel) -> Array:
        """The rays' own width comes off the blur."""
        variance = channel.blur_across**2 - added * printers.magnification**2
        blur = np.sqrt(max(variance, (0.3 * step) ** 2))
        one, other = (footprint(distance + s * channel.offset, beams.pitch, blur) for s in (1, -1))
        return folded(one - other if channel.odd else one + other) * (step / 2)

    blurs, turn = None, 0 * across
    if depths:
        rays = beams.trace(0.0, across)
        travel = np.stack([rays.travel + rays.rate * rays.nearest, rays.rate])
        blurs, turn = Defocus(depths, travel, defocus(beams, across)), rays.turn
    if scene.is_empty:
        way_in = np.sqrt((scene.inner_wall.reach(0) ** 2 - passing**2).clip(0))
        front = back = np.exp(-scene.attenuation * way_in[:, None] - 1j * m * turn[:, None])
    else:
        fine = (across[:, None] + centres(_TRACED_A_RAY) * step / _TRACED_A_RAY).ravel()
        launch = launched(beams, scene, np.zeros(1), fine, np.zeros(1))
        runs = tracer_for(printers, scene, _FAINTEST).follow(launch, np.random.default_rng(0))[0]
        front, back = _halves(runs, scene.attenuation, len(across), m)
    gain = np.sinc(m * printers.frame_turn / len(beams.angles_deg))
    return Fan(
        angles=len(beams.angles_deg),
        passing=passing,
        light=list(map(light_of, channels)),
        odd=[channel.odd for channel in channels],
        widths=widths,
        weights=printers.kernel.terms()[0],
        attenuation=scene.attenuation,
        whole=back * gain,
        front=(front - back) * gain,
        defocus=blurs,
    )


def _halves(runs: Array, attenuation: float, count: int, m: Array) -> list[Array]:
    """(ray, harmonic) for the runs before their nearest points to the axis, and after them."""
    nearest, angles = nearest_to_axis(runs), np.outer(turn_of(runs).astype("f"), m.astype("f"))
    light = runs["light"] * np.exp(-attenuation * nearest) / _TRACED_A_RAY
    places, waves = (runs["source"] // _TRACED_A_RAY, np.arange(len(runs))), (np.cos, np.sin)
    turned = [wave(angles) for wave in waves]
    halves = (
        sparse.csr_array(((light * there).astype("f"), places), (count, len(runs)))
        for there in (nearest > 0, runs["length"] > nearest)
    )
    return [half @ turned[0] - 1j * (half @ turned[1]) for half in halves]
