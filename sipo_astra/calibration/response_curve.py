"""Fit Richards' curve to measured dose and response."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Array
from ..errors import InputError
from ..physics.resin.curve import Resin

_FEWEST_DOSES = 6  # one more than the curve has parameters
_MOST_RESPONSE, _WORST_MISS = 2.0, 0.2


@dataclass(frozen=True)
class Fit:
    resin: Resin
    dose_unit: float  # the measured dose that the model calls 1
    rms_error: float


def fit_curve(name: object, dose: Array, response: Array) -> Fit:
    """The dose is rescaled so that the curve is half way up at 0.5, like the default one."""
    if len(np.unique(dose)) < _FEWEST_DOSES:
        raise InputError(
            f"{name}: has {len(np.unique(dose))} different doses, and the fit needs {_FEWEST_DOSES}"
        )
    if dose.min() < 0 or not np.isfinite([dose, response]).all():
        raise InputError(f"{name}: expected finite numbers, and doses of 0 or more")
    low, span, top = response.min(), np.ptp(response), dose.max()
    if response.max() > _MOST_RESPONSE or low < -0.2:
        raise InputError(
            f"{name}: a response runs from 0 to about 1, and these from {low:g} to "
            f"{response.max():g}; if they are per cent, or cure depths, say so in the header"
        )
    if not span or np.cov(dose, response)[0, 1] <= 0:
        raise InputError(f"{name}: the response does not rise with the dose")

    def curve(p: Array) -> Resin:
        return Resin(low + span * p[0], low + span * p[1], np.exp(p[2]), p[3], np.exp(p[4]))

    def misses(p: Array) -> Array:
        return np.asarray((curve(p).response(dose / top) - response) / span)

    middle = dose[np.abs(response - low - span / 2).argmin()] / top
    bounds = [-1, 0.5, -2, -3, -3], [0.49, 4, 8, 3, 3]
    starts = [[0, 1, steep, middle, skew] for steep in (2, 3.5) for skew in (-1, 0, 1)]
    best = min(
        (least_squares(misses, start, bounds=bounds) for start in starts), key=lambda fit: fit.cost
    )
    found = curve(best.x)
    unit = 2 * float(found.dose((found.alpha + found.k) / 2))
    # This comes first, since the shape of a curve that misses the data means nothing.
    if (miss := np.sqrt(np.mean(best.fun**2))) > _WORST_MISS:
        raise InputError(f"{name}: the data miss any response curve by {miss:.0%} of their range")
    if unit <= 0:
        raise InputError(
            f"{name}: the data begin above the curve's middle; measure some lower doses"
        )
    if found.k > response.max() + span:
        raise InputError(f"{name}: the response does not level off; measure some higher doses")
    numbers = found.alpha, found.k, found.beta * unit, found.f0 / unit, found.gamma
    return Fit(
        Resin(*map(float, numbers)), float(unit * top), float(span * np.sqrt(np.mean(best.fun**2)))
    )
