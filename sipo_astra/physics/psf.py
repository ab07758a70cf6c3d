"""The point spread function K, as a sum of chains of small kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from ..arrays import Array
from .kernel import Kernel

_SAMPLED = 0.58  # voxels. The samples of a narrower Gaussian fall short of its variance.


@dataclass(frozen=True, eq=False)
class Psf:
    """A point of dose spreads into the (z, y, x) `kernel`, whose sides are odd and sum is 1."""

    kernel: Array
    terms: tuple[Array, ...] = ()  # separable kernels that add up to it, if such are known

    @classmethod
    def gaussian(cls, sigmas: Sequence[float], sizes: Sequence[int]) -> "Psf":
        """From a standard deviation and a width for z, y and x, in voxels."""
        taps = [
            np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2) if sigma else np.ones(1)
            for sigma, size in zip(sigmas, sizes, strict=True)
        ]
        return cls.measured(np.einsum("i,j,k->ijk", *taps))

    @classmethod
    def of(cls, blur: Kernel, size: int | None = None) -> "Psf":
        """Each of its Gaussians out to 3 sigma, with its whole variance; or cut to this width."""
        terms = [
            share * np.einsum("i,j,k->ijk", *(_taps(s, size) for s in (along, across, across)))
            for share, across, along in zip(blur.shares, blur.across, blur.along, strict=True)
        ]
        sides = np.max([term.shape for term in terms], axis=0)
        padded = [np.pad(term, (sides - term.shape)[:, None] // 2 * [1, 1]) for term in terms]
        return cls(np.sum(padded, axis=0), tuple(terms))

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

    def chains(self, transposed: bool) -> list[list[Array]]:
        """For each term, kernels to correlate with in turn. The first alone reaches along z."""
        kernels = self.terms or (self.kernel,)
        return [_chain(kernel if transposed else kernel[::-1, ::-1, ::-1]) for kernel in kernels]


def _chain(kernel: Array) -> list[Array]:
    total = kernel.sum()
    factors = [kernel.sum(axis=axes, keepdims=True) / total for axes in ((1, 2), (0, 2), (0, 1))]
    if not np.allclose(total * factors[0] * factors[1] * factors[2], kernel, rtol=0, atol=1e-12):
        return [np.ascontiguousarray(kernel)]
    first, *rest = [factor for factor in factors if factor.size > 1] or factors[:1]
    return [total * first, *rest]


def _taps(sigma: float, size: int | None) -> Array:
    reach = size // 2 if size else ceil(3 * sigma)
    if sigma < _SAMPLED:
        taps = np.array([sigma**2 / 2, 1 - sigma**2, sigma**2 / 2])
        return taps if sigma and reach else np.ones(1)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return taps / taps.sum()
