"""A mesh's distances and inside on the GPU. Its tables are uploaded once."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array, DeviceArray, runs
from ..meshes import BoxTree, MeshKernels, TriangleBins
from .launch import Launcher

_POINTS_A_LAUNCH = 1 << 20  # so that they need no room in the memory plan


class CudaMeshes(MeshKernels):
    def __init__(self, cupy: Any, launch: Launcher) -> None:
        self._xp, self._launch, self._card = cupy, launch, cupy.cuda.Device()
        self._uploaded = WeakKeyDictionary[object, list[DeviceArray]]()

    def offsets(self, tree: BoxTree, points: Array, reach: float) -> Array:
        out, numbers = np.empty((len(points), 3), np.float32), (len(tree.firsts), float(reach))
        return self._answer("nearest", tree, numbers, np.asarray(points, np.float32), out)

    def contains(self, bins: TriangleBins, points: Array) -> Array:
        out, numbers = np.empty(len(points), np.uint8), (bins.across, bins.objects)
        return self._answer("inside", bins, numbers, np.asarray(points, np.float64), out).view(bool)

    def _answer(
        self, kernel: str, mesh: object, numbers: tuple[float, ...], points: Array, out: Array
    ) -> Array:
        xp = self._xp
        self._card.use()  # a new thread starts on the first card
        if mesh not in self._uploaded:
            tables = [table for table in vars(mesh).values() if isinstance(table, np.ndarray)]
            self._uploaded[mesh] = [xp.asarray(np.ascontiguousarray(table)) for table in tables]
        for run in runs(len(points), _POINTS_A_LAUNCH):
            given = xp.asarray(np.ascontiguousarray(points[run]))
            found = xp.empty(out[run].shape, out.dtype)
            self._launch(kernel, len(given), given, *self._uploaded[mesh], *numbers, found)
            out[run] = found.get()
        return out
