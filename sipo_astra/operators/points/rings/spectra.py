"""Patterns as harmonics over the angles, with their columns split into even and odd parts."""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array, DeviceArray, even_runs, runs
from ....backends.base import Backend
from ....physics.light.beams import Beams
from ..mixing import Mixing


class Spectra:
    """(row, angle, column) patterns become a (harmonic, folded column * term, level) spectrum."""

    def __init__(self, backend: Backend, beams: Beams, mix: Array, dtype: type) -> None:
        self._backend, self._xp, self._dtype = backend, backend.xp, dtype
        self._angles, self._columns = len(beams.angles_deg), beams.columns
        self._pairs, self._reversed = (beams.columns + 1) // 2, beams.light_reversed
        self._mixing, self._levels = Mixing(backend, mix, dtype), mix.shape[1]
        self.shape = self._angles // 2 + 1, 2 * self._pairs, self._levels
        self._tasks = runs(self._pairs, backend.cached_values // (self._angles * self._levels))
        # Kept, since fresh memory costs as much as filling it.
        self._mixed = self._xp.empty((self._angles * self._columns, self._levels), dtype)

    def analyse(self, patterns: DeviceArray, spectrum: DeviceArray) -> None:
        xp, fft, levels = self._xp, self._backend.fft, self._mixed
        self._mixing.to_levels(_by_pixel(patterns), levels)
        right, left = self._halves(levels)

        def transform(_: int, pairs: slice) -> None:
            one, other = right[:, pairs], left[:, pairs]
            spectrum[:, ::2][:, pairs] = fft.rfft(one + other, axis=0)
            xp.multiply(fft.rfft(one - other, axis=0), 1j, out=spectrum[:, 1::2][:, pairs])

        self._backend.side_by_side(transform, self._tasks)

    def synthesise(self, spectra: Sequence[DeviceArray], out: DeviceArray) -> None:
        """The transpose, of the sum of these spectra. It spoils them."""
        xp, fft, levels = self._xp, self._backend.fft, self._mixed
        right, left = self._halves(levels)

        def transform(_: int, pairs: slice) -> None:
            own = slice(2 * pairs.start, 2 * pairs.stop)
            spectrum = sum((other[:, own] for other in spectra[1:]), spectra[0][:, own])
            spectrum[:, 1::2] *= -1j
            spectrum[0] *= 2  # these two have no conjugate of their own
            spectrum[-1] *= 2 - self._angles % 2
            parts = fft.irfft(spectrum, self._angles, axis=0, norm="forward")
            xp.subtract(parts[:, ::2], parts[:, 1::2], out=left[:, pairs])
            xp.add(parts[:, ::2], parts[:, 1::2], out=right[:, pairs])
            if self._columns % 2 and not pairs.start:
                right[:, 0] = 2 * parts[:, 0]

        self._backend.side_by_side(transform, self._tasks)
        self._mixing.to_rows(levels, _by_pixel(out))

    def _halves(self, levels: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """The columns from the middle outwards, on each side."""
        levels = levels.reshape(self._angles, self._columns, self._levels)
        levels = levels[:, ::-1] if self._reversed else levels
        return levels[:, -self._pairs :], levels[:, self._pairs - 1 :: -1]


class TermSpectra(Spectra):
    """The terms are many, so the rows are transformed first, and mixed afterwards."""

    def __init__(self, backend: Backend, beams: Beams, mix: Array, dtype: type) -> None:
        terms, levels, rows = mix.shape
        super().__init__(backend, beams, np.eye(rows)[None], dtype)
        self._of_rows = self._xp.zeros(self.shape, np.result_type(dtype, np.complex64))
        self._terms = Mixing(backend, np.kron(mix, np.eye(2)), dtype)  # real and imaginary alike
        self.shape = self.shape[0], self.shape[1] * terms, levels

    def analyse(self, patterns: DeviceArray, spectrum: DeviceArray) -> None:
        super().analyse(patterns, self._of_rows)
        self._terms.to_levels(self._flat(self._of_rows), self._flat(spectrum))

    def synthesise(self, spectra: Sequence[DeviceArray], out: DeviceArray) -> None:
        def add(_: int, harmonics: slice) -> None:
            for other in spectra[1:]:
                spectra[0][harmonics] += other[harmonics]

        self._backend.side_by_side(add, even_runs(self.shape[0], len(spectra)))
        self._terms.to_rows(self._flat(spectra[0]), self._flat(self._of_rows))
        super().synthesise([self._of_rows], out)

    def _flat(self, spectrum: DeviceArray) -> DeviceArray:
        return spectrum.view(self._dtype).reshape(self.shape[0] * 2 * self._pairs, -1)


def _by_pixel(patterns: DeviceArray) -> DeviceArray:
    return patterns.reshape(len(patterns), patterns.shape[1] * patterns.shape[2]).T
