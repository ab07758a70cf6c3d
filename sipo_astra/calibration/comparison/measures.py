"""How a scanned print differs from its design. Lengths are in mm."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...geometry.topology import counts_of
from .pose import Pose
from .scanned import Scanned
from .simulator import Simulator

_APART = 3  # pixels from the design, beyond which what runs off the cells is a holder
_RIDGE, _LEAST_CELLS = 0.45, 12  # the slope of a depth along a middle; and the cells of a feature
_WIDEST_WALL = 4  # pixels. A thicker one is no feature that could be lost.
_MOST_PLACES = 8
_ALL_ROUND = np.ones((3, 3, 3), bool)


def scanned_levels(simulator: Simulator, scan: Scanned, pose: Pose) -> tuple[Array, float]:
    """On the cells, over 0 in the print; and the volume of any holder, which is left out."""
    cells = simulator.cells
    levels = scan.at(pose.to_scan(cells.points)).reshape(cells.shape) - np.float32(0.5)
    apart = ndimage.label((levels > 0) & (simulator.design < -_APART * simulator.pixel))[0]
    within = ndimage.binary_erosion(
        scan.holds(pose.to_scan(cells.points)).reshape(cells.shape), iterations=2
    )
    holder = np.isin(apart, np.unique(apart[~within])) & (apart > 0)
    if holder.any():  # with its neck, up to the design
        steps = round(_APART * simulator.pixel / cells.spacing) + 1
        holder = ndimage.binary_dilation(
            holder, _ALL_ROUND, steps, (levels > 0) & (simulator.design < 0)
        )
    return np.where(holder, np.float32(-0.5), levels), float(holder.sum() * cells.spacing**3)


@dataclass(frozen=True, eq=False)
class Difference:
    """Between a print and what it should be, as depths on the simulator's cells."""

    simulator: Simulator
    printed: Array
    wanted: Array

    @cached_property
    def _apart(self) -> tuple[Array, Array]:
        """Points on both surfaces, and how far the print lies outside the other there."""
        cells = self.simulator.cells
        on_print, on_wanted = cells.surface(self.printed), cells.surface(self.wanted)
        errors = -cells.read(self.wanted, on_print), cells.read(self.printed, on_wanted)
        return np.vstack([on_print, on_wanted]), np.concatenate(errors)

    def share_beyond(self, distance: float) -> float:
        return float(np.mean(np.abs(self._apart[1]) > distance))

    def figures(self) -> dict[str, Any]:
        (points, errors), printed, wanted = self._apart, self.printed > 0, self.wanted > 0
        return {
            "mean_error_mm": float(np.abs(errors).mean()),
            "worst_error_mm": float(np.abs(errors).max()),
            "worst_place": self._place(points[np.abs(errors).argmax()]),
            "wrong": float(1 - (printed & wanted).sum() / (printed | wanted).sum()),
        }

    def places_beyond(self, distance: float) -> list[dict[str, Any]]:
        """The largest in which the two differ by more."""
        extra, missing = (
            (self.printed > 0) & (self.wanted < -distance),
            (self.wanted > 0) & (self.printed < -distance),
        )
        return [
            {
                "kind": kind,
                "place": self._middle(cells),
                "volume_mm3": len(cells) * self.simulator.cells.spacing**3,
            }
            for kind, where in (("extra", extra), ("missing", missing))
            for cells in _groups(where)[:_MOST_PLACES]
        ]

    def features(self) -> dict[str, Any]:
        """The design's gaps and thin walls, and what became of them."""
        channels = [self._feature(cells, -1) for cells in self._middles(-1, np.inf)]
        walls = [
            self._feature(cells, 1)
            for cells in self._middles(1, _WIDEST_WALL * self.simulator.pixel)
        ]
        counts = (
            counts_of(np.pad(depths > 0, 1))._asdict() for depths in (self.wanted, self.printed)
        )
        return {
            "channels": channels,
            "sealed": [channel for channel in channels if not channel["narrowest_mm"]],
            "lost": [wall for wall in walls if not wall["narrowest_mm"]],
            "shape": dict(zip(("design", "print"), counts, strict=True)),
        }

    def _middles(self, side: int, widest: float) -> list[Array]:
        """Where the depth has a ridge, two surfaces face each other."""
        cells, depths = self.simulator.cells, side * self.wanted
        slopes = cells.slopes(ndimage.gaussian_filter(depths, 0.7))
        is_level = sum(slope**2 for slope in slopes) < _RIDGE**2
        inner = np.pad(np.ones(np.subtract(depths.shape, 6), bool), 3)
        return _groups(is_level & inner & (depths > cells.spacing / 2) & (depths < widest / 2))

    def _feature(self, middle: Array, side: int) -> dict[str, Any]:
        """The print's own middle may lie a little to one side."""
        low = np.maximum(middle.min(axis=0) - 1, 0)
        box = tuple(map(slice, low, middle.max(axis=0) + 2))
        widths = 2 * ndimage.maximum_filter(side * self.printed[box], 3)[tuple((middle - low).T)]
        designed = 2 * ndimage.maximum_filter(side * self.wanted[box], 3)[tuple((middle - low).T)]
        return {
            "place": self._middle(middle[[widths.argmin()]]),
            "designed_mm": float(designed.min()),
            "narrowest_mm": float(max(widths.min(), 0)),
        }

    def _middle(self, cells: Array) -> str:
        nearest = cells[np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin()]
        return self._place(
            self.simulator.cells.first + nearest[::-1] * self.simulator.cells.spacing
        )

    def _place(self, point: Array) -> str:
        inputs = self.simulator.model.inputs
        return inputs.target.position_of(point / inputs.size)


def _groups(where: Array) -> list[Array]:
    """The (z, y, x) cells of each that is no speck, the largest first."""
    labels = ndimage.label(where, _ALL_ROUND)[0][where]
    order = np.argsort(labels, kind="stable")
    groups = np.split(np.argwhere(where)[order], np.flatnonzero(np.diff(labels[order])) + 1)
    return sorted((cells for cells in groups if len(cells) >= _LEAST_CELLS), key=len, reverse=True)
