"""A kernel's later terms as a filter on the frames, so that the rings need tables for one alone.

A blur of a view's light is a blur of its frame, as long as the rays keep their spacing. A lens or a
round vial changes that spacing along the way, so there it does only for terms that are small.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..printers import Printers
from .filtered import FrameFilter
from .filters import filter_matrix, waves

_MOST_ERROR = 0.04  # of a wave at the grid's edge. A print's dose then moves by about 0.1%.
_FAINT = 3e-3  # of the greatest tap. Fainter ones would only give a slab more rows.
_ALIASES = 2 * np.pi * np.arange(-1, 2)[:, None]
_NO_WAVE = 1e-8  # a power under which the filter fades out


def split_kernel(printers: Printers) -> tuple[Printers, FrameFilter | None]:
    """The optics to make the rings' tables for, and the filter that makes up for them."""
    kernel, (rows, _, columns) = printers.kernel, printers.pattern_shape
    across, along = kernel.terms()
    if len(across) == 1:
        return printers, None
    pitch, sharp = printers.optics.beams.pitch / printers.magnification, printers.scenarios[0]
    in_plane = _transfers(
        across, kernel.across, columns, pitch, sharp.blur_across / printers.magnification
    )
    upwards = _transfers(along, kernel.along, rows, printers.row_pitch, sharp.blur_along)
    if np.abs(in_plane[1:, 1].T @ upwards[1:, 1]).max() * _spacing_change(printers) > _MOST_ERROR:
        return printers, None
    later = FrameFilter(_matrices(in_plane, columns), _matrices(upwards, rows))
    return replace(printers, kernel=replace(kernel, most_terms=1)), later


def _spacing_change(printers: Printers) -> float:
    """The share by which it differs between the axis and the grid's edge."""
    medium = printers.optics.beams.medium
    focusing = (
        abs(printers.magnification - 1) * printers.radius / medium.inner_radius if medium else 0.0
    )
    return focusing + float(np.abs(printers.optics.beams.widenings - 1).max())


def _transfers(
    weights: Array, sigmas: tuple[float, ...], count: int, pitch: float, blur: float
) -> Array:
    """(term, alias, wave), for square pixels behind a lens with this blur."""
    k = (waves(count) + _ALIASES) / pitch
    gaussians = np.exp(-0.5 * np.multiply.outer(np.hypot(sigmas, blur), k) ** 2)
    return np.tensordot(weights, gaussians, 1) * np.sinc(k * pitch / (2 * np.pi))


def _matrices(transfers: Array, count: int) -> Array:
    """What takes the first term nearest to each later one."""
    first = transfers[0]
    ratios = (transfers[1:] * first).sum(axis=1) / ((first * first).sum(axis=0) + _NO_WAVE)
    return np.stack([filter_matrix(count, ratio, _FAINT) for ratio in ratios])
