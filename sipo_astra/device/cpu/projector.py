"""The CPU's projector: lays the optics out for the kernels, and shares the work among threads."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import lru_cache
from math import gcd

import numpy as np

from ...arrays import Array, aligned_zeros
from ..base import Projector
from ..views import Symmetry, Views
from . import projection
from .lanes import LANES
from .projection import CELL, CHUNK, TILE, Layout, Scratch
from .threads import ThreadPool

_TAPS_WORTH_A_THREAD = 100_000  # about twice what waking a thread costs
_NO_TABLE = np.empty(0, np.int64), np.empty(0, np.int32), np.empty((0, 2), "f"), np.empty(0, "f")


class CpuProjector(Projector):
    """Works in the precision of the arrays that it is given."""

    def __init__(self, rays: Views, shadows: Array | None, pool: ThreadPool) -> None:
        self._rays, self._pool = rays, pool
        self._shadows = np.empty((0, 0, 0), np.float32) if shadows is None else shadows
        self._watched = np.empty((0, 0), bool)
        self._scratch: dict[tuple[int, np.dtype], list[Scratch]] = {}

    def backproject(self, patterns: Array, out: Array) -> None:
        flat = out.reshape(len(out), self._rays.n**2)
        shadows = self._shadows.astype(out.dtype, copy=False)
        self._run(projection.backproject, (patterns, shadows, self._watched), flat)

    def project(self, volume: Array, out: Array) -> None:
        flat = volume.reshape(len(out), self._rays.n**2)
        self._run(projection.project, (flat, self._shadows.astype(out.dtype, copy=False)), out)

    def for_iteration(self, patterns: Array, volume: Array, watched: Array) -> Projector:
        quick = copy(self)
        quick._watched = watched.reshape(len(watched), self._rays.n**2)
        return quick

    def _run(self, kernel: Callable[..., None], inputs: tuple[Array, ...], out: Array) -> None:
        for order, run in _runs(self._rays, len(out), self._pool.size):
            layout, kind = _layout(self._rays, order, out.dtype), (order, out.dtype)
            if kind not in self._scratch:
                self._scratch[kind] = [_scratch(layout, out.dtype) for _ in range(self._pool.size)]
            given, result = [array[run] for array in inputs], out[run]
            parts, tasks, threads = _deal(self._rays, order, len(result), self._pool.size)
            spare = np.empty((parts - 1, *result.shape), out.dtype)
            shared = tasks, np.zeros(1, np.int64), *given, spare, result
            self._pool.run(
                kernel, [(layout, scratch, *shared) for scratch in self._scratch[kind][:threads]]
            )
            for part in spare:
                result += part


def _runs(rays: Views, slices: int, threads: int) -> Iterator[tuple[int, slice]]:
    """Runs of slices, each with how many symmetries may share a vector.

    Slices fill the lanes better than symmetries do: they need less packing, and neighbours skip
    the same voxels. But every thread needs a whole stack, and tables of taps would grow.
    """
    start = 0
    for order in () if rays.tabulated else (1, 2):
        step = threads * LANES // order
        if count := (slices - start) // step * step:
            yield order, slice(start, start + count)
            start += count
    if start < slices:
        yield LANES, slice(start, slices)


@lru_cache(maxsize=64)
def _deal(rays: Views, order: int, slices: int, threads: int) -> tuple[int, Array, int]:
    """How many parts each stack of slices is cut into, the tasks, and the threads for them."""
    symmetry = rays.symmetry(order)
    firsts = range(0, slices, LANES // symmetry.order)
    taps = len(firsts) * len(symmetry.pixels) * len(rays.vectors)
    threads = max(1, min(threads, taps // _TAPS_WORTH_A_THREAD))
    parts = 1 if len(firsts) >= 3 * threads else threads // gcd(len(firsts), threads)
    tasks = np.array([(first, part) for first in firsts for part in range(parts)], np.int64)
    return parts, tasks, threads


def _scratch(layout: Layout, dtype: np.dtype) -> Scratch:
    orbits, chunk = len(layout.pixels), CHUNK * layout.width * CELL
    return Scratch(
        orbits=aligned_zeros(orbits, np.int32),
        values=aligned_zeros(orbits * LANES, dtype),
        packed=aligned_zeros(chunk, dtype),
        stops=aligned_zeros(chunk, dtype),
        rows=aligned_zeros(layout.width * LANES, dtype),
        cells=aligned_zeros(CHUNK * TILE, np.int32),
        shares=aligned_zeros(CHUNK * TILE, dtype),
    )


@lru_cache(maxsize=8)
def _layout(rays: Views, order: int, dtype: np.dtype) -> Layout:
    symmetry, count = rays.symmetry(order), len(rays.vectors)
    views = np.zeros((-(-count // CHUNK) * CHUNK, 3), dtype)
    views[:count] = rays.vectors + np.array([0, 0, (rays.columns - 1) / 2 + 1])
    views = views.reshape(-1, CHUNK, 3).transpose(0, 2, 1).copy()
    width = (rays.columns + 3 + LANES) | 1  # odd, so that views do not share cache sets
    table, spans = _table(rays, width) if rays.tabulated else (_NO_TABLE, _spans(rays, symmetry))
    sources = np.where(symmetry.mirrored, ~symmetry.view_of, symmetry.view_of)
    centres = np.stack([symmetry.x, symmetry.y], axis=1).astype(dtype)
    return Layout(symmetry.pixels, sources, centres, views, spans.astype(np.int32), width, *table)


def _spans(rays: Views, symmetry: Symmetry) -> Array:
    # A linear function of position is extreme at the ends of the rows of orbits.
    order = np.lexsort((symmetry.x, symmetry.y))
    changes = np.flatnonzero(np.diff(symmetry.y[order]))
    ends = order[np.r_[0, changes, changes + 1, -1]]
    at = rays.vectors @ [symmetry.x[ends], symmetry.y[ends], np.ones(len(ends))]
    at += (rays.columns - 1) / 2 + 1
    extremes = np.stack([at.min(axis=1) - 0.01, at.max(axis=1) + 0.01], axis=1)
    return np.floor(np.clip(extremes, 0, rays.columns + 1)) + np.array([0, 1])


@lru_cache(maxsize=1)
def _table(rays: Views, width: int) -> tuple[tuple[Array, Array, Array, Array], Array]:
    taps, orbits = rays.taps(), len(rays.symmetry().pixels)
    rows = taps.view // CHUNK * orbits + taps.orbit
    order = np.argsort(rows, kind="stable")
    counts = np.bincount(rows, minlength=-(-len(rays.vectors) // CHUNK) * orbits)
    places = (taps.view % CHUNK * width + taps.column + 1) * CELL
    spans = np.tile([rays.columns, 0], (len(rays.vectors), 1)).astype(np.int32)
    np.minimum.at(spans[:, 0], taps.view, taps.column + 1)
    np.maximum.at(spans[:, 1], taps.view, taps.column + 2)
    return (
        np.r_[0, np.cumsum(counts)],
        places[order],
        taps.weights[order],
        taps.depth[order],
    ), spans
