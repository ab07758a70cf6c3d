"""The whole dose operator and its transpose, put together from a backend's parts."""

from copy import copy

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, DeviceArray
from ...device.base import Backend
from ..optics import Optics
from .stacks import Halo, stack_projector


class Operator:
    """dose = K Pᵀ patterns, on a stack of `slices`.

    The stack may skip slices. A slice's dose is right if all within the optics' reach are there.
    """

    def __init__(
        self,
        backend: Backend,
        optics: Optics,
        slices: Array,
        dtype: DTypeLike = np.float32,
        halo: Halo | None = None,
    ) -> None:
        self._backend, self._xp, self._dtype, self._halo = backend, backend.xp, dtype, halo
        self._optics, self._count = optics, len(slices)
        sums = [optics.psf.chains(flag) if optics.psf else [] for flag in (False, True)]
        self._blurs = [[list(map(self._upload, chain)) for chain in chains] for chains in sums]
        # Two for a chain to pass between, and two more for a sum: its input, and its total.
        spare = 4 if len(sums[0]) > 1 else min(2, sum(map(len, sums[0])))
        self._spare = [self.new_volume() for _ in range(spare)]
        self._projector = stack_projector(backend, optics, slices, dtype, halo)

    def new_volume(self) -> DeviceArray:
        n = self._optics.beams.n
        return self._xp.zeros((self._count, n, n), self._dtype)

    def new_patterns(self) -> DeviceArray:
        return self._xp.zeros((self._count, *self._optics.ray_shape), self._dtype)

    def dose(self, patterns: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        out = self.new_volume() if out is None else out
        chains = self._blurs[0]
        sharp = self._spare[2 * (len(chains) > 1)] if chains else out
        self._projector.backproject(patterns, sharp)
        if chains:
            self._blur(sharp, chains, out)
        return out

    def transposed(self, volume: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        out = self.new_patterns() if out is None else out
        self._projector.project(self._blur(volume, self._blurs[1]), out)
        return out

    def for_iteration(
        self, patterns: DeviceArray, multipliers: DeviceArray, watched: DeviceArray
    ) -> "Operator":
        """The operator over `Projector.for_iteration`'s quicker pair."""
        if self._blurs[1]:
            watched = self._blur(watched.astype(self._dtype), self._blurs[1]) != 0
        inputs = patterns, self._blur(multipliers, self._blurs[1])
        quick = copy(self)
        quick._projector = self._projector.for_iteration(*inputs, watched)
        return quick

    def close(self) -> None:
        self._projector.close()

    def _upload(self, array: Array) -> DeviceArray:
        return self._xp.asarray(np.ascontiguousarray(array, self._dtype))

    def _blur(
        self, volume: DeviceArray, chains: list[list[DeviceArray]], out: DeviceArray | None = None
    ) -> DeviceArray:
        if len(chains) < 2:
            return self._through(volume, chains[0], out) if chains else volume
        total = self._through(volume, chains[0], self._spare[3] if out is None else out)
        for chain in chains[1:]:
            total += self._through(volume, chain, None)
        return total

    def _through(
        self, volume: DeviceArray, kernels: list[DeviceArray], out: DeviceArray | None
    ) -> DeviceArray:
        for kernel in kernels:
            sink = self._spare[:2][-1 if volume is self._spare[0] else 0]
            if out is not None and kernel is kernels[-1]:
                sink = out
            if self._halo and len(kernel) > 1:
                volume = self._halo(volume, len(kernel) // 2)
            self._backend.correlate(volume, kernel, sink)
            volume = sink
        return volume
