"""Small parts, and the command as a user runs it."""

import sys

import numpy as np
from scipy import ndimage

from .reference import disc

SIPO = [sys.executable, "-m", "sipo_astra"]


def ell(n=20):
    """An off-centre, handed (y, x) shape."""
    part = np.zeros((n, n), bool)
    part[n // 4 : 3 * n // 4, n // 4 : n // 4 + 3] = True
    part[n // 4 : n // 4 + 3, n // 4 : 2 * n // 3] = True
    return part


def blobs(shape, seed, grey=False):
    """Random smooth bodies, clear of the vial's wall."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5)
    inside = disc(shape[1], 0.33 * shape[1])
    part = (field > np.quantile(field[:, inside], 0.55)) & inside
    levels = np.where(np.arange(shape[1]) < shape[1] // 2, 0.5, 0.625) if grey else 0.5
    return (part * levels).astype(np.float32)


def tower(slices=9, n=20):
    """No two slices alike, with empty ones at each end for a blur."""
    return np.pad(blobs((slices, n, n), 3), [(1, 1), (0, 0), (0, 0)])
