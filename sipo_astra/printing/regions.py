"""The doses that the cores of a graded part get in simulation."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..device.communicator import Communicator
from ..surface.grading import Grading

_MOST_REGIONS = 8  # more responses than this are told in as many bands


class RegionTally:
    def __init__(self, grading: Grading, scenarios: int) -> None:
        self._grading, responses = grading, grading.target.responses
        starts = responses
        if len(responses) > _MOST_REGIONS:
            starts = np.linspace(responses[0], responses[-1], _MOST_REGIONS, endpoint=False)
        self._starts = grading.resin.dose(starts) * (1 - 1e-5)
        self._rows = np.zeros((0, 6 + scenarios))  # each starts with its region

    def add(self, points: Array, doses: Array, weights: Array) -> None:
        """`doses` is (scenario, point), and `weights` the volume that each point stands for."""
        grading = self._grading
        core = grading.into_core(points) >= 0
        wanted = grading.wanted(points[core]) * grading.softest
        doses, weights, regions = doses[:, core], weights[core], np.digitize(wanted, self._starts)
        for region in np.unique(regions).tolist():
            members = regions == region
            within = np.abs(doses[:, members] / wanted[members] - 1) <= grading.tolerance
            ends = (
                wanted[members].min(),
                wanted[members].max(),
                doses[:, members].min(),
                doses[:, members].max(),
            )
            row = np.r_[region, ends, weights[members].sum(), within @ weights[members]]
            self._rows = np.vstack([self._rows, row])

    def join(self, ranks: Communicator) -> None:
        (self._rows,) = ranks.join_all(self._rows)

    def summary(self) -> list[dict[str, Any]]:
        found, response = [], self._grading.resin.response
        for region in np.unique(self._rows[:, 0]):
            rows = self._rows[self._rows[:, 0] == region, 1:]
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
