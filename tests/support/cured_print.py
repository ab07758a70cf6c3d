"""A flat print in resin whose oxygen diffuses, on a plain grid. No product code is used."""

import numpy as np

from . import real_print

FINE = 2


def grid(n):
    axis = (np.arange(FINE * n) - (FINE * n - 1) / 2) / FINE
    x, y = np.meshgrid(axis, axis)
    return np.stack([x.ravel(), y.ravel(), 0 * x.ravel()], axis=1), np.hypot(x, y) <= (n - 1) / 2


def gel_times(patterns, n, printer, gel_dose, spread, order=None, turns=1, shift=0.0):
    """Over the planned time, in which `gel_dose` gels a large volume. `spread` is D times that.

    With an `order`, the frames are shown one after another, for that many `turns`.
    """
    (points, resin), angles = grid(n), len(patterns)
    points = points + np.array([shift, shift, 0])
    frames = np.einsum(
        "pac,ac->ap",
        real_print.plane_matrix(points, angles, patterns.shape[2], *printer),
        patterns[:, 0],
    )
    frames = frames.reshape(angles, *resin.shape) * 1.1 / gel_dose
    steps = 400 if order is None else turns * angles
    oxygen, polymer, when = np.ones(resin.shape), np.zeros(resin.shape), np.full(resin.shape, 2.0)
    for step in range(2 * steps):
        rate = frames.sum(axis=0) if order is None else angles * frames[order[step % angles]]
        flow = sum(
            (np.roll(oxygen, by, axis) - oxygen) * np.roll(resin, by, axis)
            for by in (1, -1)
            for axis in (0, 1)
        )
        oxygen = oxygen + (spread * FINE**2 * flow - rate) / steps
        polymer, oxygen = polymer + (-oxygen).clip(0), oxygen.clip(0)
        when[(polymer > 0.1) & (when == 2)] = (step + 0.5) / steps
    return when.ravel()[resin.ravel()], points[resin.ravel()]
