"""The ring field: an FFT over the angles, a real matrix for each harmonic, and an FFT back."""

from collections.abc import Callable, Iterator
from math import ceil

import numpy as np

from ....arrays import Array, DeviceArray, even_runs, length_of
from ....backends.base import Backend
from ...real_optics import RealOptics
from .. import splines
from ..base import Crop, Field, FieldOperator, Patch, Wanted
from ..heights import Heights
from .spectra import Spectra, TermSpectra
from .tables import Band, make_rings


class RingField(Field):
    def __init__(self, real: RealOptics, spacing: float, threads: int = 1) -> None:
        self.rings, beams = make_rings(real, spacing, threads), real.optics.beams
        self.beams, self.terms = beams, self.rings.terms
        self.patches = [Patch(band.samples, band.rings) for band in self.rings.bands]
        self.blurs_along = [channel.blur_along for channel in self.rings.channels]
        self.scenarios, self.weights = self.rings.scenarios, splines.b_spline()
        self._first_azimuth = np.radians(
            beams.angles_deg[0] + (270 if beams.light_reversed else 90)
        )
        self._tables: dict[tuple[Backend, type], list[DeviceArray]] = {}

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        firsts = np.array([band.first_ring for band in self.rings.bands])
        samples = np.array([band.samples for band in self.rings.bands])
        ring = np.hypot(x, y) / np.float32(self.rings.spacing)
        sizes = [band.rings - 3 for band in self.rings.bands]
        ring = np.minimum(ring, sum(sizes) - 1e-3)
        patch = np.repeat(np.arange(len(sizes), dtype=np.int16), sizes)[ring.astype(np.int32)]
        turns = (np.arctan2(y, x) - np.float32(self._first_azimuth)) / np.float32(2 * np.pi)
        return patch, turns * samples[patch], ring - firsts[patch]

    def on(self, backend: Backend, dtype: type, heights: Heights) -> FieldOperator:
        if (backend, dtype) not in self._tables:
            tables = [backend.xp.asarray(band.table) for band in self.rings.bands]
            self._tables[backend, dtype] = tables
        kind = TermSpectra if self.terms.count > 1 else Spectra
        spectra = kind(backend, self.beams, heights.mix, dtype)
        return _RingOperator(self, backend, dtype, spectra, self._tables[backend, dtype])


