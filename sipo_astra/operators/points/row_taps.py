"""A row's light along z, as a filter on the rows and then four taps.

Resin spreads a row's light beyond four rows. With the wide part in a filter, the rows can still be
the layers, and a field needs a third fewer of those than if it sampled the dose finely.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array
from . import splines

_ROUNDS, _EVERY = 12, 16  # of the fit, and the step between the fractions that it takes


def fit_row_taps(light: Callable[[Array], Array], reach: int) -> tuple[Array, Array, float]:
    """The (term, 2 * reach + 1) filters, the (channel, fraction, 4) taps, and their error.

    `light` gives a row's (term, channel, ...) light at some distances, in rows. The error is the
    root mean square share of it that the worst channel misses.
    """
    fractions = splines.TAP_DISTANCES[:, 1]
    wanted = light(fractions[:, None] - np.arange(-1 - reach, reach + 3))
    starts = np.stack([splines.b_spline()] * wanted.shape[1]), wanted[0, ..., reach : reach + 4]
    return min((_fitted(wanted, start, reach) for start in starts), key=lambda fit: fit[2])


def _fitted(wanted: Array, taps: Array, reach: int) -> tuple[Array, Array, float]:
    """In turns, from these taps. A soft row's are near a spline, and a sharp row's its light."""
    (terms, channels, _, length), some = wanted.shape, slice(_EVERY // 2, None, _EVERY)
    by_tap = wanted.transpose(0, 3, 1, 2).reshape(terms * length, -1)
    for _ in range(_ROUNDS):
        left = _convolving(taps[:, some], 2 * reach + 1).reshape(-1, 2 * reach + 1)
        filters = np.linalg.lstsq(left, wanted[:, :, some].reshape(terms, -1).T)[0].T
        left = _convolving(filters, 4).reshape(-1, 4)
        found = np.linalg.lstsq(left, by_tap)[0]
        taps = found.T.reshape(channels, -1, 4)
    # Even light must stay exactly even, whatever else is missed.
    taps *= (wanted[0].sum(axis=2) / taps.sum(axis=2) / filters[0].sum())[..., None]
    misses, sizes = (
        np.square(array).reshape(len(array), channels, -1).sum(axis=(0, 2))
        for array in (left @ taps.reshape(-1, 4).T - by_tap, by_tap)
    )
    return filters, taps, float(np.sqrt(misses / sizes).max())


def _convolving(kernels: Array, count: int) -> Array:
    """For each (..., tap) kernel, the matrix that convolves `count` values with it in full."""
    padded = np.pad(kernels, [(0, 0)] * (kernels.ndim - 1) + [(count - 1, count - 1)])
    return sliding_window_view(padded, count, axis=-1)[..., ::-1]
