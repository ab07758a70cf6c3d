"""A mesh's distances and inside on the GPU. Its tables are uploaded once."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array, DeviceArray, beside
from ..meshes import NUDGE, BoxTree, MeshKernels, TriangleBins
from .launch import Launcher


class CudaMeshes(MeshKernels):
    def __init__(self, cupy: Any, launch: Launcher) -> None:
        self._xp, self._launch, self._card = cupy, launch, cupy.cuda.Device()
        self._uploaded = WeakKeyDictionary[object, list[DeviceArray]]()
        self._nudge = cupy.asarray(NUDGE)

    def depth(
        self, tree: BoxTree, bins: TriangleBins, points: DeviceArray, reach: float
    ) -> tuple[DeviceArray, DeviceArray]:
        given, count = self._upload(points, np.float32), len(points)
        depths, inward = self._xp.empty(count, np.float32), self._xp.empty((count, 3), np.float32)
        nearest = *self._tables(tree), len(tree.firsts), float(reach)
        self._launch("mesh_depth", count, given, *nearest, *self._bins(bins), depths, inward)
        return beside(points, depths), beside(points, inward)

    def contains(self, bins: TriangleBins, points: Array) -> Array:
        given, found = self._upload(points, np.float64), self._xp.empty(len(points), np.uint8)
        self._launch("inside", len(points), given, *self._bins(bins), found)
        return np.asarray(found.get(), bool)

    def _bins(self, bins: TriangleBins) -> tuple[Any, ...]:
        return self._nudge, *self._tables(bins), bins.across, bins.objects

    def _upload(self, points: DeviceArray, dtype: type) -> DeviceArray:
        self._card.use()  # a new thread starts on the first card
        return self._xp.ascontiguousarray(self._xp.asarray(points), dtype)

    def _tables(self, mesh: object) -> list[DeviceArray]:
        if mesh not in self._uploaded:
            tables = [table for table in vars(mesh).values() if isinstance(table, np.ndarray)]
            self._uploaded[mesh] = [self._xp.asarray(np.ascontiguousarray(t)) for t in tables]
        return self._uploaded[mesh]
