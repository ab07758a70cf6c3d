"""Points, and the voxels that they lie in. The origin is the grid's middle."""

from typing import Any

import numpy as np

from . import Array, DeviceArray, through_host


def dots(one: DeviceArray, other: DeviceArray) -> DeviceArray:
    """Of (point, xyz) vectors. A sum over so short an axis is slow."""
    products = one * other
    return products[:, 0] + products[:, 1] + products[:, 2]


def box_of(points: Array) -> Array:
    """(low or high, xyz) of (..., xyz) points. A minimum over all their rows at once is slow."""
    return np.array([[axis.min(), axis.max()] for axis in np.moveaxis(points, -1, 0)]).T


def centres(count: int) -> Array:
    """Positions of voxel or pixel centres about the middle, in their own pitch."""
    return np.arange(count) - (count - 1) / 2


def vial_mask(n: int) -> Array:
    """The (y, x) voxels inside the vial."""
    axis = centres(n)
    return axis[:, None] ** 2 + axis**2 <= ((n - 1) / 2) ** 2


def box_around(used: list[Any]) -> Array:
    """(low or high, xyz) centres of voxels, given the planes that are used along z, y and x."""
    return np.array([centres(len(mask))[np.flatnonzero(mask)[[0, -1]]] for mask in used[::-1]]).T


def voxel_indices(shape: tuple[int, ...], points: Array) -> tuple[Array, ...]:
    """The (z, y, x) voxel that is nearest to each point."""
    return tuple(
        np.rint(points[:, 2 - axis] + (side - 1) / 2).astype(np.intp).clip(0, side - 1)
        for axis, side in enumerate(shape)
    )


def voxels_at(volume: Array, points: Array) -> Array:
    return through_host(lambda points: volume[voxel_indices(volume.shape, points)], points)
