"""The dose along z: pattern rows become layers, and a point reads four of those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np

from ...arrays import Array
from ...arrays.grid import centres
from ...arrays.runs import span_or_first
from ...physics.light.pixels import footprint
from ..depths import Depths
from ..printers import Printers
from . import splines
from .row_taps import fit_row_taps

WIDEST_ON_ROWS = 0.55  # sigma, in rows: four rows hold all but 0.1% of a row's light
_SPACING, _LENS_SPACING = 1.1, 1.3  # of the layers, in sigmas of a row's light
_EDGE_SPACING = 1.7  # and in sigmas of the blur at its edges
_MOST_IN_TAPS = 0.3  # the variance, in layers, that four taps can add or take off
_FAINT = 2e-4
_MOST_MISS = 0.005  # of a row's light, by filtered rows. The splines miss about as much.
_Table = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, eq=False)
class Terms:
    """A field's dose is a sum of terms, each a map in the plane of the rows as mixed along z.

    There is one for each pair of a kernel's term and a lens's, with the lens's changing fastest.
    """

    along: Array  # (the kernel's term, Gaussian): its blur along z
    depths: Depths | None

    @property
    def count(self) -> int:
        return len(self.along) * (self.depths.count if self.depths else 1)


@dataclass(frozen=True, eq=False)
class Heights:
    first: float  # the height of layer 0
    spacing: float
    count: int
    # (term, copy * layer, row). A lens and a kernel each bring terms. Blurs that differ widely
    # each have a copy of the layers.
    every_row: Array
    taps: Array  # (channel, fraction, 4)
    starts: Array  # (channel,) where each channel's copy begins

    @property
    def rows(self) -> slice:
        """Those that light these layers. Beyond the picture none does, and the first stands in."""
        return span_or_first(self.every_row.any(axis=(0, 1)))

    @property
    def mix(self) -> Array:
        return self.every_row[:, :, self.rows]

    @property
    def of_layers(self) -> Array:
        return self.first + np.arange(self.every_row.shape[1]) % self.count * self.spacing

    def locate(self, z: Array) -> tuple[Array, Array]:
        return splines.locate(((z - self.first) / self.spacing).clip(1, self.count - 2.001))


def heights_for(
    printers: Printers, blurs: Sequence[float], span: tuple[float, float], terms: Terms
) -> Heights:
    """For points between the heights of `span`, and channels with these lens blurs."""
    depths, narrowest = terms.depths, min(printers.kernel.along)
    pitch, sigmas = printers.row_pitch, np.hypot(blurs, narrowest)
    wider = np.sqrt(np.square(printers.kernel.along) - narrowest**2)
    same = np.zeros(len(sigmas), np.int64)
    if printers.flat or (sigmas.max() <= WIDEST_ON_ROWS * pitch and not depths and not wider.any()):
        light = 1 / depths.lens.zoom(depths.nodes) @ depths.shares if depths else np.ones(1)
        light, heights = (
            np.kron(terms.along.sum(axis=1), light),
            heights_on_rows(printers, sigmas, span),
        )
        return replace(heights, every_row=light[:, None, None] * heights.every_row)
    spacing = (_LENS_SPACING if depths else _SPACING) * printers.sharpest[1]
    tables = (
        tuple(map(tuple, table))
        for table in (np.hypot(sigmas, wider[:, None]) / pitch, terms.along)
    )
    if not depths and spacing < pitch and (found := _row_taps(*tables)):
        return _on_filtered_rows(printers, span, *found)
    if not depths:  # a row with sharp edges has finer waves than its height alone would give it
        edge = printers.kernel.finest(max(min(blurs), 1e-3), printers.kernel.along)
        spacing = min(spacing, max(_EDGE_SPACING * edge, spacing / 2))
    low, count = _layers(printers, span, spacing)
    first = printers.row_heights[0] + low * spacing
    margin = splines.PREFILTER_REACH
    layers = first + np.arange(-margin, count + margin) * spacing
    middle = (sigmas.min() ** 2 + sigmas.max() ** 2) / 2
    bases, copy, extra = np.sqrt([middle]), same, (sigmas**2 - middle) / spacing**2
    if extra.max() > _MOST_IN_TAPS:
        (bases, copy), extra = np.unique(sigmas, return_inverse=True), 0 * extra

    def mixed(base: float) -> Array:
        light = np.stack(
            [_light(printers, layers, sigma, depths) for sigma in np.hypot(base, wider)]
        )
        light = np.tensordot(terms.along, light, 1).reshape(-1, *light.shape[2:])
        return splines.prefilter(count) @ light

    mix = np.hstack([mixed(base) for base in bases])
    mix[np.abs(mix) < _FAINT * np.abs(mix).max()] = 0
    taps = np.stack([splines.b_spline(variance / 2) for variance in extra])
    return Heights(first, spacing, count, mix, taps, copy * count)


@lru_cache(maxsize=4)
def _row_taps(widths: _Table, terms: _Table) -> tuple[Array, Array] | None:
    """For (Gaussian, channel) sigmas in rows, and (term, Gaussian) weights."""

    def light(distances: Array) -> Array:
        each = [
            [footprint(distances, 1.0, width) for width in channel_widths]
            for channel_widths in widths
        ]
        return np.tensordot(terms, np.array(each), 1)

    filters, taps, miss = fit_row_taps(light, ceil(4 * np.max(widths)))
    filters[np.abs(filters) < _FAINT * np.abs(filters).max()] = 0
    return (filters, taps) if miss < _MOST_MISS else None


def _on_filtered_rows(
    printers: Printers, span: tuple[float, float], filters: Array, taps: Array
) -> Heights:
    (low, count), reach = _layers(printers, span, printers.row_pitch), filters.shape[1] // 2
    lags = np.arange(printers.rows) - (low + np.arange(count))[:, None]
    mix = np.where(np.abs(lags) <= reach, filters[:, (lags + reach).clip(0, 2 * reach)], 0)
    first = printers.row_heights[0] + low * printers.row_pitch
    return Heights(first, printers.row_pitch, count, mix, taps, np.zeros(len(taps), np.int64))


def heights_on_rows(
    printers: Printers, blurs: Array, span: tuple[float, float], strips: int = 1
) -> Heights:
    """The layers are the rows themselves, and the taps their exact footprint under these blurs.

    Each blur has a channel for each of a row's `strips`, from the lowest.
    """
    same, pitch = np.zeros(len(blurs) * strips, np.int64), printers.row_pitch
    if printers.flat:
        taps = np.zeros((len(blurs), splines.FRACTIONS, 4))
        taps[..., 0] = 1
        return Heights(-1.5, 1.0, 4, np.eye(4, 1)[None], taps, same)
    low, count = _layers(printers, span, pitch)
    distances = splines.TAP_DISTANCES - centres(strips)[:, None, None] / strips
    taps = np.stack([footprint(distances, 1 / strips, blur / pitch) for blur in blurs])
    taps = np.concatenate(taps / taps.sum(axis=(1, 3), keepdims=True))
    first = printers.row_heights[0] + low * pitch
    return Heights(first, pitch, count, np.eye(count, printers.rows, low)[None], taps, same)


def row_of_first(printers: Printers, heights: Heights) -> int:
    """The row that is layer 0 of `heights_on_rows`. It may lie beyond the picture."""
    return (
        0
        if printers.flat
        else round((heights.first - printers.row_heights[0]) / printers.row_pitch)
    )


def _layers(printers: Printers, span: tuple[float, float], spacing: float) -> tuple[int, int]:
    """The first, counted from the lowest row, and how many there are."""
    low, high = np.floor((np.array(span) - printers.row_heights[0]) / spacing).astype(int).tolist()
    return low - 1, high - low + 4


def _light(printers: Printers, layers: Array, sigma: float, depths: Depths | None) -> Array:
    """(term, layer, row)."""
    if depths is None:
        return footprint(layers[:, None] - printers.row_heights, printers.row_pitch, sigma)[None]
    light, lens = np.zeros((depths.count, len(layers), printers.rows)), depths.lens
    widths = np.hypot(lens.blur(depths.nodes), sigma)
    for zoom, width, shares in zip(lens.zoom(depths.nodes), widths, depths.shares, strict=True):
        distance, terms = layers[:, None] - zoom * printers.row_heights, np.flatnonzero(shares)
        layer, row = np.nonzero(np.abs(distance) < zoom * printers.row_pitch / 2 + 5 * width)
        spread = footprint(distance[layer, row], zoom * printers.row_pitch, width) / zoom
        light[terms[:, None], layer, row] += shares[terms, None] * spread
    return light
