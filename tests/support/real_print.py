"""A real printer's dose as a plain sum over its pixels. No product code is used."""

import numpy as np
from scipy.special import ndtr

# (blur, axis offset), in pixels: the printers that `slice` stands for by default.
USUAL = (0.3, 0.0), (0.5, 1.0), (0.5, -1.0), (0.3, 1.0), (0.3, -1.0)


def pixel_light(places, count, blur):
    """(..., pixel). Beyond seven sigmas there is no light to speak of."""
    width = min(count, int(14 * blur) + 2)
    first = np.floor(places + count / 2 - 7 * blur).clip(0, count - width).astype(int)
    edges, light = first[..., None] + np.arange(width + 1), np.zeros((*places.shape, count))
    shares = np.diff(ndtr((edges - count / 2 - places[..., None]) / blur))
    np.put_along_axis(light, edges[..., :-1], shares, axis=-1)
    return light


def plane_matrix(points, angles, columns, blur, offset, attenuation=0.0, radius=0.0):
    """(point, angle, column). The vial turns on under each frame."""
    theta = (np.arange(angles)[:, None] + np.linspace(-0.5, 0.5, 15)[1::2]) * 2 * np.pi / angles
    x, y = points[:, 0, None, None], points[:, 1, None, None]
    across, along = x * np.cos(theta) + y * np.sin(theta), y * np.cos(theta) - x * np.sin(theta)
    light = np.exp(-attenuation * (np.sqrt((radius**2 - across**2).clip(0)) - along))
    shares = pixel_light(across + offset, columns, blur)
    return np.einsum("patc,pat->pac", shares, light / theta.size)


def solved_printers(on):
    """What `on(blur, offset)` gives, for each scenario of a solve."""
    return [on(*printer) for printer in USUAL]


def dose(patterns, points, blur, offset, **resin):
    """Patterns are (angle, row, column), and points (x, y, z) from the grid's centre."""
    angles, rows, columns = patterns.shape
    places, numbers = np.unique(points[:, :2], axis=0, return_inverse=True)
    plane = plane_matrix(places, angles, columns, blur, offset, **resin)
    heights = pixel_light(points[:, 2], rows, blur) if rows > 1 else np.ones((len(points), 1))
    by_row = np.einsum("pac,arc->pr", plane, patterns, optimize=True)
    return (by_row[numbers.ravel()] * heights).sum(axis=1)


def two_balls(x, y, z):
    """The signed distance of a part with no symmetry."""
    one = np.sqrt((x - 3) ** 2 + (y - 2) ** 2 + z**2) - 3.5
    return np.minimum(one, np.sqrt((x + 4) ** 2 + (y + 2) ** 2 + (z - 1) ** 2) - 2.5)


BALLS = {
    "bounds": ((-8, -8, -5), (8, 8, 5)), "voxel_size": 1, "vial_diameter": 21, "angles": 48,
    "report": False,
}  # fmt: skip
