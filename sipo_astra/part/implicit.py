"""A part that is given as a function of (x, y, z)."""

from collections.abc import Callable, Mapping
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres
from ..errors import InputError, first_line
from ..formats.limits import check_grid
from ..geometry.shapes import DEPTH_UNIT, Shape
from ..geometry.zero_set import BAND, lattice_depths
from ..job.loading import make_job
from ..job.part import DEFAULT_RESOLUTION
from ..job.settings import Job

_FILL = 0.9  # of the grid's width, where no vial is given
_MARGIN = 3  # voxels of depths around the grid, whose ends the part may reach
_SMALL_GRID = 1 << 16  # voxels. Up to that, depths half a voxel apart take about a second.


def job_for(target: Any, settings: Mapping[str, Any]) -> Job:
    """As `make_job`. A function is sampled here, so that the job's folder can keep it."""
    settings = dict(settings)
    bounds = settings.pop("bounds", None)
    response = settings.pop("response") if callable(settings.get("response")) else None
    if not callable(target):
        if response:
            raise InputError("response: may be a function only where the target is one")
        if bounds is not None:
            raise InputError("bounds: applies only to a target that is a function of (x, y, z)")
        return make_job(target, settings)
    low, high = _corners(bounds)
    job, sides = make_job(np.zeros((1, 1)), settings), high - low
    size = job.voxel_size or (
        job.printer.pixel_size if job.printer and not job.resolution else None
    )
    width = job.vial_diameter or float(np.hypot(*sides[:2])) / _FILL
    size = size or width / ((job.resolution or DEFAULT_RESOLUTION) - 1)
    n = ceil(sides[:2].max() / size) + 2 if job.vial_diameter else ceil(width / size) + 1
    check_grid("bounds", (sides[2] / size, n, n), "; use larger voxels")
    shape, middle = (ceil(sides[2] / size) + 2, n, n), (low + high) / 2
    finer = 2 if np.prod(shape) <= _SMALL_GRID else 1
    depths = lattice_depths(
        partial(_within, target, low, high, size / finer),
        tuple(finer * (side - 1 + 2 * _MARGIN) + 1 for side in shape),
    )
    settings["depths"] = np.copysign(np.ceil(np.abs(depths) / DEPTH_UNIT), depths).astype(np.int16)
    if response:
        z, y, x = (centres(k) * size + c for k, c in zip(shape, middle[::-1], strict=True))
        planes = [_values(response, *np.broadcast_arrays(x, y[:, None], up)) for up in z]
        settings["responses"] = np.stack(planes).astype(np.float32)
    implied = {"voxel_size": size, "threshold": None, "resolution": None, "axes": "zyx"}
    return make_job(_at_voxels(settings["depths"], finer) > 0, settings | implied)


def surface_of(depths: Array, part: Array) -> Shape:
    """From what `job_for` has kept of a function, whose voxels are `part`."""
    finer = max(1, (len(depths) - 1) // (len(part) - 1 + 2 * _MARGIN))
    if depths.dtype != np.int16 or not np.array_equal(_at_voxels(depths, finer) > 0, part):
        raise InputError("depths: belong to another target, which was a function; leave them out")
    from ..geometry.outlines import exact_surface  # its libraries are slow to import

    return exact_surface(depths, BAND, finer)


def _at_voxels(depths: Array, finer: int) -> Array:
    return depths[(slice(finer * _MARGIN, -finer * _MARGIN, finer),) * 3]


def _within(function: Callable[..., Any], low: Array, high: Array, cell: float, at: Array) -> Array:
    """The function cut off at its bounds, beyond which it is not called."""
    x, y, z = at.T * cell + ((low + high) / 2)[:, None]
    beyond = np.max(
        [np.maximum(a - p, p - b) for p, a, b in zip((x, y, z), low, high, strict=True)], axis=0
    )
    inner = (p.clip(a, b) for p, a, b in zip((x, y, z), low, high, strict=True))
    return np.maximum(_values(function, *inner), beyond)


def _corners(bounds: Any) -> Array:
    try:
        corners = np.array(bounds, float)
    except (TypeError, ValueError):
        corners = np.zeros(0)
    corners = corners.T if corners.shape == (3, 2) else corners
    if (
        corners.shape != (2, 3)
        or not np.isfinite(corners).all()
        or (corners[1] <= corners[0]).any()
    ):
        raise InputError(
            "bounds: a function needs ((x0, y0, z0), (x1, y1, z1)) in mm, the low corner first"
        )
    return corners


def _values(function: Callable[..., Any], x: Array, y: Array, z: Array) -> Array:
    try:
        values = np.broadcast_to(function(x, y, z), x.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"target: the function must take three NumPy arrays, and give one ({first_line(error)})"
        ) from error
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError("target: the function must give a finite signed distance, negative inside")
    return values
