"""Pad a volume until the vial holds it. Nothing is ever cut."""

from dataclasses import replace
from math import ceil, floor

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from ..formats.limits import check_grid
from .volume import Target


def grid_in_vial(vial: float, part: float) -> int:
    """Voxels across the grid: the whole vial, unless the part takes up under half of it."""
    return max(8, floor(min(vial, max(2 * part, 64)) + 1e-9) + 1)


def gel_radius(target: Target) -> float:
    """How far from the grid's centre the gel reaches, in voxels."""
    y, x = np.nonzero(target.values.any(axis=0))
    return float(np.hypot(centres(target.shape[1])[y], centres(target.shape[2])[x]).max())


def place(
    name: object, target: Target, blur_reach: int, vial: float | None, centred: bool = False
) -> Target:
    """`vial` is its diameter in voxels, if it is known. `centred` pads both ends alike."""
    count, rows, columns = target.shape
    n = max(rows, columns, 2)
    target = _padded(target, [(0, 0), _halves(n - rows), _halves(n - columns)])
    radius = gel_radius(target)
    more = ceil(radius - (n - 1) / 2 - 1e-9)
    more = more + 1 if more > 0 else 0  # where it must grow anyway, leave resin around the part
    if vial:
        more = max(more, (grid_in_vial(vial, 2 * radius) - n) // 2)
    used = np.flatnonzero(target.values.any(axis=(1, 2)))
    below, above = max(0, blur_reach - used[0]), max(0, blur_reach - (count - 1 - used[-1]))
    if centred:
        below = above = max(below, above)
    check_grid(name, (count + below + above, n + 2 * more, n + 2 * more))
    return _padded(target, [(int(below), int(above)), (more, more), (more, more)])


def widened(target: Target, n: int) -> Target:
    """To about this many voxels across, or more, with its centre where it was."""
    more = max(0, (n - max(target.shape[1:])) // 2)
    check_grid("vial_diameter", (target.shape[0], n, n), "; use larger voxels")
    return _padded(target, [(0, 0), (more, more), (more, more)])


def _halves(total: int) -> tuple[int, int]:
    return total // 2, total - total // 2


def _padded(target: Target, widths: list[tuple[int, int]]) -> Target:
    def pad(volume: Array | None, repeat_ends: bool = False) -> Array | None:
        if volume is None or not np.any(widths):
            return volume
        volume = np.pad(volume, [widths[0], (0, 0), (0, 0)], "edge" if repeat_ends else "constant")
        return np.pad(volume, [(0, 0), *widths[1:]])

    shift = [
        old + (before - after) / 2
        for old, (before, after) in zip(target.shift, widths, strict=True)
    ]
    return replace(
        target,
        values=np.pad(target.values, widths) if np.any(widths) else target.values,
        insert=pad(target.insert, repeat_ends=True),
        protected=pad(target.protected, repeat_ends=True),
        weights=pad(target.weights),
        shift=(shift[0], shift[1], shift[2]),
    )
