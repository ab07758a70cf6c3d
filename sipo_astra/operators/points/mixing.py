"""Rows to layers and back, by banded matrices."""

from ...arrays import Array, DeviceArray
from ...arrays.runs import even_runs
from ...device.base import Backend

_LEAST_PIXELS, _CACHES = 512, 4


class Mixing:
    """(pixel, row) arrays become (pixel, term * layer) ones. Either may be a transposed view."""

    def __init__(self, backend: Backend, mix: Array, dtype: type) -> None:
        """`mix` is (term, layer, row)."""
        self._backend, mix = backend, mix.astype(dtype)
        self._layers = [slice(k * mix.shape[1], (k + 1) * mix.shape[1]) for k in range(len(mix))]
        self._to_layers = [backend.banded(matrix.T) for matrix in mix]
        self._to_rows = [backend.banded(matrix) for matrix in mix]

    def to_layers(self, rows: DeviceArray, out: DeviceArray, add: bool = False) -> None:
        def multiply(pixels: slice) -> None:
            for layers, band in zip(self._layers, self._to_layers, strict=True):
                self._backend.multiply_banded(rows[pixels], band, out[pixels, layers], add)

        self._backend.each(multiply, self._parts(rows))

    def to_rows(self, layers: DeviceArray, out: DeviceArray, add: bool = False) -> None:
        def multiply(pixels: slice) -> None:
            for own, band in zip(self._layers, self._to_rows, strict=True):
                adds = add or own.start > 0
                self._backend.multiply_banded(layers[pixels, own], band, out[pixels], adds)

        self._backend.each(multiply, self._parts(layers))

    def _parts(self, given: DeviceArray) -> list[slice]:
        backend = self._backend
        step = max(_LEAST_PIXELS, _CACHES * backend.cached_values // given.shape[1])
        return even_runs(len(given), -(-len(given) // step // backend.workers) * backend.workers)
