"""Patterns as harmonics over the angles, with their columns split into even and odd parts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from ..arrays import DeviceArray
from ..arrays.runs import runs


@dataclass(frozen=True)
class EvenViews:
    angles: int
    columns: int
    mirrored: bool = False  # the columns run backwards

    @property
    def pairs(self) -> int:
        """Of columns, from the middle outwards. A middle one pairs with itself."""
        return (self.columns + 1) // 2


class FoldedFft(ABC):
    """(angle, column, layer) patterns become a (harmonic, pair * even or odd, layer) spectrum.

    Each call takes some of the pairs, and may spoil what it is given of them.
    """

    @abstractmethod
    def analyse(self, patterns: DeviceArray, spectrum: DeviceArray, pairs: slice) -> None: ...

    @abstractmethod
    def synthesise(self, spectra: DeviceArray, out: DeviceArray, pairs: slice) -> None:
        """Twice the transpose, of the sum of a stack of spectra."""


class ArrayFoldedFft(FoldedFft):
    def __init__(self, views: EvenViews, xp: ModuleType, fft: Any, cached_values: int) -> None:
        self._views, self._xp, self._fft, self._cached_values = views, xp, fft, cached_values

    def analyse(self, patterns: DeviceArray, spectrum: DeviceArray, pairs: slice) -> None:
        right, left = self._halves(patterns)
        for run in self._runs(pairs, patterns):
            one, other = right[:, run], left[:, run]
            spectrum[:, ::2][:, run] = self._fft.rfft(one + other, axis=0)
            odd = self._fft.rfft(one - other, axis=0)
            self._xp.multiply(odd, 1j, out=spectrum[:, 1::2][:, run])

    def synthesise(self, spectra: DeviceArray, out: DeviceArray, pairs: slice) -> None:
        xp, views, (right, left) = self._xp, self._views, self._halves(out)
        for run in self._runs(pairs, out):
            given = spectra[:, :, 2 * run.start : 2 * run.stop]
            spectrum = given.sum(axis=0) if len(given) > 1 else given[0]
            spectrum[:, 1::2] *= -1j
            # These have no conjugate of their own. cuFFT needs them to be real.
            for harmonic in (0,) if views.angles % 2 else (0, -1):
                spectrum[harmonic] += xp.conjugate(spectrum[harmonic])
            parts = self._fft.irfft(spectrum, views.angles, axis=0, norm="forward")
            xp.subtract(parts[:, ::2], parts[:, 1::2], out=left[:, run])
            xp.add(parts[:, ::2], parts[:, 1::2], out=right[:, run])
            if views.columns % 2 and not run.start:
                right[:, 0] = 2 * parts[:, 0]

    def _runs(self, pairs: slice, patterns: DeviceArray) -> list[slice]:
        most = self._cached_values // (len(patterns) * patterns.shape[2])
        found = runs(pairs.stop - pairs.start, most)
        return [slice(pairs.start + run.start, pairs.start + run.stop) for run in found]

    def _halves(self, patterns: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """The columns from the middle outwards, on each side."""
        patterns, pairs = patterns[:, ::-1] if self._views.mirrored else patterns, self._views.pairs
        return patterns[:, -pairs:], patterns[:, pairs - 1 :: -1]
