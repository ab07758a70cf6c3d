"""Jacobs' working curve: a resin cures to the depth log(dose / critical dose) / attenuation."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .measurements import CureDepths

_FEWEST_DOSES, _WORST_ERROR = 3, 0.5


@dataclass(frozen=True)
class WorkingCurve:
    critical_dose: float  # mJ/cm²
    attenuation: float  # per mm
    errors: tuple[float, float]  # their standard errors

    def depth(self, dose: Array) -> Array:
        return np.log(dose / self.critical_dose) / self.attenuation


def fit_working_curve(name: object, data: CureDepths) -> WorkingCurve:
    cured = (data.depth > 0) & (data.dose > 0)  # a film that did not form says only "too little"
    logs, depth = np.log(data.dose[cured]), data.depth[cured]
    if len(np.unique(logs)) < _FEWEST_DOSES:
        raise InputError(f"{name}: the working curve needs {_FEWEST_DOSES} doses that cured a film")
    (slope, start), covariance = np.polyfit(logs, depth, 1, cov=True)
    if slope <= 0 or np.sqrt(covariance[0, 0]) > _WORST_ERROR * slope:
        raise InputError(f"{name}: the depth does not rise clearly with the dose")
    critical, gradient = np.exp(-start / slope), np.array([start / slope**2, -1 / slope])
    errors = (
        critical * np.sqrt(gradient @ covariance @ gradient),
        covariance[0, 0] ** 0.5 / slope**2,
    )
    return WorkingCurve(float(critical), float(1 / slope), (float(errors[0]), float(errors[1])))
