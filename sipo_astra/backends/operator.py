"""The whole dose operator and its transpose, put together from a backend's parts."""

from collections.abc import Callable
from copy import copy

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, DeviceArray
from ..optics.model import Optics
from ..optics.taps import shadows
from .base import Backend

# Gives an array `reach` more slices at each end, from the ranks that hold them.
Halo = Callable[[DeviceArray, int], DeviceArray]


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
        passes = [optics.psf.passes(flag) if optics.psf else [] for flag in (False, True)]
        self._blurs = [[self._upload(kernel) for kernel in kernels] for kernels in passes]
        self._spare = [self.new_volume() for _ in range(min(2, len(passes[0])))]
        if optics.rows:
            reach, taps = optics.rows.reach, optics.rows.taps
            padded = np.pad(taps, [(reach, reach), (0, 0), (0, 0)])
            read_by = [padded[slices + shift, -1 - shift] for shift in range(2 * reach + 1)]
            self._row_taps = self._upload(taps[slices]), self._upload(np.stack(read_by, axis=1))
            shape = len(slices), len(optics.beams.views), optics.beams.columns
            self._mixed = self._xp.zeros(shape, dtype)
        blocked = None if optics.insert is None else shadows(optics.beams, optics.insert[slices])
        self._projector = backend.projector(optics.beams, len(slices), blocked)

    def new_volume(self) -> DeviceArray:
        n = self._optics.beams.n
        return self._xp.zeros((self._count, n, n), self._dtype)

    def new_patterns(self) -> DeviceArray:
        return self._xp.zeros((self._count, *self._optics.ray_shape), self._dtype)

    def dose(self, patterns: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        out = self.new_volume() if out is None else out
        kernels = self._blurs[0]
        sharp = self._spare[0] if kernels else out
        self._projector.backproject(self._mix_rows(patterns), sharp)
        if kernels:
            self._blur(sharp, kernels, out)
        return out

    def transposed(self, volume: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        out = self.new_patterns() if out is None else out
        volume = self._blur(volume, self._blurs[1])
        if not self._optics.rows:
            self._projector.project(volume, out)
            return out
        self._projector.project(volume, self._mixed)
        slots, taps = self._by_slot(out), self._row_taps[1]
        wide = self._padded(self._mixed, taps.shape[1] // 2)
        slots[...] = 0
        for shift in range(taps.shape[1]):
            slots += taps[:, shift, :, None, None] * wide[shift : shift + self._count, None]
        return out

    def for_iteration(
        self, patterns: DeviceArray, multipliers: DeviceArray, watched: DeviceArray
    ) -> "Operator":
        """The operator over `Projector.for_iteration`'s quicker pair."""
        if self._blurs[1]:
            watched = self._blur(watched.astype(self._dtype), self._blurs[1]) != 0
        inputs = self._mix_rows(patterns), self._blur(multipliers, self._blurs[1])
        quick = copy(self)
        quick._projector = self._projector.for_iteration(*inputs, watched)
        return quick

    def close(self) -> None:
        self._projector.close()

    def _upload(self, array: Array) -> DeviceArray:
        return self._xp.asarray(np.ascontiguousarray(array, self._dtype))

    def _blur(
        self, volume: DeviceArray, kernels: list[DeviceArray], out: DeviceArray | None = None
    ) -> DeviceArray:
        for kernel in kernels:
            sink = self._spare[-1 if volume is self._spare[0] else 0]
            if out is not None and kernel is kernels[-1]:
                sink = out
            if self._halo and len(kernel) > 1:
                volume = self._halo(volume, len(kernel) // 2)
            self._backend.correlate(volume, kernel, sink)
            volume = sink
        return volume

    def _by_slot(self, patterns: DeviceArray) -> DeviceArray:
        return patterns.reshape(len(patterns), self._row_taps[0].shape[2], *self._mixed.shape[1:])

    def _padded(self, stack: DeviceArray, reach: int) -> DeviceArray:
        if self._halo:
            return self._halo(stack, reach)
        return self._xp.pad(stack, [(reach, reach), (0, 0), (0, 0)])

    def _mix_rows(self, patterns: DeviceArray) -> DeviceArray:
        if not self._optics.rows:
            return patterns
        taps = self._row_taps[0]
        wide = self._by_slot(self._padded(patterns, taps.shape[1] // 2))
        self._mixed[...] = 0
        for shift in range(taps.shape[1]):
            self._mixed += (taps[:, shift, :, None, None] * wide[shift:][: self._count]).sum(axis=1)
        return self._mixed
