"""The rings' operator: an FFT over the angles, a real matrix for each harmonic, and an FFT back."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import starmap

import numpy as np

from ....arrays import Array, DeviceArray, length_of
from ....device.base import Backend, Stack
from ..base import Crop, Patch, Read, Wanted, Write
from .spectra import Spectra
from .tables import Band

_SAMPLE, _POINT = 20, 120  # the time to transform one, and to read one, over that of an entry


@dataclass(frozen=True, eq=False)
class Rings:
    bands: list[Band]
    even_channels: int  # these come first
    first_azimuth: float  # where the light of the first view enters
    _uploaded: dict[Backend, list[Stack]] = field(default_factory=dict)

    @property
    def patches(self) -> list[Patch]:
        return [Patch(band.samples, band.rings) for band in self.bands]

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        starts, spacings, firsts, lasts, samples = np.array(
            [(b.start, b.spacing, b.first_ring, b.rings - 2.001, b.samples) for b in self.bands],
            "f",
        ).T
        radii = np.hypot(x, y)
        patch = np.searchsorted(starts[1:], radii, "right").astype(np.int16)
        ring = (radii / spacings[patch] - firsts[patch]).clip(1, lasts[patch])
        turns = (np.arctan2(y, x) - np.float32(self.first_azimuth)) / np.float32(2 * np.pi)
        return patch, turns * samples[patch].astype(float), ring.astype(float)

    def tables_on(self, backend: Backend) -> list[Stack]:
        if backend not in self._uploaded:
            self._uploaded[backend] = [backend.stack(band.table, band.unit) for band in self.bands]
        return self._uploaded[backend]


class RingOperator:
    """As a `FieldOperator`, for patterns as `harmonics` takes them."""

    def __init__(self, rings: Rings, harmonics: Spectra, backend: Backend, dtype: type) -> None:
        self._rings, self._backend, self._xp = rings, backend, backend.xp
        self._dtype, self._complex = dtype, np.result_type(dtype, np.complex64)
        self._harmonics, self._tables = harmonics, rings.tables_on(backend)
        self._even_channels = rings.even_channels
        self._spectra = [
            self._xp.zeros(harmonics.shape, self._complex) for _ in range(backend.workers)
        ]
        self._cropped: dict[int, tuple[slice, Stack]] = {}

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        backend, xp, spectrum = self._backend, self._xp, self._spectra[0]

        def synthesise(patch: int) -> None:
            band, crop = self._rings.bands[patch], patches[patch]
            table = self._table(patch, crop.inner)
            shape = band.samples // 2 + 1, table.entries.shape[1], length_of(crop.layers)
            harmonics = xp.empty(shape, self._complex)
            harmonics[len(band.table) :] = 0
            given, odd = self._parts(spectrum, crop.layers), self._odd(crop)
            for harmonic_run, source, width, conjugate in self._runs(band, harmonics[0].size):
                out = harmonics[harmonic_run]
                backend.multiply_stack(
                    table[harmonic_run], width, given[source], out.view(self._dtype)
                )
                if conjugate:
                    xp.conjugate(out, out=out)
                out[:, odd] *= 1j
            harmonics[0].view(self._dtype)[:, 1::2] = 0  # cuFFT needs the mean to be real
            read(patch, backend.fft.irfft(harmonics, band.samples, axis=0, norm="forward"))

        self._harmonics.analyse(patterns, spectrum)
        backend.each(synthesise, sorted(patches, key=lambda k: -self._cost(k, patches[k])))

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        backend, xp = self._backend, self._xp
        backend.each(lambda spectrum: spectrum.fill(0), self._spectra)

        def analyse(worker: int, patch: int) -> None:
            band, crop = self._rings.bands[patch], patches[patch]
            table = self._table(patch, crop.inner)
            values = write(patch).reshape(band.samples, table.entries.shape[1], -1)
            harmonics = xp.ascontiguousarray(backend.fft.rfft(values, axis=0)[: len(band.table)])
            harmonics[0] *= 0.5
            sums, odd = self._parts(self._spectra[worker], crop.layers), self._odd(crop)
            for harmonic_run, sink, width, conjugate in self._runs(band, sums[0].size // 2):
                given = harmonics[harmonic_run]
                given[:, odd] *= -1j
                if conjugate:
                    xp.conjugate(given, out=given)
                backend.add_transposed_stack(
                    table[harmonic_run], width, given.view(self._dtype), sums[sink]
                )

        backend.side_by_side(analyse, list(patches), list(starmap(self._cost, patches.items())))
        self._harmonics.synthesise(self._spectra, out)

    def _odd(self, crop: Crop) -> slice:
        return slice(self._even_channels * length_of(crop.inner), None)

    def _table(self, patch: int, rings: slice) -> Stack:
        """For these rings of a band. The last one is kept, for the steps of an epoch."""
        whole, count = self._tables[patch], self._rings.bands[patch].rings
        if length_of(rings) == count:
            return whole
        if patch not in self._cropped or self._cropped[patch][0] != rings:
            table = whole.entries
            chosen = table.reshape(len(table), -1, count, table.shape[2])[:, :, rings]
            chosen = self._xp.ascontiguousarray(chosen).reshape(len(table), -1, table.shape[2])
            self._cropped[patch] = rings, Stack(chosen, whole.unit)
        return self._cropped[patch][1]

    def _cost(self, patch: int, crop: Crop) -> int:
        """Of each channel, in entries of a table that are multiplied."""
        band, lines = self._rings.bands[patch], length_of(crop.inner) * length_of(crop.layers)
        return lines * (int(band.widths.sum()) + _SAMPLE * band.samples) + _POINT * crop.points

    def _parts(self, spectrum: DeviceArray, layers: slice) -> DeviceArray:
        """The real and imaginary parts of these layers, in turns."""
        return spectrum.view(self._dtype)[..., 2 * layers.start : 2 * layers.stop]

    def _runs(self, band: Band, size: int) -> Iterator[tuple[slice, slice, int, bool]]:
        """Runs of harmonics that fit the cache, at `size` values each.

        Each comes with the patterns' harmonics that it aliases, the columns that it reads, and
        whether it takes their conjugates.
        """
        angles, count = self._harmonics.views.angles, len(band.table)
        step, start = max(1, self._backend.cached_values // size), 0
        while start < count:
            first = start % angles
            conjugate = first > angles // 2
            length = min(step, count - start, (angles if conjugate else angles // 2 + 1) - first)
            sink, source = slice(start, start + length), slice(first, first + length)
            if conjugate:
                source = slice(angles - first, angles - first - length, -1)
            yield sink, source, int(band.widths[sink].max()), conjugate
            start += length
