"""Where each ray meets an opaque insert."""

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...arrays.grid import centres
from ...device.compiling import kernel
from ...physics.light.beams import Beams

UNBLOCKED = 1e9


def shadows(beams: Beams, insert: Array, heights: Array) -> Array:
    """(row, view, u): the depth at which the (z, y, x) insert stops the rows at these heights."""
    entry, heading, zoom, growth = _central_rays(beams)
    stops = np.full((len(heights), *zoom.shape), UNBLOCKED, np.float32)
    crossed = np.sort(heights[:, None] * beams.zooms + len(insert) / 2).astype(int)
    before = insert[:0]
    for row, (low, high) in enumerate(crossed.clip(0, len(insert) - 1)):
        solid = np.ascontiguousarray(insert[low : high + 1])
        if low == high and np.array_equal(solid, before):
            stops[row] = stops[row - 1]
        elif solid.any():
            voxels = np.argwhere(solid.any(axis=0))[:, ::-1] - (beams.n - 1) / 2
            centre = (voxels.min(axis=0) + voxels.max(axis=0)) / 2
            radius = np.linalg.norm(voxels - centre, axis=1).max() + 1
            level, slope = heights[row] * zoom + len(insert) / 2 - low, heights[row] * growth
            _march(solid, centre, radius, entry, heading, level, slope, stops[row])
        before = solid
    return stops


@lru_cache(maxsize=1)
def _central_rays(beams: Beams) -> list[Array]:
    """Each (view, u) ray's entry and heading, and its zoom there with that zoom's growth."""
    diverges, parts = bool(beams.lens and beams.lens.diverges), []
    for cos, sin, offset in beams.views:
        rays = beams.trace(np.arctan2(sin, cos), (centres(beams.columns) - offset) * beams.pitch)
        zoom = np.where(diverges, rays.travel, 1)
        parts.append((rays.entry, rays.heading, zoom, rays.rate * diverges))
    return [np.stack(part) for part in zip(*parts, strict=True)]


@kernel()
def _march(
    solid: Array,
    centre: Array,
    radius: float,
    entry: Array,
    heading: Array,
    level: Array,
    slope: Array,
    stops: Array,
) -> None:
    count, n, _ = solid.shape
    for view in range(entry.shape[0]):
        for u in range(entry.shape[1]):
            x, y = entry[view, u, 0], entry[view, u, 1]
            dx, dy = heading[view, u, 0], heading[view, u, 1]
            if abs((centre[0] - x) * dy - (centre[1] - y) * dx) > radius:
                continue
            nearest = (centre[0] - x) * dx + (centre[1] - y) * dy
            depth = max(0.0, nearest - radius)
            while depth < nearest + radius:
                i, j = int(np.floor(y + depth * dy + n / 2)), int(np.floor(x + depth * dx + n / 2))
                k = min(max(int(level[view, u] + depth * slope[view, u]), 0), count - 1)
                if 0 <= i < n and 0 <= j < n and solid[k, i, j]:
                    stops[view, u] = depth
                    break
                depth += 0.25
