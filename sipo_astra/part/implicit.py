"""A part that is given as a function of (x, y, z)."""

from collections.abc import Callable, Mapping
from math import ceil
from typing import Any

import numpy as np

from ..arrays import Array, centres
from ..errors import InputError, first_line
from ..formats.limits import check_grid
from ..job.loading import make_job
from ..job.part import DEFAULT_RESOLUTION
from ..job.settings import Job

_FILL = 0.9  # of the grid's width, where no vial is given
_BAND = 4.0  # voxels; further from the surface, only the sign matters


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
    x, y, z = (
        centres(k) * size + c
        for k, c in zip((n, n, ceil(sides[2] / size) + 2), (low + high) / 2, strict=True)
    )
    distance = np.stack([_plane(target, x, y, height) for height in z])
    # A function such as a gyroid's has the right sign but no true distance, until it is divided.
    slope = np.sqrt(sum(part * part for part in np.gradient(distance)))
    depth = (-distance / np.maximum(slope, 1e-20)).clip(-_BAND, _BAND)
    for axis, along in enumerate((z[:, None, None], y[:, None], x)):
        within = np.minimum(along - low[2 - axis], high[2 - axis] - along) / size
        depth = np.minimum(depth, within.clip(-_BAND).astype(np.float32))
    implied = {"voxel_size": size, "threshold": 1e-6, "resolution": None, "axes": "zyx"}
    if response:
        settings["responses"] = np.stack([_plane(response, x, y, height) for height in z])
    return make_job(depth, settings | implied)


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


def _plane(function: Callable[..., Any], x: Array, y: Array, z: float) -> Array:
    across, along = np.meshgrid(x, y)
    try:
        values = np.broadcast_to(function(across, along, np.full_like(across, z)), across.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"target: the function must take three NumPy arrays, and give one ({first_line(error)})"
        ) from error
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError("target: the function must give a finite signed distance, negative inside")
    return values.astype(np.float32)
