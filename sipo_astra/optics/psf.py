"""The point spread function K, as a chain of small kernels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Psf:
    """A point of dose spreads into the (z, y, x) `kernel`, whose sides are odd and sum is 1."""

    kernel: Array

    @classmethod
    def gaussian(cls, sigmas: Sequence[float], sizes: Sequence[int]) -> "Psf":
        """From a standard deviation and a width for z, y and x, in voxels."""
        taps = [
            np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2) if sigma else np.ones(1)
            for sigma, size in zip(sigmas, sizes, strict=True)
        ]
        return cls.measured(np.einsum("i,j,k->ijk", *taps))

    @classmethod
    def measured(cls, kernel: Array) -> "Psf":
        """Normalise, and trim empty borders. An even side has its centre at index side // 2."""
        kernel = np.asarray(kernel, dtype=np.float64)
        kernel = np.pad(kernel, [(0, 1 - side % 2) for side in kernel.shape])
        middle = np.array(kernel.shape) // 2
        reach = np.abs(np.argwhere(kernel) - middle).max(axis=0)
        kernel = kernel[tuple(slice(m - r, m + r + 1) for m, r in zip(middle, reach, strict=True))]
        return cls(kernel / kernel.sum())

    @property
    def reach(self) -> int:
        """How many slices up and down a point spreads."""
        return int(self.kernel.shape[0] // 2)

    @property
    def sigmas(self) -> Array:
        """Its standard deviations along z, y and x."""
        places = np.indices(self.kernel.shape).reshape(3, -1)
        return np.sqrt(np.diag(np.cov(places, aweights=self.kernel.ravel(), bias=True)))

    def passes(self, transposed: bool) -> list[Array]:
        """Kernels to correlate with, one after the other. The first alone reaches along z."""
        kernel = self.kernel if transposed else self.kernel[::-1, ::-1, ::-1]
        factors = [kernel.sum(axis=axes, keepdims=True) for axes in ((1, 2), (0, 2), (0, 1))]
        product = factors[0] * factors[1] * factors[2]
        if np.allclose(product, kernel, rtol=0, atol=1e-12):
            return [factor for factor in factors if factor.size > 1] or [kernel]
        return [np.ascontiguousarray(kernel)]
