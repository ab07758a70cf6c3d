"""Parts that the project makes itself."""

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres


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


def calibration_part() -> list[Array]:
    """The triangles of a small part whose print shows each of a printer's errors, in pixels.

    Fins and gaps of several widths show the blur and the oxygen. Those that lie flat are blind to
    an error of the axis, which the upright ones show. No turn or mirror maps it onto itself.
    """
    from trimesh.creation import box, cylinder

    solids = [cylinder(30, 5, sections=96).apply_translation([0, 0, 2.5])]
    solids.append(cylinder(4, 32, sections=32).apply_translation([0, 0, 20]))
    for k, (width, turn) in enumerate(zip((3, 4, 6, 3.5, 5), (0, 50, 115, 190, 265), strict=True)):
        fin = box(bounds=[[9 + 2 * k, -width / 2, 4], [28, width / 2, 16 + 2 * k]])
        cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
        solids.append(
            fin.apply_transform([[cos, -sin, 0, 0], [sin, cos, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
        )
    for low, thick, radius in (28, 3, 16), (34, 5, 11):
        solids.append(
            cylinder(radius, thick, sections=64).apply_translation([0, 0, low + thick / 2])
        )
    return [np.array(solid.triangles) for solid in solids]


def handed_boxes() -> Array:
    """(box, low or high, xyz) for three arms at right angles: long along x, middling along y and
    short along z, the top. Its mirror image cannot be turned into it."""
    return np.array([[[0, 0, 0], [9, 2, 2]], [[0, 0, 0], [2, 6, 2]], [[0, 0, 0], [2, 2, 4.5]]])
