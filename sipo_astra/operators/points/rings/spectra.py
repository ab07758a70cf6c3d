"""The patterns' spectrum over the angles, as the rings' tables read it."""

import numpy as np

from ....arrays import Array, DeviceArray
from ....arrays.runs import even_runs
from ....device.base import Backend
from ....device.spectra import EvenViews
from ..mixing import Mixing


class Spectra:
    """(angle * column, layer) patterns become a (harmonic, folded column, layer) spectrum."""

    def __init__(self, backend: Backend, views: EvenViews, layers: int, dtype: type) -> None:
        self._backend, self._dtype, self.views = backend, dtype, views
        self.shape = views.angles // 2 + 1, 2 * views.pairs, layers
        self._fft = backend.folded_fft(views, dtype)
        self._tasks = even_runs(views.pairs, backend.workers)

    def analyse(self, patterns: DeviceArray, spectrum: DeviceArray) -> None:
        """It spoils the patterns."""
        patterns = patterns.reshape(self.views.angles, self.views.columns, -1)
        self._backend.each(lambda pairs: self._fft.analyse(patterns, spectrum, pairs), self._tasks)

    def synthesise(self, spectra: DeviceArray, out: DeviceArray) -> None:
        """Twice the transpose, of the sum of this stack of spectra. It spoils them."""
        out = out.reshape(self.views.angles, self.views.columns, -1)
        self._backend.each(lambda pairs: self._fft.synthesise(spectra, out, pairs), self._tasks)


class TermSpectra(Spectra):
    """The terms are many, so the rows are transformed first, and mixed into layers afterwards.

    The spectrum is (harmonic, folded column * term, layer).
    """

    def __init__(self, backend: Backend, views: EvenViews, mix: Array, dtype: type) -> None:
        terms, layers, rows = mix.shape
        super().__init__(backend, views, rows, dtype)
        self._of_rows = backend.xp.zeros(self.shape, np.result_type(dtype, np.complex64))
        self._terms = Mixing(backend, np.kron(mix, np.eye(2)), dtype)  # real and imaginary alike
        self.shape = self.shape[0], self.shape[1] * terms, layers

    def analyse(self, patterns: DeviceArray, spectrum: DeviceArray) -> None:
        super().analyse(patterns, self._of_rows)
        self._terms.to_layers(self._flat(self._of_rows), self._flat(spectrum))

    def synthesise(self, spectra: DeviceArray, out: DeviceArray) -> None:
        def add(harmonics: slice) -> None:
            for other in range(1, len(spectra)):
                spectra[0, harmonics] += spectra[other, harmonics]

        self._backend.each(add, even_runs(self.shape[0], len(spectra)))
        self._terms.to_rows(self._flat(spectra[0]), self._flat(self._of_rows))
        super().synthesise(self._of_rows[None], out)

    def _flat(self, spectrum: DeviceArray) -> DeviceArray:
        return spectrum.view(self._dtype).reshape(self.shape[0] * 2 * self.views.pairs, -1)
