"""A result's print on one printer, in one resin. Lengths are in mm."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...arrays.runs import runs
from ...job.guesses import USUAL_SECONDS
from ...physics.light.pixels import Scenario
from ...printing.played_frames import frames_for_printer
from ...printing.print_volume import PrintGrid
from ...printing.simulation import curing_of
from ...setup.model import build_model
from ...store.result import Result
from .lattice import Cells

_MOST_CELLS, _FINEST = 3_000_000, 0.5  # the second is in voxels
_MARGIN = 6  # voxels about the part


class Causes(NamedTuple):
    """Those for which the print must be simulated anew."""

    offset: float  # along the patterns' columns, beyond what the frames were corrected for
    blur: float
    diffusion: float
    attenuation: float


class Simulator:
    def __init__(self, result: Result) -> None:
        assert result.simulated
        self.model = build_model(result._inputs)
        inputs, patterns, plan = self.model.inputs, result.projections, result.exposure or {}
        frames = frames_for_printer(
            self.model, lambda rows: patterns[:, rows], inputs.placement.white_for(patterns), None
        )
        self._conditions, self._rows = frames.light(
            plan.get("brightness", 1.0), plan.get("turns", inputs.turns)
        )
        self._gel_dose = float(result.simulated["threshold"])
        self._seconds = plan.get("seconds") or inputs.seconds or USUAL_SECONDS
        box = self._conditions.box + _MARGIN * np.c_[[-1, 1]]
        self._grid = PrintGrid.over(box, self.model.domain, _MOST_CELLS, _FINEST)
        self.cells = Cells(
            [axis * inputs.size for axis in self._grid.axes], self._grid.spacing * inputs.size
        )

    @property
    def pixel(self) -> float:
        inputs = self.model.inputs
        return (
            inputs.job.printer.pixel_size
            if inputs.job.printer
            else inputs.optics.beams.pitch * inputs.size
        )

    @property
    def told(self) -> Causes:
        """What the job took for granted."""
        job = self.model.inputs.job
        blur = float(np.mean(job.lens_blur or 0.4 * self.pixel))
        return Causes(0.0, blur, job.diffusion or 0.0, job.attenuation)

    @cached_property
    def design(self) -> Array:
        """The depths of the part as it was sliced."""
        size = self.model.inputs.size
        near = self.model.domain.shape.depth((self.cells.points / size).astype("f"), 2.0)[0]
        return self.cells.depths(near.reshape(self.cells.shape))

    @cached_property
    def _is_resin(self) -> Array:
        endless = replace(self.model.domain, span=(-np.inf, np.inf))
        return endless.holds(self.cells.points / self.model.inputs.size).reshape(self.cells.shape)

    def levels(self, causes: Causes) -> Array:
        """The logarithm of the planned time over the time at which each cell gels."""
        inputs, printers = self.model.inputs, self._conditions.printers
        sharp, blur = printers.scenarios[0], causes.blur / inputs.size
        along = np.sqrt(max(blur**2 + sharp.blur_along**2 - sharp.blur_across**2, 0.01))
        scenario, optics = (
            Scenario(blur, float(along), causes.offset / inputs.size),
            printers.optics,
        )
        if optics.beams.medium and causes.attenuation != inputs.job.attenuation:
            dimming = causes.attenuation * inputs.size
            beams = replace(optics.beams, medium=replace(optics.beams.medium, attenuation=dimming))
            optics = replace(optics, beams=beams, traced=replace(optics.scene, attenuation=dimming))
        oxygen = replace(
            inputs.oxygen, spread=max(causes.diffusion, 1e-7) * self._seconds / inputs.size**2
        )
        printers = replace(printers, optics=optics, scenarios=(scenario,))
        conditions = replace(self._conditions, printers=printers, oxygen=oxygen)
        curing, (x, y, z) = (
            curing_of(conditions, self._rows, self._gel_dose, self.model.host),
            self._grid.axes,
        )
        thick = max(8, int((1 << 21) / (2 * printers.radius) ** 2 / self._grid.spacing))
        slabs = (
            curing.between((z[run][0], z[run][-1])).on(x, y, z[run])[0]
            for run in runs(len(z), thick)
        )
        levels = np.log((np.concatenate(list(slabs)) / self._gel_dose).clip(0.05), dtype="f")
        # Beside an insert the dose is not read well, and the part is taken to hold on to it.
        return np.where(self._is_resin, levels, np.float32(0.5) * np.sign(self.design))
