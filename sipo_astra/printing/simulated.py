"""What a simulated print shows, and its summary."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.grid import voxel_indices
from ..arrays.picking import numbers_of
from ..geometry.volume import Target
from ..setup.conditions import part_box
from ..surface.sampling import Domain, Sample
from .curing import Curing
from .print_volume import VIEW_REACH, PrintGrid, PrintVolume, print_volume
from .regions import RegionTally
from .shape_check import ShapeCheck, check_shape, grid_around
from .spot_check import spot_check


@dataclass(frozen=True, eq=False)
class Probed:
    sample: Sample
    doses: Array  # (scenario, point)

    def __getitem__(self, which: Array | slice) -> "Probed":
        which = numbers_of(which)
        return Probed(self.sample[which], self.doses[:, which])

    @classmethod
    def joined(cls, parts: "list[Probed]") -> "Probed":
        doses = np.concatenate([part.doses for part in parts], axis=1)
        return cls(Sample.joined([part.sample for part in parts]), doses)

    @property
    def worst(self) -> Array:
        return np.where(self.sample.depths > 0, self.doses.min(axis=0), self.doses.max(axis=0))


@dataclass(frozen=True, eq=False)
class Simulated:
    """Lengths are in voxels, and doses in the patterns' own unit."""

    curing: Curing
    domain: Domain
    least: Array  # for each scenario: the least dose where the resin must cure
    most: Array  # and the greatest where it must not
    wrong: Array  # (scenario, bin): 1 - IoU at each threshold
    thresholds: Array
    misplaced: Array  # (bin,): the volume that cures wrongly on the worst scenario, over the area
    peak: float
    suspects: Probed  # points that may cure wrongly
    near_limits: Probed  # those of the window's points that come near to deciding it
    middles: Probed  # of thin walls and gaps
    contenders: Probed  # those of the window's points that may decide it as the frames are played
    regions: RegionTally | None
    by_part: Array  # (part, 2): its least and its greatest dose, as above
    grid: PrintGrid  # for its shape. It has its doses, where they would be slow to find again.
    view_grid: PrintGrid  # the same, for a report
    planned: float | None = None  # the threshold that an exposure plan has set
    least_window: float = np.inf  # if one was asked for, an exposure needs no more room than that
    traced: dict[str, Any] | None = None  # what `checked` found

    def checked(self) -> "Simulated":
        """With its worst places traced afresh. Where the rays surely do worse, they count."""
        near = self.near_limits
        if self.traced or self.window <= 1:
            return self
        check = spot_check(self.curing, near.sample.points, near.doses, near.sample.depths > 0)
        if check is None:
            return self
        least, most = check.extremes
        return replace(
            self,
            least=self.least.clip(None, least),
            most=self.most.clip(most),
            traced=check.summary(),
        )

    @property
    def window(self) -> float:
        return float(max(self.least.min(), 0) / max(self.most.max(), 1e-3 * self.threshold))

    @property
    def threshold(self) -> float:
        """The one at which least cures wrongly on the worst scenario, well within the window."""
        return self.planned or float(self.thresholds[self._best])

    @property
    def view(self) -> PrintVolume:
        reach = VIEW_REACH * self.domain.tolerance
        return print_volume(self.curing, self.domain, self.threshold, self.view_grid, reach)

    @property
    def safe_thresholds(self) -> tuple[float, float]:
        """Those well within the window: its middle half."""
        low, high, room = float(self.most.max()), float(self.least.min()), self.least_window**0.5
        quarter = (high - low) / 4
        return min(low + quarter, max(low, 1e-30) * room), max(high - quarter, high / room)

    @property
    def _best(self) -> int:
        if self.planned:
            return int(np.abs(self.thresholds - self.planned).argmin())
        best = self.wrong.max(axis=0).argmin()
        if self.most.max() < self.least.min():
            ends = np.searchsorted(self.thresholds, self.safe_thresholds)
            best = best.clip(*ends.clip(0, len(self.thresholds) - 1))
        return int(best)

    def error_at(self, threshold: float) -> tuple[float, Array]:
        """How far from the surface resin cures wrongly at most, and where."""
        sample = self.suspects.sample
        errors = np.abs(sample.depths) * ((self.suspects.worst >= threshold) != (sample.depths > 0))
        return float(errors.max()), sample.points[errors.argmax()]

    def shape(self, target: Target) -> ShapeCheck:
        """At both ends of the window, or at the best exposure if there is none."""
        ends = (self.least.min(), self.most.max()) if self.window > 1 else (self.threshold,) * 2
        middles, box, grid = self.middles.sample, part_box(target), self.grid
        walls = middles.points[middles.depths > 0]  # one may be so thin that it has no voxel
        if (walls < box[0] - 1).any() or (walls > box[1] + 1).any():
            grid = grid_around(np.vstack([box, walls]), self.domain)
        volume = print_volume(self.curing, self.domain, self.threshold, grid, self.domain.tolerance)
        doses = self.middles.doses / self.threshold
        return check_shape(volume, self.domain, middles, doses, np.divide(ends, self.threshold))

    def summary(self, target: Target, with_shape: bool = True) -> dict[str, Any]:
        if (checked := self.checked()) is not self:
            return checked.summary(target, with_shape)
        size, (error, place) = target.voxel_size, self.error_at(self.threshold)
        within = min(self.error_at(t)[0] for t in self.threshold * np.linspace(0.8, 1.2, 41))
        shape = self.shape(target) if with_shape or self.window > 1 else None
        if shape and shape.distance > error:
            error, place = shape.distance, shape.furthest
        mean = min(error, float(self.misplaced[self._best]))

        def mm(length: float) -> float | None:
            return size and float(length * size)

        scenarios = [
            {
                "lens_blur_mm": mm(scenario.blur_across),
                "axis_offset_mm": mm(scenario.axis_offset),
                "window": float(max(least, 0) / max(most, 1e-3 * self.threshold)),
                "wrong": float(wrong[self._best]),
            }
            for scenario, least, most, wrong in zip(
                self.curing.printers.scenarios, self.least, self.most, self.wrong, strict=True
            )
        ]
        return {
            "window": self.window,
            "wrong": float(self.wrong[:, self._best].max()),
            "time": self.peak / self.threshold,
            "surface_error_mm": mm(error),
            "mean_surface_error_mm": mm(mean),
            "tolerance_mm": mm(self.domain.tolerance),
            "surface_error_voxels": error,
            "mean_surface_error_voxels": mean,
            "tolerance_voxels": self.domain.tolerance,
            "tolerance_met_voxels": within,
            "weakest_place": self._worst_place(target, inside=True),
            "strongest_place": self._worst_place(target, inside=False),
            "worst_voxel": [int(i[0]) for i in voxel_indices(target.shape, place[None])],
            "threshold": self.threshold,
            "core_dose_min": float(self.least.min()),
            "outside_dose_max": float(self.most.max()),
            "scenarios": scenarios,
            "model": type(self.curing).__name__.lower(),
            "spot_check": self.traced,
            "shape": shape and shape.summary(target),
            "regions": self.regions and self.regions.summary(),
            "parts": self._parts(target, shape),
        }

    def _worst_place(self, target: Target, inside: bool) -> str | None:
        side = self.near_limits[(self.near_limits.sample.depths > 0) == inside]
        if not len(side.worst):
            return None
        point = side.sample.points[side.worst.argmin() if inside else side.worst.argmax()]
        is_wall = 0 < self.domain.wall < np.hypot(*point[:2]) + 1
        return f"{target.position_of(point)}{', at the wall' * bool(is_wall)}"

    def _parts(self, target: Target, shape: ShapeCheck | None) -> list[dict[str, Any]]:
        """Each one's verdict. They share one exposure."""
        origin = np.add(target.shift[::-1], (0, 0, target.shape[0] / 2))
        faults = [feature.place for feature in shape.features if feature.is_fault] if shape else []
        owners = self.domain.part_of(np.array(faults)) if faults and target.parts else np.zeros(0)
        return [
            {
                "name": name,
                "centre_mm": ((np.mean(box, axis=0) + origin) * (target.voxel_size or 1)).tolist(),
                "window": float(least / max(most, 1e-3 * self.threshold))
                if least < np.inf
                else 0.0,
                "fault_count": int((owners == number).sum()),
                "prints": bool(most < self.threshold <= least < np.inf and number not in owners),
            }
            for number, ((name, box), (least, most)) in enumerate(
                zip(target.parts, self.by_part, strict=True)
            )
        ]
