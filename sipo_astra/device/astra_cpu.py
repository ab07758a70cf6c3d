"""The `astra-cpu` backend: the GPU path's ASTRA adapter and correction, where there is no GPU."""

from contextlib import ExitStack

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .astra_pair import AstraPair, astra_models, import_astra, view_vectors
from .base import Projector
from .cpu import CpuBackend
from .views import Views


class AstraCpuBackend(CpuBackend):
    name = "astra-cpu"

    def __init__(self, threads: int | None = None) -> None:
        try:
            import_astra()
        except InputError as error:
            raise InputError(f"backend astra-cpu: {error}") from None
        super().__init__(threads)

    def projector(self, rays: Views, slices: int, shadows: Array | None) -> Projector:
        exact = super().projector(rays, slices, shadows)
        return _CpuPair(np, rays, slices, exact) if astra_models(rays) and slices else exact


class _CpuPair(AstraPair):
    """Joseph's forward projector with the voxel-driven backprojector: the pair that CUDA has."""

    def connect(self, rays: Views, ids: ExitStack) -> None:
        astra = self.astra
        vectors = view_vectors(rays) * [1, -1]  # in ASTRA's 2D, y falls as the row rises
        views = astra.create_proj_geom("parallel_vec", rays.columns, vectors.reshape(-1, 6))
        self._projector = astra.create_projector(
            "linear", views, astra.create_vol_geom(rays.n, rays.n)
        )
        ids.callback(astra.projector.delete, self._projector)
        self._lengths = len(rays.vectors) / rays.pitch

    def run_forward(self) -> None:
        for plane, patterns in zip(self.volume, self.patterns, strict=True):
            self.astra.projector.direct_FP(self._projector, plane, out=patterns)

    def run_backward(self) -> None:
        self.exact.backproject(self.patterns, self.volume)
        self.volume *= self._lengths
