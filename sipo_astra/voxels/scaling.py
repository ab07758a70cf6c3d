"""Post-scaling: the factor that brings a dose's shape nearest to the target, by least squares."""

import numpy as np

from ..arrays import Array
from ..physics.resin.curve import Resin

_FINENESS = 2048  # bins for each factor of e


class ScaleFit:
    """Gel voxels are pooled into narrow bins of got and wanted dose, so memory stays bounded."""

    def __init__(self, resin: Resin) -> None:
        self._resin = resin
        self._cross = self._square = 0.0
        self._keys, self._pools = np.empty(0, np.int64), np.empty((3, 0))

    def add(self, dose: Array, target: Array, weights: Array | None, pool: bool) -> None:
        """The gel's voxels, flat. Only a fit in response needs them pooled."""
        dose, wanted = dose.astype(np.float64), self._resin.dose(target)
        weights = np.ones(len(dose)) if weights is None else weights.astype(np.float64)
        self._cross += float((weights * dose * wanted).sum())
        self._square += float((weights * dose * dose).sum())
        if pool:
            bins = np.rint(np.log(np.maximum([dose, wanted], 1e-9)) * _FINENESS).astype(np.int64)
            self._keys, index = np.unique(
                np.r_[self._keys, (bins[0] << 20) + bins[1]], return_inverse=True
            )
            rows = np.hstack([self._pools, [weights, weights * dose, weights * target]])
            self._pools = np.stack([np.bincount(index, row, len(self._keys)) for row in rows])

    @property
    def has_light(self) -> bool:
        return self._square > 0

    def in_dose(self) -> float:
        return self._cross / self._square

    def in_response(self) -> float:
        from scipy.optimize import minimize_scalar  # slow to import

        weights, dose, target = self._pools[:, self._pools[0] > 0]
        dose, target = dose / weights, target / weights

        def error(scale: float) -> float:
            return float(weights @ (self._resin.response(scale * dose) - target) ** 2)

        # Beyond the least and the greatest exact factor, every voxel errs on the same side.
        exact = self._resin.dose(target) / np.maximum(dose, 1e-9)
        grid = np.geomspace(exact.min() * 0.999, exact.max() * 1.001, 33)
        best = int(np.argmin([error(scale) for scale in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, 32)]
        return float(minimize_scalar(error, bounds=bounds, options={"xatol": 1e-9}).x)
