"""Rows to layers and back, by banded matrices."""

import numpy as np

from ...arrays import Array, DeviceArray, even_runs, runs, span_or_first
from ...backends.base import Backend

_A_PRODUCT, _LEAST_PIXELS = 16, 512
_Block = tuple[slice, slice, DeviceArray, bool]  # to, from, the matrix, and whether it adds


class Mixing:
    """(pixel, row) arrays become (pixel, term * layer) ones. Either may be a transposed view."""

    def __init__(self, backend: Backend, mix: Array, dtype: type) -> None:
        """`mix` is (term, layer, row)."""
        self._backend, self._xp = backend, backend.xp
        self._to_layers: list[_Block] = []
        self._to_rows: list[_Block] = []
        for term, matrix in enumerate(mix.astype(dtype)):
            start = term * len(matrix)
            self._to_layers += self._blocks(matrix, start, 0, False)
            self._to_rows += self._blocks(matrix.T, 0, start, term > 0)

    def to_layers(self, rows: DeviceArray, out: DeviceArray, add: bool = False) -> None:
        self._multiply(rows, self._to_layers, out, add)

    def to_rows(self, layers: DeviceArray, out: DeviceArray, add: bool = False) -> None:
        self._multiply(layers, self._to_rows, out, add)

    def _blocks(self, matrix: Array, to: int, start: int, adds: bool) -> list[_Block]:
        blocks = []
        for own in runs(len(matrix), _A_PRODUCT):
            source = span_or_first(matrix[own].any(axis=0))
            block = self._xp.asarray(np.ascontiguousarray(matrix[own, source].T))
            ends = (to + own.start, to + own.stop), (start + source.start, start + source.stop)
            blocks.append((slice(*ends[0]), slice(*ends[1]), block, adds))
        return blocks

    def _multiply(
        self, given: DeviceArray, blocks: list[_Block], out: DeviceArray, add: bool
    ) -> None:
        def multiply(_: int, pixels: slice) -> None:
            for own, source, matrix, adds in blocks:
                if adds or add:
                    out[pixels, own] += self._xp.matmul(given[pixels, source], matrix)
                else:
                    self._xp.matmul(given[pixels, source], matrix, out=out[pixels, own])

        step = max(_LEAST_PIXELS, self._backend.cached_values // given.shape[1])
        count = -(-len(out) // step // self._backend.workers) * self._backend.workers
        self._backend.side_by_side(multiply, even_runs(len(out), count))
