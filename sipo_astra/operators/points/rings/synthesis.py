"""The rings' operator: an FFT over the angles, a real matrix for each harmonic, and an FFT back."""

from dataclasses import dataclass, field, replace
from itertools import starmap

import numpy as np

from ....arrays import Array, DeviceArray, beside
from ....arrays.runs import length_of
from ....device.base import Backend
from ....device.rings import RingTable
from ..base import Crop, Patch, Read, Wanted, Write
from ..splines import polar
from .spectra import Spectra
from .tables import Band

_SAMPLE, _POINT = 20, 120  # the time to transform one, and to read one, over that of an entry


@dataclass(frozen=True, eq=False)
class Rings:
    bands: list[Band]
    even_channels: int  # these come first
    first_azimuth: float  # where the light of the first view enters
    _uploaded: dict[Backend, list[RingTable]] = field(default_factory=dict)

    @property
    def patches(self) -> list[Patch]:
        return [Patch(band.samples, band.rings) for band in self.bands]

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        rows = [(b.start, b.spacing, b.first_ring, b.rings - 2.001, b.samples) for b in self.bands]
        starts, spacings, firsts, lasts, samples = beside(x, np.array(rows, float).T.copy())
        radii, turns = polar(x, y)
        patch = np.searchsorted(starts[1:], radii, "right").astype(np.int16)
        ring = (radii / spacings[patch] - firsts[patch]).clip(1, lasts[patch])
        return patch, (turns - self.first_azimuth / (2 * np.pi)) * samples[patch], ring

    def tables_on(self, backend: Backend, angles: int) -> list[RingTable]:
        """For patterns with so many angles, which are always the same."""
        if backend not in self._uploaded:
            self._uploaded[backend] = [
                backend.ring_table(
                    RingTable(
                        b.table, b.unit, b.widths, self.even_channels * b.rings, b.samples, angles
                    )
                )
                for b in self.bands
            ]
        return self._uploaded[backend]


class RingOperator:
    """As a `FieldOperator`, for patterns as `harmonics` takes them, which it spoils."""

    def __init__(self, rings: Rings, harmonics: Spectra, backend: Backend, dtype: type) -> None:
        self._rings, self._backend, self._xp, self._dtype = rings, backend, backend.xp, dtype
        self._harmonics, self._tables = harmonics, rings.tables_on(backend, harmonics.views.angles)
        self._synthesis = backend.rings(harmonics.shape[1], dtype)
        shape = backend.workers, *harmonics.shape
        self._spectra = backend.aligned(shape, np.result_type(dtype, np.complex64))
        self._cropped: dict[int, tuple[slice, RingTable]] = {}

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        def synthesise(patch: int) -> None:
            crop = patches[patch]
            table, spectrum = self._table(patch, crop.inner), self._spectra[0][..., crop.layers]
            read(patch, self._synthesis.values(table, spectrum))

        self._harmonics.analyse(patterns, self._spectra[0])
        self._backend.each(synthesise, sorted(patches, key=lambda k: -self._cost(k, patches[k])))

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        backend, synthesis = self._backend, self._synthesis
        backend.each(lambda worker: self._spectra[worker].fill(0), range(backend.workers))

        def analyse(worker: int, patch: int) -> None:
            crop = patches[patch]
            table = self._table(patch, crop.inner)
            shape = table.samples, table.entries.shape[1], length_of(crop.layers)
            write(patch, values := synthesis.room(shape, self._dtype))
            synthesis.add_transposed(table, values, self._spectra[worker][..., crop.layers])

        backend.side_by_side(analyse, list(patches), list(starmap(self._cost, patches.items())))
        self._harmonics.synthesise(self._spectra, out)

    def _table(self, patch: int, rings: slice) -> RingTable:
        """For these rings of a band. The last one is kept, for the steps of an epoch."""
        whole, count = self._tables[patch], self._rings.bands[patch].rings
        if length_of(rings) == count:
            return whole
        if patch not in self._cropped or self._cropped[patch][0] != rings:
            table, even = whole.entries, self._rings.even_channels * length_of(rings)
            chosen = table.reshape(len(table), -1, count, table.shape[2])[:, :, rings]
            chosen = self._xp.ascontiguousarray(chosen).reshape(len(table), -1, table.shape[2])
            self._cropped[patch] = rings, replace(whole, entries=chosen, even_rows=even)
        return self._cropped[patch][1]

    def _cost(self, patch: int, crop: Crop) -> int:
        """Of each channel, in entries of a table that are multiplied."""
        band, lines = self._rings.bands[patch], length_of(crop.inner) * length_of(crop.layers)
        return lines * (int(band.widths.sum()) + _SAMPLE * band.samples) + _POINT * crop.points
