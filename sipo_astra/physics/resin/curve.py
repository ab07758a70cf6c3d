"""The resin's response to dose."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array


@dataclass(frozen=True)
class Resin:
    """Richards' curve, m = alpha + (k - alpha) / (1 + exp(-beta (f - f0)))^(1/gamma)."""

    alpha: float = 0.0
    k: float = 1.0
    beta: float = 10.0
    f0: float = 0.5
    gamma: float = 1.0

    def response(self, dose: ArrayLike) -> Array:
        exponent = -self.beta * (np.asarray(dose, dtype=np.float64) - self.f0)
        return self.alpha + (self.k - self.alpha) * np.exp(-np.logaddexp(0, exponent) / self.gamma)

    def dose(self, response: ArrayLike) -> Array:
        """The inverse curve, for responses strictly between alpha and k."""
        share = (np.asarray(response, dtype=np.float64) - self.alpha) / (self.k - self.alpha)
        return self.f0 - np.log(np.expm1(-self.gamma * np.log(share))) / self.beta

    @property
    def response_range(self) -> tuple[float, float]:
        """The open interval of responses that some positive dose gives."""
        return float(self.response(0.0)), self.k
