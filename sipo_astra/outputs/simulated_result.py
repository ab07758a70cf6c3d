"""The simulated print of a result, from its file."""

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays.grid import box_around
from ..arrays.runs import slabs
from ..printing.curing import Rows
from ..printing.print_volume import (
    VIEW_BYTES,
    VIEW_FINEST,
    VIEW_REACH,
    PrintGrid,
    PrintVolume,
    print_volume,
)
from ..printing.simulation import curing_of, simulate
from ..setup.frames import rounded_rows
from ..setup.model import build_model
from ..store.result import Result

_FAINTEST = 0.66  # of the threshold: what the longest exposure that is shown cures


class SimulatedResult:
    def __init__(self, result: Result) -> None:
        self.result, self.model = result, build_model(result._inputs)

    @cached_property
    def peak(self) -> float:
        return self.result._inputs.placement.white_for(self.result.projections)

    @cached_property
    def _rows(self) -> Rows:
        patterns, whites = self.result.projections, self.result._inputs.placement.whites
        return rounded_rows(
            lambda rows: patterns[:, rows], self.peak, self.result._job, whites, self.model.host
        )

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The summary's `simulated`. A result from before there was one gets it now."""
        model = self.model
        return self.result.summary.get("simulated") or simulate(
            model.conditions, self._rows, peak=self.peak, gel_dose=model.gel_dose, host=model.host
        ).summary(model.inputs.target)

    def view(self) -> PrintVolume:
        """For a report: the print that was judged, if the result holds that."""
        with self.result._open() as file:
            if "print" in file:
                return PrintVolume.of({name: dataset[:] for name, dataset in file["print"].items()})
        return self.volume(VIEW_BYTES // (len(self.model.conditions.printers.scenarios) + 2))

    def volume(self, most: int) -> PrintVolume:
        """Around the part, and all that comes near to curing."""
        target, threshold, domain = (
            self.model.inputs.target,
            self.figures["threshold"],
            self.model.domain,
        )
        used = [np.zeros(side, bool) for side in target.shape]
        for slab in slabs(target.shape[0], target.values[0].size):
            some = (target.values[slab] > 0) | (
                self.result.read("dose", slab) > _FAINTEST * threshold
            )
            used[0][slab] = some.any(axis=(1, 2))
            used[1] |= some.any(axis=(0, 2))
            used[2] |= some.any(axis=(0, 1))
        box = box_around(used) + np.array([[-1], [1]]) * (domain.tolerance + 1)
        curing = curing_of(self.model.conditions, self._rows, threshold, self.model.host)
        grid = PrintGrid.over(box, domain, most, VIEW_FINEST)
        return print_volume(curing, domain, threshold, grid, VIEW_REACH * domain.tolerance)
