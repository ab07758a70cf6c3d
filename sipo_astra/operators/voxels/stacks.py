"""Projectors for a stack of slices, in which each slice holds the rows that are nearest to it."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, DeviceArray
from ...device.base import Backend, Projector
from ..optics import Optics
from .lens import LensProjector
from .sampled import SampledProjector
from .shadows import shadows
from .views import views_of

# Gives an array `reach` more slices at each end, from the ranks that hold them.
Halo = Callable[[DeviceArray, int], DeviceArray]


def stack_projector(
    backend: Backend, optics: Optics, slices: Array, dtype: DTypeLike, halo: Halo | None
) -> Projector:
    rays: Projector
    if optics.needs_fields or optics.beams.lens:
        kind = SampledProjector if optics.needs_fields else _through_lens
        rays = _AcrossSlices(partial(kind, backend, optics, dtype=dtype), optics, slices, halo)
    else:
        insert, blocked = optics.insert, None
        if insert is not None:
            blocked = shadows(optics.beams, insert, slices - (len(insert) - 1) / 2)
        rays = backend.projector(views_of(optics.beams), len(slices), blocked)
        rays = _MixedRows(rays, backend, optics, slices, dtype, halo) if optics.rows else rays
    return rays if optics.whites is None else _UnevenLight(rays, backend, optics, slices, dtype)


class _Filtered(Projector):
    """Another projector, behind a linear map of the patterns."""

    _inner: Projector

    @abstractmethod
    def _filtered(self, patterns: DeviceArray) -> DeviceArray: ...

    def backproject(self, patterns: DeviceArray, out: DeviceArray) -> None:
        self._inner.backproject(self._filtered(patterns), out)

    def for_iteration(
        self, patterns: DeviceArray, volume: DeviceArray, watched: DeviceArray
    ) -> Projector:
        quick = copy(self)
        quick._inner = self._inner.for_iteration(self._filtered(patterns), volume, watched)
        return quick

    def close(self) -> None:
        self._inner.close()


class _UnevenLight(_Filtered):
    def __init__(
        self, inner: Projector, backend: Backend, optics: Optics, slices: Array, dtype: DTypeLike
    ) -> None:
        assert optics.whites is not None
        rows = optics.rows.slots[slices] if optics.rows else slices[:, None]
        self._inner = inner
        self._whites = backend.xp.asarray(optics.whites[rows][:, :, None].astype(dtype))
        self._shape = *rows.shape, len(optics.beams.views), optics.beams.columns

    def _filtered(self, patterns: DeviceArray) -> DeviceArray:
        return (patterns.reshape(self._shape) * self._whites).reshape(patterns.shape)

    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        self._inner.project(volume, out)
        by_slot = out.reshape(self._shape)
        by_slot *= self._whites


class _MixedRows(_Filtered):
    def __init__(
        self,
        inner: Projector,
        backend: Backend,
        optics: Optics,
        slices: Array,
        dtype: DTypeLike,
        halo: Halo | None,
    ) -> None:
        assert optics.rows
        xp, reach, taps = backend.xp, optics.rows.reach, optics.rows.taps.astype(dtype)
        padded = np.pad(taps, [(reach, reach), (0, 0), (0, 0)])
        read_by = [padded[slices + shift, -1 - shift] for shift in range(2 * reach + 1)]
        self._reads, self._read_by = xp.asarray(taps[slices]), xp.asarray(np.stack(read_by, axis=1))
        self._mixed = xp.zeros((len(slices), len(optics.beams.views), optics.beams.columns), dtype)
        self._inner, self._reach = inner, reach
        self._halo = halo or (lambda stack, ends: xp.pad(stack, [(ends, ends), (0, 0), (0, 0)]))

    def _filtered(self, patterns: DeviceArray) -> DeviceArray:
        wide, mixed = self._by_slot(self._halo(patterns, self._reach)), self._mixed
        mixed[...] = 0
        for shift in range(2 * self._reach + 1):
            mixed += (self._reads[:, shift, :, None, None] * wide[shift:][: len(mixed)]).sum(axis=1)
        return mixed

    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        self._inner.project(volume, self._mixed)
        slots, wide = self._by_slot(out), self._halo(self._mixed, self._reach)
        slots[...] = 0
        for shift in range(2 * self._reach + 1):
            slots += self._read_by[:, shift, :, None, None] * wide[shift:][: len(out), None]

    def _by_slot(self, patterns: DeviceArray) -> DeviceArray:
        return patterns.reshape(len(patterns), self._reads.shape[2], *self._mixed.shape[1:])


def _through_lens(
    backend: Backend, optics: Optics, lit: Array, lighting: Array, dtype: DTypeLike
) -> Projector:
    rows, beams, insert = optics.rows, optics.beams, optics.insert
    assert rows
    there = [(layer >= 0) & (layer < rows.slices) for layer in (lit, lighting)]
    slots = np.where(there[1][:, None], rows.slots[lighting * there[1]], -1).ravel()
    mix = optics.lens_rows[:, lit * there[0]][:, :, slots] * there[0][:, None] * (slots >= 0)
    blocked = None if insert is None else shadows(beams, insert, rows.heights[slots])
    return LensProjector(backend, beams, optics.depths, mix, stops=blocked, dtype=dtype)


class _AcrossSlices(Projector):
    """Under MPI, a rank takes its neighbours' rows for its dose, and their slices for its rows."""

    def __init__(
        self, between: Callable[..., Projector], optics: Optics, slices: Array, halo: Halo | None
    ) -> None:
        """`between` gives the projector to some slices, from the rows of others."""
        self._reach = optics.row_reach * bool(halo)
        self._halo = halo if halo and self._reach else lambda stack, _: stack
        self._shape = len(optics.beams.views), optics.beams.columns
        if self._reach and len(slices):
            steps = np.arange(1, self._reach + 1)
            wide = np.r_[slices[0] - steps[::-1], slices, slices[-1] + steps]
            self._to_dose, self._to_rows = between(slices, wide), between(wide, slices)
        else:
            self._to_dose = self._to_rows = between(slices, slices)

    def backproject(self, patterns: DeviceArray, out: DeviceArray) -> None:
        wide = self._halo(patterns, self._reach)
        self._to_dose.backproject(
            wide.reshape(wide.size // np.prod(self._shape), *self._shape), out
        )

    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        rows = out.reshape(out.size // np.prod(self._shape), *self._shape)
        self._to_rows.project(self._halo(volume, self._reach), rows)

    def for_iteration(
        self, patterns: DeviceArray, volume: DeviceArray, watched: DeviceArray
    ) -> Projector:
        quick = copy(self)
        quick._to_dose = self._to_dose.for_iteration(patterns, volume, watched)
        return quick
