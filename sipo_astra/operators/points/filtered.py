"""A field whose frames first pass a filter: themselves, plus products of one across and along."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, DeviceArray
from ...arrays.runs import length_of, span_of
from ...device.base import Backend
from .base import Field, FieldOperator, Read, Span, Wanted, Write, by_pixel
from .mixing import Mixing


@dataclass(frozen=True, eq=False)
class FrameFilter:
    across: Array  # (term, column out, column in)
    along: Array  # (term, row out, row in)

    def transposed(self, frame: Array) -> Array:
        """Of one (row, column) frame, on the host."""
        return frame + (self.along.transpose(0, 2, 1) @ frame @ self.across).sum(axis=0)

    def rows_for(self, filtered: slice) -> tuple[slice, slice]:
        """The rows that give these filtered ones, and where those lie among them."""
        used = np.asarray(self.along[:, filtered].any(axis=(0, 1)))
        used[filtered] = True
        rows = span_of(used)
        return rows, slice(filtered.start - rows.start, filtered.stop - rows.start)


class FrameMixing:
    """(row, angle, column) patterns, for `rows`, become (pixel, layer) ones."""

    def __init__(self, backend: Backend, mix: Array, rows: slice, dtype: type) -> None:
        """`mix` is (1, layer, row)."""
        self.rows, self._mixing = rows, Mixing(backend, mix, dtype)

    def to_layers(self, patterns: DeviceArray, out: DeviceArray) -> None:
        self._mixing.to_layers(by_pixel(patterns), out)

    def to_rows(self, layers: DeviceArray, out: DeviceArray) -> None:
        self._mixing.to_rows(layers, by_pixel(out))


class FilteredMixing(FrameMixing):
    """Each term's filter along z is part of its mixing, which spares two passes over the frames."""

    def __init__(
        self, backend: Backend, mix: Array, rows: slice, dtype: type, first: FrameFilter
    ) -> None:
        super().__init__(backend, mix, rows, dtype)
        self._xp, (self.rows, self._own) = backend.xp, first.rows_for(rows)
        self._between = self._xp.empty(0, dtype)  # kept: fresh memory costs as much as filling it
        self._terms = [
            (
                Mixing(backend, mix @ along[rows, self.rows], dtype),
                Mixing(backend, across[None], dtype),
            )
            for along, across in zip(first.along, first.across, strict=True)
        ]

    def to_layers(self, patterns: DeviceArray, out: DeviceArray) -> None:
        super().to_layers(patterns[self._own], out)
        between = self._room_like(patterns)
        for along, across in self._terms:
            across.to_layers(_by_column(patterns), _by_column(between))
            along.to_layers(by_pixel(between), out, add=True)

    def to_rows(self, layers: DeviceArray, out: DeviceArray) -> None:
        out[: self._own.start], out[self._own.stop :] = 0, 0
        super().to_rows(layers, out[self._own])
        between = self._room_like(out)
        for along, across in self._terms:
            along.to_rows(layers, by_pixel(between))
            across.to_rows(_by_column(between), _by_column(out), add=True)

    def _room_like(self, patterns: DeviceArray) -> DeviceArray:
        if self._between.shape != patterns.shape:
            self._between = self._xp.empty(patterns.shape, patterns.dtype)
        return self._between


def _by_column(patterns: DeviceArray) -> DeviceArray:
    return patterns.reshape(-1, patterns.shape[2])


class FilteredField(Field):
    def __init__(self, field: Field, first: FrameFilter) -> None:
        self.field, self.filter = field, first
        self.patches, self.scenarios, self.weights = field.patches, field.scenarios, field.weights
        self.reach = field.reach

    @property
    def quick(self) -> Field:
        quick = self.field.quick
        return self if quick is self.field else FilteredField(quick, self.filter)

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        return self.field.locate(x, y)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        return _Operator(self.field.between(span, backend, dtype), self.filter, backend, dtype)


class _Operator(FieldOperator):
    def __init__(
        self, inner: FieldOperator, first: FrameFilter, backend: Backend, dtype: type
    ) -> None:
        self._inner, self._xp, self.heights = inner, backend.xp, inner.heights
        self.rows, self._own = first.rows_for(inner.rows)
        self._terms = [
            (
                Mixing(backend, along[None, inner.rows, self.rows], dtype),
                Mixing(backend, across[None], dtype),
            )
            for along, across in zip(first.along, first.across, strict=True)
        ]

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        frames = patterns[self._own].copy()
        mixed = self._xp.empty(frames.shape, frames.dtype)
        for along, across in self._terms:
            along.to_layers(by_pixel(patterns), by_pixel(mixed))
            across.to_layers(_by_column(mixed), _by_column(frames), add=True)
        del mixed
        self._inner.forward(frames, patches, read)

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        shape = length_of(self._own), *out.shape[1:]
        frames, mixed = (self._xp.empty(shape, out.dtype) for _ in range(2))
        self._inner.backward(patches, write, frames)
        out[: self._own.start], out[self._own], out[self._own.stop :] = 0, frames, 0
        for along, across in self._terms:
            across.to_rows(_by_column(frames), _by_column(mixed))
            along.to_rows(by_pixel(mixed), by_pixel(out), add=True)
