"""The projector behind a lens.

For each view, the rows are drawn on a few planes across the light, at each plane's own height and
blur. A voxel then reads two columns on the two planes around it. Slices are the innermost axis.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, DeviceArray
from ...arrays.runs import length_of, runs, span_of
from ...device.base import Backend, Projector
from ...device.tables import PlaneTaps
from ...physics.light.beams import Beams
from ..depths import Depths, column_blurs
from .symmetry import symmetry_of
from .taps import taps_of

_VECTOR, _SLICES_A_RUN = 8, 32


@dataclass(frozen=True)
class _Run:
    slices: slice
    rows: slice
    mix: DeviceArray  # (row, plane * slice), with the slices padded to whole vectors
    nearest: DeviceArray  # (plane * slice,): the row whose shadow counts there
    width: int
    taps: PlaneTaps  # those of the voxels whose dose is wanted


class LensProjector(Projector):
    """Patterns are (row, view, u). `mix` is (plane, slice, row), and `stops` are the shadows."""

    def __init__(
        self,
        backend: Backend,
        beams: Beams,
        depths: Depths,
        mix: Array,
        *,
        stops: Array | None,
        dtype: DTypeLike,
    ) -> None:
        self._backend, self._xp, self._beams, self._dtype = backend, backend.xp, beams, dtype
        self._taps, self._pixels, self._blurs = _tables(backend, beams, depths)
        self._planes, self._runs, xp = depths.count, [], backend.xp
        self._stops = None if stops is None else xp.asarray(stops.transpose(1, 2, 0).astype(dtype))
        for slices in runs(mix.shape[1], _SLICES_A_RUN):
            if (rows := span_of(mix[:, slices].any(axis=(0, 1)))).stop:
                padded = np.pad(
                    mix[:, slices, rows],
                    [(0, 0), (0, (slices.start - slices.stop) % _VECTOR), (0, 0)],
                )
                flat = padded.reshape(-1, padded.shape[2]).T.astype(dtype, order="C")
                arrays = xp.asarray(flat), xp.asarray(flat.argmax(axis=0) + rows.start)
                self._runs.append(_Run(slices, rows, *arrays, padded.shape[1], self._taps))

    def backproject(self, patterns: DeviceArray, out: DeviceArray) -> None:
        out.fill(0)
        for run in self._runs:
            planes = out[run.slices].reshape(-1, self._beams.n**2)
            planes[:, self._pixels] = self._dose(run, patterns[run.rows]).T[: len(planes)]

    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        out.fill(0)
        for run in self._runs:
            planes = volume[run.slices].reshape(-1, self._beams.n**2)
            values = self._backend.aligned((len(self._pixels), run.width), self._dtype)
            values[:, : len(planes)] = planes[:, self._pixels].T
            self._add_rows(replace(run, taps=self._taps_for(planes)), values, out[run.rows])

    def for_iteration(
        self, patterns: DeviceArray, volume: DeviceArray, watched: DeviceArray
    ) -> Projector:
        quick = copy(self)
        quick._runs = [replace(run, taps=self._taps_for(watched[run.slices])) for run in self._runs]
        return quick

    def _taps_for(self, stack: DeviceArray) -> PlaneTaps:
        """Without the voxels that are 0 in all of these slices."""
        used = (stack.reshape(len(stack), -1) != 0).max(axis=0)[self._pixels]
        numbers = self._taps.pixels
        return replace(self._taps, pixels=self._xp.where(used[numbers], numbers, np.int32(-1)))

    def _dose(self, run: _Run, rows: DeviceArray) -> DeviceArray:
        xp, backend, rooms = self._xp, self._backend, self._rooms(run)
        totals = [backend.aligned((len(self._pixels), run.width), self._dtype) for _ in rooms]

        def light(worker: int, views: slice) -> None:
            sharp, spare = (rooms[worker][k, : length_of(views)] for k in (0, 1))
            pixels = rows[:, views].reshape(len(rows), -1).T
            xp.matmul(pixels, run.mix, out=sharp.reshape(len(pixels), -1))
            planes, stops = self._blurred(sharp, 0, spare), self._stops_at(run, views)
            backend.read_planes(planes, stops, run.taps, views.start, totals[worker])

        backend.side_by_side(light, self._views(run))
        return sum(totals[1:], totals[0])

    def _add_rows(self, run: _Run, values: DeviceArray, rows: DeviceArray) -> None:
        xp, backend, rooms = self._xp, self._backend, self._rooms(run)

        def gather(worker: int, views: slice) -> None:
            planes, spare = (rooms[worker][k, : length_of(views)] for k in (0, 1))
            planes.fill(0)
            backend.write_planes(planes, self._stops_at(run, views), run.taps, views.start, values)
            flat = self._blurred(planes, 1, spare).reshape(-1, run.mix.shape[1])
            rows[:, views] += xp.matmul(run.mix, flat.T).reshape(len(rows), len(planes), -1)

        backend.side_by_side(gather, self._views(run))

    def _rooms(self, run: _Run) -> list[DeviceArray]:
        """For each worker, two sets of planes."""
        shape = 2, self._views(run)[0].stop, self._beams.columns, self._planes, run.width
        return [self._backend.aligned(shape, self._dtype) for _ in range(self._backend.workers)]

    def _views(self, run: _Run) -> list[slice]:
        size = self._beams.columns * self._planes * run.width
        return runs(len(self._beams.views), self._backend.cached_values // size)

    def _blurred(self, planes: DeviceArray, transposed: int, out: DeviceArray) -> DeviceArray:
        if self._blurs[0].shape[2] == 1:
            return planes
        self._backend.blur_planes(planes, self._blurs[transposed], out)
        return out

    def _stops_at(self, run: _Run, views: slice) -> DeviceArray | None:
        stops = self._stops
        return None if stops is None else self._xp.ascontiguousarray(stops[views][..., run.nearest])


@lru_cache(maxsize=2)
def _tables(
    backend: Backend, beams: Beams, depths: Depths
) -> tuple[PlaneTaps, DeviceArray, list[DeviceArray]]:
    """The taps, the grid's pixels in the order in which they number them, and both blurs."""
    taps, symmetry, views = taps_of(beams), symmetry_of(beams), np.arange(len(beams.views))
    # A tap over the patterns' edge moves inside, with a weight of 0 for its other column.
    column, sides = taps.column.clip(0, max(0, beams.columns - 2)), np.zeros_like(taps.weights)
    for moved, one, other in ((0, 0, 0), (0, 1, 1), (1, 0, 1), (-1, 1, 0)):
        sides[:, one] += taps.weights[:, other] * (column - taps.column == moved)
    plane, share = depths.locate(taps.travel)
    weights = sides[:, :, None] * np.stack([1 - share, share], axis=1)[:, None] / len(views)
    readers = np.empty_like(symmetry.view_of)
    signed = np.where(symmetry.mirrored, ~views[:, None], views[:, None])
    np.put_along_axis(readers, symmetry.view_of, signed, axis=0)
    starts = np.searchsorted(taps.view, np.arange(len(views) + 1))
    order = np.lexsort((taps.orbit, taps.view))  # each view then runs through the volume in turn
    kept = symmetry.pixels.T >= 0
    numbers = np.where(kept, kept.cumsum().reshape(kept.shape) - 1, -1).astype(np.int32)
    arrays = (
        readers,
        np.ascontiguousarray(numbers.T),
        starts.astype(np.int64),
        np.stack([taps.orbit, column, plane], axis=1).astype(np.int32)[order],
        np.column_stack([weights.reshape(-1, 4), taps.depth]).astype(np.float32)[order],
    )
    blurs = column_blurs(beams, depths).astype(np.float32)
    reach = blurs.shape[2] // 2
    padded = np.pad(blurs, [(reach, reach), (0, 0), (0, 0)])
    back = np.stack([padded[j : j + len(blurs), :, -1 - j] for j in range(2 * reach + 1)], axis=2)
    upload = backend.xp.asarray
    table = PlaneTaps(int(np.diff(starts).max()), *map(upload, arrays))
    return table, upload(symmetry.pixels.T[kept]), [upload(blurs), upload(back)]
