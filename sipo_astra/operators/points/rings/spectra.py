"""Patterns as harmonics over the angles, with their columns split into even and odd parts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Array, DeviceArray, even_runs, runs
from ....device.base import Backend
from ..mixing import Mixing


@dataclass(frozen=True)
class EvenViews:
    angles: int
    columns: int
    mirrored: bool = False  # the columns run backwards


class Spectra:
    """(angle * column, layer) patterns become a (harmonic, folded column, layer) spectrum."""

    def __init__(self, backend: Backend, views: EvenViews, layers: int, dtype: type) -> None:
        self._backend, self._xp, self._dtype, self.views = backend, backend.xp, dtype, views
        self._pairs = (views.columns + 1) // 2
        self.shape = views.angles // 2 + 1, 2 * self._pairs, layers
        self._tasks = runs(self._pairs, backend.cached_values // (views.angles * layers))

    def analyse(self, patterns: DeviceArray, spectrum: DeviceArray) -> None:
        xp, fft, (right, left) = self._xp, self._backend.fft, self._halves(patterns)

        def transform(pairs: slice) -> None:
            one, other = right[:, pairs], left[:, pairs]
            spectrum[:, ::2][:, pairs] = fft.rfft(one + other, axis=0)
            xp.multiply(fft.rfft(one - other, axis=0), 1j, out=spectrum[:, 1::2][:, pairs])

        self._backend.each(transform, self._tasks)

    def synthesise(self, spectra: Sequence[DeviceArray], out: DeviceArray) -> None:
        """The transpose, of the sum of these spectra. It spoils them."""
        xp, fft, views, (right, left) = self._xp, self._backend.fft, self.views, self._halves(out)

        def transform(pairs: slice) -> None:
            columns = slice(2 * pairs.start, 2 * pairs.stop)
            spectrum = sum((other[:, columns] for other in spectra[1:]), spectra[0][:, columns])
            spectrum[:, 1::2] *= -1j
            # These have no conjugate of their own. cuFFT needs them to be real.
            for harmonic in (0,) if views.angles % 2 else (0, -1):
                spectrum[harmonic] += xp.conjugate(spectrum[harmonic])
            parts = fft.irfft(spectrum, views.angles, axis=0, norm="forward")
            xp.subtract(parts[:, ::2], parts[:, 1::2], out=left[:, pairs])
            xp.add(parts[:, ::2], parts[:, 1::2], out=right[:, pairs])
            if views.columns % 2 and not pairs.start:
                right[:, 0] = 2 * parts[:, 0]

        self._backend.each(transform, self._tasks)

    def _halves(self, patterns: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """The columns from the middle outwards, on each side."""
        patterns = patterns.reshape(self.views.angles, self.views.columns, -1)
        patterns = patterns[:, ::-1] if self.views.mirrored else patterns
        return patterns[:, -self._pairs :], patterns[:, self._pairs - 1 :: -1]


class TermSpectra(Spectra):
    """The terms are many, so the rows are transformed first, and mixed into layers afterwards.

    The spectrum is (harmonic, folded column * term, layer).
    """

    def __init__(self, backend: Backend, views: EvenViews, mix: Array, dtype: type) -> None:
        terms, layers, rows = mix.shape
        super().__init__(backend, views, rows, dtype)
        self._of_rows = self._xp.zeros(self.shape, np.result_type(dtype, np.complex64))
        self._terms = Mixing(backend, np.kron(mix, np.eye(2)), dtype)  # real and imaginary alike
        self.shape = self.shape[0], self.shape[1] * terms, layers

    def analyse(self, patterns: DeviceArray, spectrum: DeviceArray) -> None:
        super().analyse(patterns, self._of_rows)
        self._terms.to_layers(self._flat(self._of_rows), self._flat(spectrum))

    def synthesise(self, spectra: Sequence[DeviceArray], out: DeviceArray) -> None:
        def add(harmonics: slice) -> None:
            for other in spectra[1:]:
                spectra[0][harmonics] += other[harmonics]

        self._backend.each(add, even_runs(self.shape[0], len(spectra)))
        self._terms.to_rows(self._flat(spectra[0]), self._flat(self._of_rows))
        super().synthesise([self._of_rows], out)

    def _flat(self, spectrum: DeviceArray) -> DeviceArray:
        return spectrum.view(self._dtype).reshape(self.shape[0] * 2 * self._pairs, -1)
