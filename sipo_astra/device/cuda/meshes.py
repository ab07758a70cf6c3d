"""A mesh's distances and inside on the GPU. Its tables are uploaded once."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array, DeviceArray
from ..meshes import NUDGE, BoxTree, MeshKernels, TriangleBins, signed
from .launch import Launcher


class CudaMeshes(MeshKernels):
    def __init__(self, cupy: Any, launch: Launcher) -> None:
        self._xp, self._launch, self._card = cupy, launch, cupy.cuda.Device()
        self._uploaded = WeakKeyDictionary[object, list[DeviceArray]]()
        self._nudge = cupy.asarray(NUDGE)

    def depth(
        self, tree: BoxTree, bins: TriangleBins, points: Array, reach: float
    ) -> tuple[Array, Array]:
        given, count = self._upload(points, np.float32), len(points)
        offsets, numbers = self._xp.empty((count, 3), np.float32), (len(tree.firsts), float(reach))
        self._launch("nearest", count, given, *self._tables(tree), *numbers, offsets)
        depths, inward = signed(self._xp, offsets, self._inside(bins, given))
        return depths.get(), inward.get()

    def contains(self, bins: TriangleBins, points: Array) -> Array:
        return np.asarray(self._inside(bins, self._upload(points, np.float64)).get(), bool)

    def _inside(self, bins: TriangleBins, points: DeviceArray) -> DeviceArray:
        found, nudged = self._xp.empty(len(points), np.uint8), points + self._nudge
        numbers = bins.across, bins.objects
        self._launch("inside", len(points), nudged, *self._tables(bins), *numbers, found)
        return found

    def _upload(self, points: Array, dtype: type) -> DeviceArray:
        self._card.use()  # a new thread starts on the first card
        return self._xp.asarray(np.ascontiguousarray(points, dtype))

    def _tables(self, mesh: object) -> list[DeviceArray]:
        if mesh not in self._uploaded:
            tables = [table for table in vars(mesh).values() if isinstance(table, np.ndarray)]
            self._uploaded[mesh] = [self._xp.asarray(np.ascontiguousarray(t)) for t in tables]
        return self._uploaded[mesh]
