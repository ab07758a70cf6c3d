"""Closed surfaces, and what lies inside them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_of
from ..arrays.picking import order_of
from ..device.compiling import kernel
from ..device.meshes import NUDGE, MeshKernels, TriangleBins
from ..formats.triangles import boxes
from .raster import rasterise, side_of_edge

_MOST_BIN_ENTRIES = 1 << 22


@dataclass(frozen=True, eq=False)
class Solid:
    """A union of objects. Object k is where group 2k winds around a point and 2k + 1 does not."""

    triangles: Array  # (triangle, corner, xyz)
    groups: Array  # (triangle,)

    @classmethod
    def of(cls, body: Array, cut_out: Array | None = None) -> "Solid":
        parts = [body] if cut_out is None else [body, cut_out]
        groups = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part) for part in parts])
        return cls(np.concatenate(parts), groups)

    @classmethod
    def union(cls, solids: Iterable["Solid"]) -> "Solid":
        """Objects with nothing cut out of them share group 0."""
        triangles, groups, used = [], [], 2
        for solid in solids:
            triangles.append(solid.triangles)
            groups.append(solid.groups + used * solid.groups.any())
            used = max(used, int(groups[-1].max()) // 2 * 2 + 2)
        return cls(np.concatenate(triangles), np.concatenate(groups).astype(np.int32))

    @property
    def bodies(self) -> Array:
        """The triangles that add material."""
        return self.triangles[self.groups % 2 == 0]

    def moved(self, triangles: Array) -> "Solid":
        return replace(self, triangles=np.ascontiguousarray(triangles))

    def without(self, triangles: Array) -> "Solid":
        """With these closed surfaces cut out of every object."""
        cuts = np.unique(self.groups // 2) * 2 + 1
        groups = np.r_[self.groups, cuts.repeat(len(triangles))].astype(np.int32)
        return Solid(np.concatenate([self.triangles, *[triangles] * len(cuts)]), groups)

    def voxels(self, shape: tuple[int, int, int]) -> Array:
        """The (z, y, x) voxels inside, for triangles in voxel indices."""
        filled = None
        for group in np.unique(self.groups[self.groups % 2 == 0]):
            own = rasterise(self.triangles[self.groups == group], shape)
            if len(cut_out := self.triangles[self.groups == group + 1]):
                own &= ~rasterise(cut_out, shape)
            filled = own if filled is None else np.logical_or(filled, own, out=filled)
        assert filled is not None
        return filled

    def contains(self, points: Array, device: MeshKernels | None = None) -> Array:
        """For each (point, xyz), by the crossings of a ray from below."""
        bins = self.bins
        if device:
            return device.contains(bins, points)
        inside, windings = np.zeros(len(points), bool), np.zeros(2 * bins.objects, np.int64)
        _contains(points + NUDGE, tuple(vars(bins).values()), windings, inside)
        return inside

    @cached_property
    def bins(self) -> TriangleBins:
        low, high = boxes(self.triangles)
        order = np.argsort(low[:, 2]).astype(np.int32)
        low, high, bottom = low[order, :2], high[order, :2], low[order, 2]
        corner = box_of(low)[0]
        width = float((box_of(high)[1] - corner).max())
        across = int(np.clip(np.sqrt(len(low)), 16, 1024))
        while True:
            size = max(width, 1e-30) * (1 + 1e-9) / across
            first = ((low - corner) / size).astype(np.int32)
            spans = ((high - corner) / size).astype(np.int32) - first + 1
            counts = spans[:, 0].astype(np.int64) * spans[:, 1]
            if counts.sum() <= max(_MOST_BIN_ENTRIES, 4 * len(low)):
                break
            across //= 2
        owner = np.repeat(np.arange(len(low), dtype=np.int32), counts)
        place = np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        down, along = np.divmod(place, spans[owner, 0])
        bins = (first[owner, 1] + down) * across + first[owner, 0] + along
        starts = np.r_[0, np.bincount(bins, minlength=across**2).cumsum()]
        members = owner[order_of(bins)]
        ends = np.column_stack([low - 1e-3, high + 1e-3, bottom - 1e-3]).astype(np.float32)
        return TriangleBins(
            triangles=np.ascontiguousarray(self.triangles, np.float64),
            groups=self.groups.astype(np.int32),
            starts=starts.astype(np.int64),
            members=order[members],
            boxes=ends.take(members, axis=0),
            grid=np.r_[corner, size].astype(np.float64),
            across=across,
            objects=int(self.groups.max()) // 2 + 1,
        )


@kernel(nogil=True, error_model="numpy", _nrt=False)
def _contains(points: Array, bins: Any, windings: Array, inside: Array) -> None:
    triangles, groups, starts, members, ends, grid, across, _ = bins
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        column, row = (x - grid[0]) / grid[2], (y - grid[1]) / grid[2]
        if not (0 <= column < across and 0 <= row < across):
            continue
        cell = int(row) * across + int(column)
        for k in range(starts[cell], starts[cell + 1]):
            if ends[k, 4] > z:
                break
            if not ((ends[k, 0] < x) & (x < ends[k, 2]) & (ends[k, 1] < y) & (y < ends[k, 3])):
                continue
            t = members[k]
            wa = side_of_edge(triangles, t, 1, 2, x, y)
            wb = side_of_edge(triangles, t, 2, 0, x, y)
            wc = side_of_edge(triangles, t, 0, 1, x, y)
            if (wa * wb > 0) & (wa * wc > 0):
                height = wa * triangles[t, 0, 2] + wb * triangles[t, 1, 2] + wc * triangles[t, 2, 2]
                if height / (wa + wb + wc) <= z:
                    windings[groups[t]] += -1 if wa > 0 else 1
        for group in range(0, len(windings), 2):
            inside[i] |= windings[group] != 0 and windings[group + 1] == 0
            windings[group] = windings[group + 1] = 0