class _RingOperator(FieldOperator):
    def __init__(
        self,
        field: RingField,
        backend: Backend,
        dtype: type,
        harmonics: Spectra,
        tables: list[DeviceArray],
    ) -> None:
        self._field, self._backend, self._xp, self._tables = field, backend, backend.xp, tables
        self._real, self._complex = dtype, np.result_type(dtype, np.complex64)
        self._harmonics, self._shape = harmonics, harmonics.shape
        self._even_channels = sum(not channel.odd for channel in field.rings.channels)
        self._spectra = [self._xp.zeros(self._shape, self._complex) for _ in range(backend.workers)]
        self._cropped: dict[int, tuple[slice, DeviceArray]] = {}

    def forward(
        self,
        patterns: DeviceArray,
        patches: Wanted,
        read: Callable[[int, DeviceArray], None],
    ) -> None:
        xp, fft, spectrum = self._xp, self._backend.fft, self._spectra[0]

        def synthesise(_: int, patch: int) -> None:
            band, crop = self._field.rings.bands[patch], patches[patch]
            table = self._table(patch, crop.inner)
            shape = band.samples // 2 + 1, table.shape[1], length_of(crop.levels)
            harmonics = xp.empty(shape, self._complex)
            harmonics[len(table) :] = 0
            given, odd = self._parts(spectrum, crop.levels), self._odd(crop)
            for own, source, width, conjugate in self._runs(band, harmonics[0].size):
                out = harmonics[own]
                self._multiply(table[own, :, :width], given[source, :width], out.view(self._real))
                if conjugate:
                    xp.conjugate(out, out=out)
                out[:, odd] *= 1j
            read(patch, fft.irfft(harmonics, band.samples, axis=0, norm="forward"))

        self._harmonics.analyse(patterns, spectrum)
        self._backend.side_by_side(synthesise, self._largest_first(patches))

    def backward(
        self, patches: Wanted, write: Callable[[int], DeviceArray], out: DeviceArray
    ) -> None:
        xp, fft = self._xp, self._backend.fft
        self._backend.side_by_side(lambda _, spectrum: spectrum.fill(0), self._spectra)

        def analyse(worker: int, patch: int) -> None:
            band, crop = self._field.rings.bands[patch], patches[patch]
            table = self._table(patch, crop.inner)
            values = write(patch).reshape(band.samples, table.shape[1], -1)
            harmonics = xp.ascontiguousarray(fft.rfft(values, axis=0)[: len(table)])
            harmonics[0] *= 0.5
            sums, odd = self._parts(self._spectra[worker], crop.levels), self._odd(crop)
            for own, sink, width, conjugate in self._runs(band, sums[0].size // 2):
                given = harmonics[own]
                given[:, odd] *= -1j
                if conjugate:
                    xp.conjugate(given, out=given)
                matrices = table[own, :, :width].transpose(0, 2, 1)
                sums[sink, :width] += xp.matmul(matrices, given.view(self._real))

        self._backend.side_by_side(analyse, self._largest_first(patches))
        self._harmonics.synthesise(self._spectra, out)

    def _multiply(self, matrices: DeviceArray, given: DeviceArray, out: DeviceArray) -> None:
        width = matrices.shape[2]
        first, *rest = even_runs(width, ceil(width / self._backend.longest_product))
        self._xp.matmul(matrices[..., first], given[:, first], out=out)
        for own in rest:
            out += self._xp.matmul(matrices[..., own], given[:, own])

    def _odd(self, crop: Crop) -> slice:
        return slice(self._even_channels * length_of(crop.inner), None)

    def _table(self, patch: int, rings: slice) -> DeviceArray:
        """For these rings of a band. The last one is kept, for the steps of an epoch."""
        table, count = self._tables[patch], self._field.rings.bands[patch].rings
        if length_of(rings) == count:
            return table
        if patch not in self._cropped or self._cropped[patch][0] != rings:
            own = table.reshape(len(table), -1, count, table.shape[2])[:, :, rings]
            own = self._xp.ascontiguousarray(own).reshape(len(table), -1, table.shape[2])
            self._cropped[patch] = rings, own
        return self._cropped[patch][1]

    def _largest_first(self, patches: Wanted) -> list[int]:
        def samples(patch: int) -> int:
            crop = patches[patch]
            return self._field.patches[patch].outer * length_of(crop.inner) * length_of(crop.levels)

        return sorted(patches, key=samples, reverse=True)

    def _parts(self, spectrum: DeviceArray, levels: slice) -> DeviceArray:
        """The real and imaginary parts of these levels, in turns."""
        return spectrum.view(self._real)[..., 2 * levels.start : 2 * levels.stop]

    def _runs(self, band: Band, size: int) -> Iterator[tuple[slice, slice, int, bool]]:
        """Runs of harmonics that fit the cache, at `size` values each.

        Each comes with the patterns' harmonics that it aliases, the columns that it reads, and
        whether it takes their conjugates.
        """
        angles, count = len(self._field.beams.angles_deg), len(band.table)
        step, start = max(1, self._backend.cached_values // size), 0
        while start < count:
            first = start % angles
            conjugate = first > angles // 2
            length = min(step, count - start, (angles if conjugate else angles // 2 + 1) - first)
            own, source = slice(start, start + length), slice(first, first + length)
            if conjugate:
                source = slice(angles - first, angles - first - length, -1)
            yield own, source, int(band.widths[own].max()), conjugate
            start += length
