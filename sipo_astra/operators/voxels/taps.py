"""Weights for light that is bent or dimmed: one slice's table serves every slice."""

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...arrays.grid import centres
from ...device.compiling import kernel
from ...device.views import Taps
from ...physics.light.beams import Beams
from .symmetry import symmetry_of

BYTES_A_TAP = 138  # while a table is being built
_BRIGHTEST_FOCUS = 8.0


@lru_cache(maxsize=1)
def taps_of(beams: Beams) -> Taps:
    """Sweep each view's rays over the grid.

    A voxel between two neighbouring rays reads the pattern by linear interpolation, brightened
    as the rays converge and dimmed along the path. Where beams cross it gets a tap from each.
    """
    assert beams.medium is not None
    symmetry, medium = symmetry_of(beams), beams.medium
    orbit_at = np.full((beams.n, beams.n), -1, np.int32)
    orbit_at.flat[symmetry.pixels[:, 0]] = np.arange(len(symmetry.pixels))
    # Close rays follow the wall's curve and its corners. They are the same for any detector, so
    # patterns keep their dose, caustics and all, when they are resampled to a projector's pixels.
    spacing = 1 / 8 if medium.shape == "round" else 1 / 16
    widest = 1.42 * medium.outer_radius
    widest = beams.lens.across_for(widest) if beams.lens else widest
    across = centres(2 * int(widest / spacing + 1)) * spacing
    across = across[
        np.abs(across) < (beams.columns / 2 + 2 + np.abs(beams.offsets).max()) * beams.pitch
    ]
    parts = []
    for view, (cos, sin, offset) in enumerate(beams.views):
        if medium.refracts or beams.lens:
            rays = beams.trace(float(np.arctan2(sin, cos)), across)
            found = _sweep(rays.entry, rays.heading, rays.light, spacing, orbit_at)
            if beams.lens:
                ray = found[:, 1].round().astype(int)
                found[:, 4] = rays.travel[ray] + rays.rate[ray] * found[:, 3]
            found[:, 1] = (across[0] + found[:, 1] * spacing) / beams.pitch
        else:
            found = _straight(beams, view)
        found[:, 1] += offset + (beams.columns - 1) / 2
        orbit, at, gain, depth, travel = found[(found[:, 1] > -1) & (found[:, 1] < beams.columns)].T
        left = np.clip(np.floor(at), -1, beams.columns - 1)
        weights = np.stack([1 - (at - left), at - left], axis=1)
        weights[weights < 1e-9] = 0
        weights *= (gain * np.exp(-medium.attenuation * depth))[:, None]
        whole = (part.astype(np.int32) for part in (np.full(len(at), view), orbit, left))
        parts.append((*whole, *(part.astype(np.float32) for part in (weights, depth, travel))))
    return Taps(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _straight(beams: Beams, view: int) -> Array:
    """Unbent rays, where each voxel's own path is known exactly. Rows are as `_sweep`'s."""
    symmetry, (cos, sin, _) = symmetry_of(beams), beams.views[view]
    at = symmetry.x * cos + symmetry.y * sin
    # A hair inside the wall, so that a voxel on the rim is hit.
    rays = beams.trace(np.arctan2(sin, cos), at * beams.pitch * (1 - 1e-12))
    depth = ((np.stack([symmetry.x, symmetry.y], axis=1) - rays.entry) * rays.heading).sum(axis=1)
    return np.column_stack([np.arange(len(at)), at, np.ones(len(at)), depth.clip(0), 0 * at])


@kernel()
def _sweep(entry: Array, heading: Array, light: Array, spacing: float, orbit_at: Array) -> Array:
    """Rows of (orbit, position among the rays, gain, depth, 0) for voxels between two rays."""
    n = len(orbit_at)
    middle = (n - 1) / 2
    found, count = np.zeros((8 * n * n, 5)), 0
    for ray in range(len(light) - 1):
        a, b = ray, ray + 1
        turn = heading[a, 0] * heading[b, 1] - heading[a, 1] * heading[b, 0]
        if light[a] <= 0 or light[b] <= 0 or abs(turn) > 0.05:  # a miss, or two faces of a corner
            continue
        main = 0 if abs(heading[a, 0]) > abs(heading[a, 1]) else 1
        side = 1 - main
        slope_a, slope_b = heading[a, side] / heading[a, main], heading[b, side] / heading[b, main]
        for step in range(n):
            along = step - middle
            at_a = entry[a, side] + (along - entry[a, main]) * slope_a + middle
            at_b = entry[b, side] + (along - entry[b, main]) * slope_b + middle
            low, high = min(at_a, at_b) - 1e-7, max(at_a, at_b) - 1e-7
            for cross in range(max(0, int(np.ceil(low))), min(n, int(np.ceil(high)))):
                orbit = orbit_at[cross, step] if main == 0 else orbit_at[step, cross]
                if orbit < 0 or count == len(found):
                    continue
                share = min(max((cross - at_a) / (at_b - at_a), 0.0), 1.0)
                depth_a = (along - entry[a, main]) * heading[a, main]
                depth_a += (cross - middle - entry[a, side]) * heading[a, side]
                depth_b = (along - entry[b, main]) * heading[b, main]
                depth_b += (cross - middle - entry[b, side]) * heading[b, side]
                width = (high - low) * abs(heading[a, main] + heading[b, main]) / 2
                # On a caustic the width is 0, but a whole voxel's mean dose is finite.
                focus = min(spacing / width, _BRIGHTEST_FOCUS)
                found[count, 0], found[count, 1] = orbit, ray + share
                found[count, 2] = (light[a] + share * (light[b] - light[a])) * focus
                found[count, 3] = max(depth_a + share * (depth_b - depth_a), 0.0)
                count += 1
    return found[:count]
