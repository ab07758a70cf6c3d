"""Parts that the project makes itself."""

import numpy as np

from ..arrays import Array, centres


def _axes(n: int, count: int) -> tuple[Array, Array, Array]:
    """z from 0 to 1 up the grid, and y and x in radii of the vial."""
    across = centres(n) / ((n - 1) / 2)
    return ((np.arange(count) + 0.5) / count)[:, None, None], across[:, None], across


def twisted_tower(n: int = 64) -> Array:
    """Three helical struts between two rings: overhangs that layered printing must support."""
    z, y, x = _axes(n, n)
    radius = np.hypot(x, y)
    solid = (np.abs(radius - 0.5) < 0.14) & (np.abs(np.abs(z - 0.5) - 0.41) < 0.05)
    for strut in range(3):
        angle = 2 * np.pi * (strut / 3 + z / 2)
        near = np.hypot(x - 0.5 * np.cos(angle), y - 0.5 * np.sin(angle)) < 0.13
        solid |= near & (np.abs(z - 0.5) < 0.41)
    return np.asarray(solid)


def foam(n: int, seed: int = 0) -> Array:
    """Random curved walls that fill a cylinder, so that every slice is about as hard."""
    from scipy import ndimage

    noise = np.random.default_rng(seed).standard_normal((n, n, n), dtype=np.float32)
    field = ndimage.gaussian_filter(noise, n / 40, mode="wrap")
    _, y, x = _axes(n, n)
    return np.asarray((np.abs(field) < 0.4 * field.std()) & (np.hypot(x, y) < 0.85))


def handed_boxes() -> Array:
    """(box, low or high, xyz) for three arms at right angles: long along x, middling along y and
    short along z, the top. Its mirror image cannot be turned into it."""
    return np.array([[[0, 0, 0], [9, 2, 2]], [[0, 0, 0], [2, 6, 2]], [[0, 0, 0], [2, 2, 4.5]]])
