"""A real printer's dose as a plain sum over its pixels. No product code is used."""

import numpy as np
from scipy.special import ndtr

# (blur, axis offset), in pixels: the printers that `slice` stands for by default.
USUAL = (0.3, 0.0), (0.5, 1.0), (0.5, -1.0), (0.3, 1.0), (0.3, -1.0)


def pixel_light(places, count, blur):
    edges = np.arange(count + 1) - count / 2
    return np.diff(ndtr((edges - places[..., None]) / blur))


def plane_matrix(points, angles, columns, blur, offset, attenuation=0.0, radius=0.0):
    """(point, angle, column). The vial turns on under each frame."""
    theta = (np.arange(angles)[:, None] + np.linspace(-0.5, 0.5, 15)[1::2]) * 2 * np.pi / angles
    x, y = points[:, 0, None, None], points[:, 1, None, None]
    across, along = x * np.cos(theta) + y * np.sin(theta), y * np.cos(theta) - x * np.sin(theta)
    light = np.exp(-attenuation * (np.sqrt((radius**2 - across**2).clip(0)) - along))
    return (pixel_light(across + offset, columns, blur) * light[..., None]).mean(axis=2) / angles


def solved_printers(on):
    """What `on(blur, offset)` gives, for each scenario of a solve."""
    return [on(*printer) for printer in USUAL]


def dose(patterns, points, blur, offset, **resin):
    """Patterns are (angle, row, column), and points (x, y, z) from the grid's centre."""
    angles, rows, columns = patterns.shape
    plane = plane_matrix(points, angles, columns, blur, offset, **resin)
    heights = pixel_light(points[:, 2], rows, blur) if rows > 1 else np.ones((len(points), 1))
    return np.einsum("pac,arc,pr->p", plane, patterns, heights, optimize=True)


def two_balls(x, y, z):
    """The signed distance of a part with no symmetry."""
    one = np.sqrt((x - 3) ** 2 + (y - 2) ** 2 + z**2) - 3.5
    return np.minimum(one, np.sqrt((x + 4) ** 2 + (y + 2) ** 2 + (z - 1) ** 2) - 2.5)


BALLS = {
    "bounds": ((-8, -8, -5), (8, 8, 5)), "voxel_size": 1, "vial_diameter": 21, "angles": 48,
    "report": False,
}  # fmt: skip
