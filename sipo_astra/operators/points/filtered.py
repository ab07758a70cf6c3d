"""A field whose frames first pass a filter: themselves, plus products of one across and along."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, DeviceArray, length_of, span_of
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


class FilteredField(Field):
    def __init__(self, field: Field, first: FrameFilter) -> None:
        self.field, self.filter = field, first
        self.patches, self.scenarios, self.weights = field.patches, field.scenarios, field.weights
        self.reach = field.reach

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        return self.field.locate(x, y)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        return _Operator(self.field.between(span, backend, dtype), self.filter, backend, dtype)


class _Operator(FieldOperator):
    def __init__(
        self, inner: FieldOperator, first: FrameFilter, backend: Backend, dtype: type
    ) -> None:
        self._inner, self._xp, self.heights = inner, backend.xp, inner.heights
        used = np.asarray(first.along[:, inner.rows].any(axis=(0, 1)))
        used[inner.rows] = True
        self.rows = span_of(used)
        self._own = slice(inner.rows.start - self.rows.start, inner.rows.stop - self.rows.start)
        self._terms = [
            (
                Mixing(backend, along[None, inner.rows, self.rows], dtype),
                Mixing(backend, across[None], dtype),
            )
            for along, across in zip(first.along, first.across, strict=True)
        ]

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        frames, columns = patterns[self._own].copy(), patterns.shape[2]
        mixed = self._xp.empty(frames.shape, frames.dtype)
        for along, across in self._terms:
            along.to_layers(by_pixel(patterns), by_pixel(mixed))
            across.to_layers(mixed.reshape(-1, columns), frames.reshape(-1, columns), add=True)
        del mixed
        self._inner.forward(frames, patches, read)

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        shape, columns = (length_of(self._own), *out.shape[1:]), out.shape[2]
        frames, mixed = (self._xp.empty(shape, out.dtype) for _ in range(2))
        self._inner.backward(patches, write, frames)
        out[: self._own.start], out[self._own], out[self._own.stop :] = 0, frames, 0
        for along, across in self._terms:
            across.to_rows(frames.reshape(-1, columns), mixed.reshape(-1, columns))
            along.to_rows(by_pixel(mixed), by_pixel(out), add=True)
