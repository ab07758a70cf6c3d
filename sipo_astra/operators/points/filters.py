"""Matrices for filters that act alike on every pixel of a row or a column."""

import numpy as np

from ...arrays import Array

_FAINT = 2e-4  # of the greatest tap


def waves(count: int) -> Array:
    """The wave numbers at which `filter_matrix` takes a transfer, in radians a pixel."""
    return 2 * np.pi * np.fft.rfftfreq(2 * count + 64)


def filter_matrix(count: int, transfer: Array, faint: float = _FAINT) -> Array:
    """(pixel out, pixel in), with nothing beyond the ends. A wave is multiplied by `transfer`."""
    taps, pixels = np.fft.irfft(transfer), np.arange(count)
    taps[np.abs(taps) < faint * np.abs(taps).max()] = 0
    return taps[pixels[:, None] - pixels]


def gaussian(k: Array, variance: Array | float) -> Array:
    """The transfer of the discrete Gaussian, whose variance is right however small it is."""
    return np.exp(np.multiply.outer(variance, np.cos(k) - 1))


def hats(places: Array, nodes: Array) -> Array:
    """(node, place): the weights of linear interpolation, and 0 beyond the ends."""
    return np.array([np.interp(places, nodes, unit, 0, 0) for unit in np.eye(len(nodes))])


def product_terms(transfer: Array, count: int) -> tuple[Array, Array]:
    """The (term, wave) factors whose products come nearest to a (wave, wave) transfer."""
    left, sizes, right = np.linalg.svd(transfer, full_matrices=False)
    return left.T[:count] * sizes[:count, None], right[:count]
