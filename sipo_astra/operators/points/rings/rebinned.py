"""The field of any upright, convex vial, under any views: a sparse map, and then rings."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from ....arrays import Array, DeviceArray
from ....arrays.runs import length_of
from ....device.base import Backend
from ....device.tables import SparseRows
from ....physics.light.scene import Scene
from ...printers import Printers
from .. import splines
from ..base import Field, FieldOperator, Read, Span, Wanted, Write, by_pixel
from ..heights import Heights, Terms, heights_for
from ..mixing import Mixing
from .field import stages
from .rebinning import rebinning_for
from .synthesis import RingOperator, Rings
from .tables import make_bands

_Map = tuple[SparseRows, SparseRows]  # a matrix and its transpose


class RebinnedField(Field):
    """Each scenario is a channel, and they all take the same tables in turn."""

    def __init__(
        self,
        printers: Printers,
        scene: Scene,
        spacing: float,
        threads: int = 1,
        device: Backend | None = None,
    ) -> None:
        self.printers, self.rebinning = printers, rebinning_for(printers, scene, threads)
        bands = make_bands(self.rebinning.fan, printers.radius, spacing, threads, 0.0, device)
        self.rings, self.scenarios = (
            Rings(bands, 1, np.pi / 2),
            np.eye(len(printers.scenarios)),
        )
        self.patches, self.weights = self.rings.patches, splines.b_spline()
        self._uploaded: dict[Backend, list[_Map]] = {}

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        return self.rings.locate(x, y)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        terms = Terms(self.printers.kernel.terms()[1], self.rebinning.depths)
        blurs = [scenario.blur_along for scenario in self.printers.scenarios]
        return _Operator(self, heights_for(self.printers, blurs, span, terms), backend, dtype)

    def maps_on(self, backend: Backend) -> list[_Map]:
        """The lines', and then each scenario's strips'."""

        def upload(matrix: sparse.csr_array) -> SparseRows:
            arrays = (
                matrix.indptr.astype(np.int64),
                np.asarray(matrix.indices, np.int32),
                matrix.data,
            )
            return SparseRows(*map(backend.xp.asarray, arrays))

        if backend not in self._uploaded:
            matrices = self.rebinning.lines, *self.rebinning.strips
            self._uploaded[backend] = [(upload(m), upload(sparse.csr_array(m.T))) for m in matrices]
        return self._uploaded[backend]


class _Operator(FieldOperator):
    def __init__(
        self, field: RebinnedField, heights: Heights, backend: Backend, dtype: type
    ) -> None:
        self.heights, self.rows, self._backend = heights, heights.rows, backend
        rebinning, (_, layers, rows) = field.rebinning, heights.mix.shape
        # Each group's rows count as rows of their own.
        mix = heights.mix.reshape(len(rebinning.fan.weights), rebinning.groups, -1, layers, rows)
        mix = mix.transpose(0, 2, 3, 1, 4).reshape(-1, layers, rebinning.groups * rows)
        first, spectra = stages(mix, rebinning.groups, rebinning.views, backend, dtype)
        self._mixing = Mixing(backend, first, dtype)
        self._rings = RingOperator(field.rings, spectra, backend, dtype)
        self._lines, *self._strips = field.maps_on(backend)
        self._outer = [patch.outer for patch in field.patches]
        counts = rebinning.strips[0].shape[1], *rebinning.lines.shape[::-1]
        self._pixels, self._light, self._views = (
            backend.xp.empty((count, first.shape[1]), dtype) for count in counts
        )

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        backend = self._backend
        values = {k: backend.xp.empty(self._shape(k, patches), patterns.dtype) for k in patches}

        def keep(channel: int, patch: int, doses: DeviceArray) -> None:
            values[patch][:, channel] = doses

        self._mixing.to_layers(by_pixel(patterns), self._pixels)
        for channel, strips in enumerate(self._strips):
            backend.multiply_sparse(strips[0], self._pixels, self._light)
            backend.multiply_sparse(self._lines[0], self._light, self._views)
            self._rings.forward(self._views, patches, partial(keep, channel))
        self._for_each(patches, lambda patch: read(patch, values[patch]))

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        backend = self._backend
        values = {k: backend.xp.empty(self._shape(k, patches), out.dtype) for k in patches}

        def kept(channel: int, patch: int, room: DeviceArray) -> None:
            room[...] = values[patch][:, channel]

        self._for_each(patches, lambda patch: write(patch, values[patch]))
        for channel, strips in enumerate(self._strips):
            self._rings.backward(patches, partial(kept, channel), self._views)
            backend.multiply_sparse(self._lines[1], self._views, self._light)
            backend.multiply_sparse(strips[1], self._light, self._pixels)
            self._mixing.to_rows(self._pixels, by_pixel(out), add=channel > 0)

    def _shape(self, patch: int, patches: Wanted) -> tuple[int, ...]:
        crop = patches[patch]
        return self._outer[patch], len(self._strips), length_of(crop.inner), length_of(crop.layers)

    def _for_each(self, patches: Wanted, work: Callable[[int], None]) -> None:
        self._backend.each(work, sorted(patches, reverse=True))
