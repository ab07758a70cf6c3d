"""A blur in the resin, as a sum of Gaussians that are round in the plane. Lengths are in voxels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array

_MOST_GAUSSIANS = 5
_FIT_ERROR = 1e-3  # of a wave's amplitude
_TERM_ERROR = 4e-3
_PIXEL = 0.42  # the sigma of a pixel's light, which damps the waves that a fit need not follow
_FADED = 2.6  # a Gaussian's transfer has all but faded at this over its sigma


@dataclass(frozen=True)
class Kernel:
    """The narrowest Gaussian comes first. The default is no blur."""

    shares: tuple[float, ...] = (1.0,)
    across: tuple[float, ...] = (0.0,)  # sigmas in the plane
    along: tuple[float, ...] = (0.0,)  # and along z
    most_terms: int | None = None  # see `terms`; any others are left to the caller

    @classmethod
    def round(cls, transfer: Callable[[Array], Array]) -> "Kernel":
        """For a blur that is the same in all directions, from its transfer function."""
        k = np.geomspace(0.01, 6, 120)
        shares, sigmas = _fitted(k[None], transfer(k))
        return cls(shares, sigmas[0], sigmas[0])

    @classmethod
    def measured(cls, psf: Array) -> tuple["Kernel", float]:
        """For a (z, y, x) array of odd sides that sums to 1. Also gives its worst miss."""
        steps = np.pi * np.linspace(0, 1, 17) ** 2
        turns = np.arange(12) * np.pi / 6
        z, y, x = (np.arange(side) - side // 2 for side in psf.shape)
        ky, kx = (np.outer(steps, wave(turns)).reshape(-1, 1) for wave in (np.sin, np.cos))
        planes = ((np.exp(1j * ky * y) @ psf) * np.exp(1j * kx * x)).sum(axis=2)
        transfer = (np.exp(1j * steps[:, None] * z) @ planes).reshape(-1, len(turns))
        k = np.stack(np.meshgrid(steps, steps)).reshape(2, -1)
        shares, (across, along) = _fitted(k, transfer.real.mean(axis=1))
        kernel = cls(shares, across, along if len(z) > 1 else (0.0,) * len(shares))
        misses = np.abs(transfer - kernel.transfer(*k)[:, None]).max(axis=1)
        return kernel, float((misses * _damping(k)).max())

    def transfer(self, across: Array, along: Array) -> Array:
        """At these wave numbers, in radians a voxel."""
        return self.shares @ (_waves(self.across, across) * _waves(self.along, along))

    def in_plane(self) -> "Kernel":
        """As it acts on a long extrusion."""
        return Kernel(self.shares, self.across, (0.0,) * len(self.shares))

    def finest(self, blur: float, sigmas: tuple[float, ...]) -> float:
        """The sigma of the Gaussian that passes as fine waves as these do, after another blur."""
        return _finest(self.shares, tuple(np.hypot(sigmas, blur)))

    def edge(self, blur: float, sigmas: tuple[float, ...]) -> float:
        """The sigma of the Gaussian that makes as steep an edge, after another blur."""
        return float(1 / (self.shares / np.maximum(np.hypot(sigmas, blur), 1e-9)).sum())

    def terms(self) -> tuple[Array, Array]:
        """The fewest products of a blur in the plane and one along z that do the same.

        Each array is (term, Gaussian): the weights of the Gaussians in that blur.
        """
        if len(self.shares) == 1:
            return np.ones((1, 1)), np.ones((1, 1))
        k, shares = np.geomspace(0.01, 6, 60), np.array(self.shares)
        plane, height = (_waves(s, k) * _damping(k[None]) for s in (self.across, self.along))
        whole = (plane.T * shares) @ height
        left, sizes, right = np.linalg.svd(whole)
        for count in range(1, len(shares) + 1):
            if (
                np.abs((left[:, :count] * sizes[:count]) @ right[:count] - whole).max()
                < _TERM_ERROR
            ):
                break
        across = right[:count] @ height.T * shares / np.sqrt(sizes[:count, None])
        along = left[:, :count].T @ plane.T * shares / np.sqrt(sizes[:count, None])
        across /= across.sum(axis=1) @ along.sum(axis=1)
        return across[: self.most_terms], along[: self.most_terms]


def _waves(sigmas: tuple[float, ...], k: Array) -> Array:
    """(Gaussian, wave number)."""
    return np.exp(-0.5 * np.outer(sigmas, k) ** 2)


def _damping(k: Array) -> Array:
    return np.exp(-0.5 * _PIXEL**2 * (k * k).sum(axis=0))


@lru_cache(maxsize=256)
def _finest(shares: tuple[float, ...], sigmas: tuple[float, ...]) -> float:
    if min(sigmas) == max(sigmas):
        return float(sigmas[0])
    trials = np.geomspace(max(min(sigmas), 1e-3), max(sigmas), 200)
    passed = shares @ _waves(sigmas, _FADED / trials)
    return float(np.interp(np.exp(-0.5 * _FADED**2), passed, trials))


def _fitted(k: Array, wanted: Array) -> tuple[tuple[float, ...], list[tuple[float, ...]]]:
    """Shares, and sigmas for each axis of the (axis, wave) `k`, by least squares."""
    from scipy.optimize import least_squares  # slow to import

    weights, size = _damping(k), np.sqrt((k * k).sum(axis=0))
    widest = 1.2 / size[wanted < (1 + wanted.min()) / 2].min(initial=size.max())

    def parts(values: Array) -> tuple[Array, Array]:
        table = values.reshape(1 + len(k), -1)
        return table[0] / table[0].sum(), table[1:]

    def misses(values: Array) -> Array:
        shares, variances = parts(values)
        fit = shares @ np.exp(-0.5 * variances.T @ (k * k))
        return np.append(weights * (fit - wanted), values[: len(shares)].sum() - 1)

    best, least = np.empty(0), np.inf
    for count in range(1, _MOST_GAUSSIANS + 1):
        sigmas = widest * 1.5 * (np.arange(count) + 0.3) / count
        start = np.r_[np.full(count, 1 / count), np.tile(sigmas**2, len(k))]
        fit = least_squares(misses, start, bounds=(0, np.inf), x_scale="jac", max_nfev=200)
        if (error := np.abs(fit.fun).max()) > 0.9 * least:  # one more Gaussian does not pay
            break
        best, least = fit.x, error
        if least < _FIT_ERROR:
            break
    shares, variances = parts(best)
    kept = [index for index in np.argsort(variances[0]) if shares[index] > _FIT_ERROR]
    shares, sigmas = shares[kept] / shares[kept].sum(), np.sqrt(variances[:, kept])
    return tuple(shares.tolist()), [tuple(sigma.tolist()) for sigma in sigmas]
