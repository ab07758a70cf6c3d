"""Score patterns that come from outside the solver: written frames, or a peer's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..device.cpu import CpuBackend
from ..operators.optics import Optics
from ..operators.points.choice import true_spacing
from ..setup.conditions import Conditions
from ..voxels.doses import Dosed, doses
from ..voxels.metrics import Extremes, Metrics
from ..voxels.specification import Specification
from .curing import Rows
from .simulated import Simulated
from .simulation import simulate

_FINER = 0.8  # than the job's own field, at most, however small the pixels are


@dataclass(frozen=True, eq=False)
class Shown:
    """(angle, row, u) patterns, with the optics that show them."""

    patterns: Array
    optics: Optics
    white: float | None = None  # the light of a white pixel, where that is brightest

    @property
    def peak(self) -> float:
        return self.white or float(self.patterns.max())

    def doses(self, host: CpuBackend, count: int, scale: float = 1.0) -> Iterator[Dosed]:
        beams, rows = self.optics.beams, self.optics.rows

        def patterns_of(slices: Array) -> Array:
            if rows is None:
                return beams.fold(self.patterns[:, slices]) * scale
            slots = rows.slots[slices].ravel()
            stack = beams.fold(self.patterns[:, slots]) * (scale * (slots >= 0))[:, None, None]
            return stack.reshape(len(slices), *self.optics.ray_shape)

        return doses(self.optics, host, count, patterns_of, np.float64)

    def simulated(
        self, host: CpuBackend, conditions: Conditions, gel_dose: float, scale: float = 1.0
    ) -> Simulated:
        """At the best exposure. `gel_dose` is a guess."""
        conditions, rows = self.within(conditions, scale)
        return simulate(conditions, rows, peak=self.peak * scale, gel_dose=gel_dose, host=host)

    def within(self, conditions: Conditions, scale: float) -> tuple[Conditions, Rows]:
        """The setup with these patterns' own angles and pixels, and their light for it."""
        optics, order = self.optics, np.argsort(self.optics.beams.angles_deg % 360, kind="stable")
        if (np.diff(order) < 0).any():  # rings need the angles in order
            offsets = optics.beams.offsets
            beams = replace(
                optics.beams,
                angles_deg=optics.beams.angles_deg[order] % 360,
                offsets=offsets[order] if len(offsets) > 1 else offsets,
            )
            optics = replace(optics, beams=beams)

        def rows(chosen: slice) -> Array:
            frames = self.patterns[:, chosen]
            light = np.empty(frames.swapaxes(0, 1).shape, np.float32)
            for place, angle in enumerate(order):  # in one pass, since a printer's frames are large
                np.multiply(frames[angle], np.float32(scale), out=light[:, place])
            return light

        least = _FINER * true_spacing(conditions.printers)
        return replace(
            conditions, printers=replace(conditions.printers, optics=optics, least_spacing=least)
        ), rows

    def metrics(
        self, host: CpuBackend, spec: Specification, reference: float | None, scale: float = 1.0
    ) -> Metrics:
        def slabs() -> Iterator[tuple[Array, Array, Array]]:
            for part in self.doses(host, len(spec.regions), scale):
                yield part.dose, spec.target.response(part.slab), spec.regions[part.slab]

        extremes = Extremes(spec.resin)
        for slab in slabs():
            extremes.add(*slab)
        light = (
            self.peak * scale,
            float(self.patterns.mean(dtype=np.float64)) * scale,
        )
        return extremes.metrics(reference, slabs, *light)
