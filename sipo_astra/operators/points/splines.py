"""Four-tap interpolation between samples, as tables over the fraction of a step."""

import numpy as np

from ...arrays import Array

FRACTIONS = 256
# From each fraction to the four samples around it.
TAP_DISTANCES = ((np.arange(FRACTIONS) + 0.5) / FRACTIONS)[:, None] - np.arange(-1, 3)
PREFILTER_REACH = 6  # samples, by which the prefilter's tail is under 0.0004


def b_spline(sharpening: float = 0.0) -> Array:
    """The cubic B-spline, plus this much of its second derivative."""
    far, near = (2 - np.abs(TAP_DISTANCES)).clip(0), (1 - np.abs(TAP_DISTANCES)).clip(0)
    return (far**3 - 4 * near**3) / 6 + sharpening * (far - 4 * near)


def lagrange() -> Array:
    """The cubic through the four samples, which needs no prefilter."""
    d = np.abs(TAP_DISTANCES)
    return np.where(d < 1, (1 - d * d) * (2 - d) / 2, (1 - d) * (2 - d) * (3 - d) / 6)


def prefilter(count: int) -> Array:
    """B-spline coefficients from samples, which reach `PREFILTER_REACH` further at each end."""
    lag = np.abs(
        np.arange(count)[:, None] + PREFILTER_REACH - np.arange(count + 2 * PREFILTER_REACH)
    )
    weights = np.where(lag <= PREFILTER_REACH, (np.sqrt(3) - 2) ** lag, 0)
    return weights / weights.sum(axis=1, keepdims=True)


def locate(position: Array) -> tuple[Array, Array]:
    """The first of the four samples around each position, and the row of its weights."""
    fine = np.floor(position * FRACTIONS).astype(np.int32)
    return fine // FRACTIONS - 1, fine.astype(np.uint8)  # which keeps the remainder


def polar(x: Array, y: Array) -> tuple[Array, Array]:
    """Radii, and azimuths in turns, which every device rounds to the same fraction.

    Their float32 functions differ, and a lattice's points lie just where a fraction begins.
    """
    x, y = x.astype(float), y.astype(float)
    return np.sqrt(x * x + y * y) + 1e-9, np.arctan2(y, x) / (2 * np.pi) + 1e-11


def on_square(x: Array, y: Array, spacing: float, n: int) -> tuple[Array, Array]:
    """Each place's position along y and x, on a centred lattice of n by n samples."""
    along_y, along_x = ((v / spacing + (n - 1) / 2).clip(1, n - 2.01) for v in (y, x))
    return along_y, along_x


def reading(firsts: Array, fractions: Array, weights: Array, count: int) -> Array:
    """The (position, sample) matrix that reads `count` samples at located positions."""
    matrix = np.zeros((len(firsts), count), np.float32)
    np.put_along_axis(matrix, firsts[:, None] + np.arange(4), weights[fractions], axis=1)
    return matrix
