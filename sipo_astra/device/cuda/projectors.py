"""The GPU's projectors: our exact kernels, and ASTRA's on linked buffers."""

from contextlib import ExitStack
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Array, DeviceArray
from ..astra_pair import AstraPair, view_vectors
from ..base import Projector
from ..views import Views
from .launch import Launcher


class ExactProjector(Projector):
    def __init__(self, cupy: Any, launch: Launcher, rays: Views, shadows: Array | None) -> None:
        self._launch, self._suffix = launch, "_table" if rays.tabulated else ""
        sizes = rays.n, len(rays.vectors), rays.columns
        if rays.tabulated:
            stops = cupy.asarray(np.zeros(1, np.float32) if shadows is None else shadows)
            rest = stops, int(shadows is not None), rays.symmetry().order, *sizes
            self._backward, self._forward = ((*table, *rest) for table in _tables(cupy, rays))
        else:
            views = rays.vectors + np.array([0, 0, (rays.columns - 1) / 2])
            self._backward = self._forward = cupy.asarray(views.astype(np.float32)), *sizes

    def backproject(self, patterns: DeviceArray, out: DeviceArray) -> None:
        self._launch("backproject" + self._suffix, out.size, patterns, *self._backward, out)

    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        self._launch("project" + self._suffix, out.size, volume, *self._forward, out)


@lru_cache(maxsize=1)
def _tables(cupy: Any, rays: Views) -> list[list[DeviceArray]]:
    """Single-column taps, sorted by orbit for Pᵀ and by ray for P, so that both only gather."""
    taps, symmetry = rays.taps(), rays.symmetry()
    columns = taps.column[:, None] + np.array([0, 1], np.int32)
    tap, side = np.nonzero((columns >= 0) & (columns < rays.columns) & (taps.weights > 0))
    pixels, orbits = taps.view[tap] * rays.columns + columns[tap, side], taps.orbit[tap]
    numbers = np.stack([taps.weights[tap, side], taps.depth[tap]], axis=1)

    def sorted_by(keys: Array, count: int, others: Array) -> tuple[Array, Array, Array]:
        order = np.argsort(keys, kind="stable")
        starts = np.r_[0, np.bincount(keys, minlength=count).cumsum()].astype(np.int64)
        return starts, others[order], numbers[order]

    homes, flat = np.full(rays.n**2, -1, np.int32), symmetry.pixels.ravel()
    homes[flat[flat >= 0]] = np.flatnonzero(flat >= 0)
    sources = np.where(symmetry.mirrored, ~symmetry.view_of, symmetry.view_of)
    readers = np.argsort(symmetry.view_of, axis=0).astype(np.int32)
    readers = np.where(np.take_along_axis(symmetry.mirrored, readers, axis=0), ~readers, readers)
    backward = homes, *sorted_by(orbits, len(symmetry.pixels), pixels), sources
    forward = symmetry.pixels, *sorted_by(pixels, len(sources) * rays.columns, orbits), readers
    return [[cupy.asarray(np.ascontiguousarray(a)) for a in table] for table in (backward, forward)]


class GpuPair(AstraPair):
    """Algorithms on linked data, since ASTRA's `direct_FP` and `direct_BP` hide CUDA's failures."""

    def connect(self, rays: Views, ids: ExitStack) -> None:
        astra, slices = self.astra, len(self.volume)
        vectors = np.zeros((len(rays.vectors), 4, 3))
        vectors[:, :3, :2], vectors[:, 3, 2] = view_vectors(rays), 1
        grid = astra.create_vol_geom(rays.n, rays.n, slices)
        views = astra.create_proj_geom(
            "parallel3d_vec", slices, rays.columns, vectors.reshape(-1, 12)
        )

        def kept(module: Any, identity: int) -> int:
            ids.callback(module.delete, identity)
            return identity

        projector = kept(astra.projector3d, astra.create_projector("cuda3d", views, grid))
        volume = kept(astra.data3d, astra.data3d.link("-vol", grid, self.volume))
        patterns = kept(astra.data3d, astra.data3d.link("-sino", views, self.patterns))
        both = {"ProjectorId": projector, "ProjectionDataId": patterns}
        forward = both | {"type": "FP3D_CUDA", "VolumeDataId": volume}
        backward = both | {"type": "BP3D_CUDA", "ReconstructionDataId": volume}
        self._forward = kept(astra.algorithm, astra.algorithm.create(forward))
        self._backward = kept(astra.algorithm, astra.algorithm.create(backward))

    def run_forward(self) -> None:
        self.astra.algorithm.run(self._forward)

    def run_backward(self) -> None:
        self.astra.algorithm.run(self._backward)
