"""Photons from a lens through a round vial, by Snell's law in 3D. No product code is used."""

import numpy as np
from scipy.stats import qmc


def dose(shape, theta, spot, width, lens, radius, index, attenuation, solid=None):
    """Of one view, whose picture is a Gaussian of peak 1 at `spot` = (u, v) in the focal plane.

    `lens` is (distance, focus, aperture, whether it diverges). Lengths are in voxels.
    """
    distance, focus, aperture, diverges = lens
    random = qmc.Sobol(4, seed=0).random(1 << 13)
    spread = width * np.sqrt(-2 * np.log1p(-random[:, 0])) * np.exp(2j * np.pi * random[:, 1])
    pixel = complex(*spot) + spread
    start = aperture * np.sqrt(random[:, 2]) * np.exp(2j * np.pi * random[:, 3])
    start = start + (0 if diverges else pixel)
    point = np.stack([start.real, np.full(len(start), distance), start.imag], axis=1)
    way = np.stack([(pixel - start).real, np.full(len(start), -focus), (pixel - start).imag], 1)
    way /= np.linalg.norm(way, axis=1, keepdims=True)
    a, b = (way[:, :2] ** 2).sum(axis=1), (point * way)[:, :2].sum(axis=1)
    c = (point[:, :2] ** 2).sum(axis=1) - radius**2
    point += way * ((-b - np.sqrt(b * b - a * c)) / a)[:, None]
    normal = point * [1, 1, 0] / radius
    cos_in = -(way * normal).sum(axis=1)
    cos_out = np.sqrt(1 - (1 - cos_in**2) / index**2)
    way = way / index + (cos_in / index - cos_out)[:, None] * normal
    waves = [(p - index * q) / (p + index * q) for p, q in ((cos_in, cos_out), (cos_out, cos_in))]
    energy = (1 - (waves[0] ** 2 + waves[1] ** 2) / 2) * 2 * np.pi * width**2 / len(point)
    depth = np.arange(0.125, 2 * radius, 0.25)
    x, y, z = (point[:, None] + depth[:, None] * way[:, None]).transpose(2, 0, 1)
    x, y = x * np.cos(theta) - y * np.sin(theta), x * np.sin(theta) + y * np.cos(theta)
    energy = energy[:, None] * np.exp(-attenuation * depth) * 0.25
    if solid is not None:
        energy = energy * (np.cumsum(solid(x, y, z), axis=1) == 0)
    ends = [(-side / 2, side / 2) for side in shape]
    places = z.ravel(), y.ravel(), x.ravel()
    return np.histogramdd(places, shape, ends, weights=energy.ravel())[0]
