"""The gel dose and the oxygen's diffusion, from when lit plates of several widths appear.

A thin plate draws oxygen from beside it, so it gels later than a thick one. Its middle runs out of
oxygen when its light, spread as `oxygen.py` says, adds up to the oxygen that it began with.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import erf

from ..arrays import Array
from ..errors import InputError
from .measurements import Appearances

_FEWEST_WIDTHS = 3
_LONGEST = 1e4  # over the time of a large volume
_WORST_MISS, _WORST_ERROR = 0.25, 1.0  # shares of a time, and of D


@dataclass(frozen=True)
class OxygenFit:
    gel_dose: float  # mJ/cm²
    diffusion: float  # mm²/s
    polymer_dose: float
    errors: tuple[float, float] = (0.0, 0.0)  # the standard errors of the first two

    def seconds(self, width: float, blur: float, light: float) -> float:
        """At which a plate's middle gels."""
        nodes, weights = np.polynomial.legendre.leggauss(48)
        roots, emptied = (nodes + 1) / 2, self.gel_dose / (1 + self.polymer_dose) / light

        def share(ages: Array) -> Array:
            return erf(width / np.sqrt(8 * (2 * self.diffusion * ages + blur**2) + 1e-30))

        def short(seconds: float) -> float:
            return float(seconds * (weights * roots) @ share(seconds * roots**2) - emptied)

        late = _LONGEST * emptied
        empty = brentq(short, 0, late) if short(late) > 0 else late
        return float(empty + self.polymer_dose * emptied / share(np.zeros(1))[0])

    def times(self, data: Appearances) -> Array:
        return np.array(list(map(self.seconds, data.widths, data.blurs, data.lights)))


def fit_plates(name: object, data: Appearances, polymer_dose: float) -> OxygenFit:
    if len(np.unique(data.widths)) < _FEWEST_WIDTHS:
        raise InputError(
            f"{name}: fill in the intensity and the seconds for {_FEWEST_WIDTHS} widths or more"
        )
    if min(data.widths.min(), data.lights.min(), data.seconds.min()) <= 0:
        raise InputError(f"{name}: expected widths, intensities and seconds above 0")

    def misses(logs: Array) -> Array:
        return np.log(
            OxygenFit(np.exp(logs[0]), np.exp(logs[1]), polymer_dose).times(data) / data.seconds
        )

    start = np.log([(data.seconds * data.lights).min(), 1.5e-4])
    fit = least_squares(misses, start, bounds=(start - 8, start + 8))
    scatter = np.sqrt(2 * fit.cost / (len(data.widths) - 2))
    if scatter > _WORST_MISS:
        raise InputError(
            f"{name}: the times miss any resin's by {scatter:.0%}; thinner plates appear later, so "
            "check that each time stands beside its own width"
        )
    errors = scatter * np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac + 1e-12 * np.eye(2))))
    if errors[1] > _WORST_ERROR or fit.active_mask.any():
        raise InputError(
            f"{name}: the thin plates came no later than the lens's blur explains, so these times "
            "do not show the diffusion; time the thinnest plates too, or dim the lamp"
        )
    (dose, diffusion), errors = np.exp(fit.x).tolist(), (errors * np.exp(fit.x)).tolist()
    return OxygenFit(dose, diffusion, polymer_dose, (errors[0], errors[1]))
