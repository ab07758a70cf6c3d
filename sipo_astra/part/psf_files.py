"""A measured PSF, from an array or an image."""

from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formats.arrays import ARRAY_SUFFIXES, read_array

_WIDEST = 101


def load_kernel(source: Path | Array) -> Array:
    """(z, y, x), not yet normalised."""
    name = f"psf {source}" if isinstance(source, Path) else "psf"
    if not isinstance(source, Path):
        kernel = source
    elif source.suffix.lower() in ARRAY_SUFFIXES:
        kernel = read_array(source, usual=("psf", "kernel"))
    else:
        from ..formats.images import read_pictures

        kernel = read_pictures(source, []).brightness
    if kernel.ndim not in (2, 3) or not kernel.size or max(kernel.shape) > _WIDEST:
        raise InputError(f"{name}: expected 2 or 3 sides of up to {_WIDEST}, got {kernel.shape}")
    if not np.isfinite(kernel).all() or kernel.min() < 0 or not kernel.any():
        raise InputError(f"{name}: expected finite values of 0 or more, and some above 0")
    return kernel.reshape(-1, *kernel.shape[-2:]).astype(np.float64)
