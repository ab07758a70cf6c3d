"""The doses that the cores of a graded part get in simulation."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.grading import Grading

_MOST_REGIONS = 8  # more responses than this are told in as many bands


class RegionTally:
    def __init__(self, grading: Grading) -> None:
        self._grading, responses = grading, grading.target.responses
        starts = responses
        if len(responses) > _MOST_REGIONS:
            starts = np.linspace(responses[0], responses[-1], _MOST_REGIONS, endpoint=False)
        self._starts = grading.resin.dose(starts) * (1 - 1e-5)
        self._rows: dict[int, list[Array]] = {}

    def add(self, points: Array, doses: Array, weights: Array) -> None:
        """`doses` is (scenario, point), and `weights` the volume that each point stands for."""
        grading = self._grading
        core = grading.into_core(points) >= 0
        wanted = grading.wanted(points[core]) * grading.softest
        doses, weights, regions = doses[:, core], weights[core], np.digitize(wanted, self._starts)
        for region in np.unique(regions).tolist():
            own = regions == region
            within = np.abs(doses[:, own] / wanted[own] - 1) <= grading.tolerance
            ends = wanted[own].min(), wanted[own].max(), doses[:, own].min(), doses[:, own].max()
            self._rows.setdefault(region, []).append(
                np.r_[ends, weights[own].sum(), within @ weights[own]]
            )

    def summary(self) -> list[dict[str, Any]]:
        found, response = [], self._grading.resin.response
        for rows in (np.array(self._rows[region]) for region in sorted(self._rows)):
            wanted, doses = (np.array([rows[:, k].min(), rows[:, k + 1].max()]) for k in (0, 2))
            found.append(
                {
                    "wanted_response": response(wanted).tolist(),
                    "response": response(doses).tolist(),
                    "dose": doses.tolist(),
                    "within_tolerance": float(rows[:, 5:].sum(axis=0).min() / rows[:, 4].sum()),
                }
            )
        return found
