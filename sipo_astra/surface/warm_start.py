"""What a solve of a similar job starts from."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, on_host
from ..pdhg.saved import Saved
from .program import Points
from .state import Multipliers, SurfaceState


@dataclass
class PlacedMultipliers(Saved):
    """The multipliers of some limits, by their places, since another job has other points."""

    places: Array
    slopes: Array
    values: Array  # (scenario, limit)

    @classmethod
    def of(cls, multipliers: Multipliers, points: Points) -> "PlacedMultipliers":
        kept = multipliers[points.slopes[multipliers.numbers] != 0]
        return on_host(cls(points.places[kept.numbers], points.slopes[kept.numbers], kept.values))

    def on(self, points: Points, numbers: Array, scenarios: int) -> Multipliers:
        """Each goes to the nearest limit of its kind among these `numbers`."""
        from scipy.spatial import KDTree  # slow to import

        def keys(places: Array, slopes: Array) -> Array:
            return np.c_[places, 1e4 * np.sign(slopes)]

        numbers = numbers[points.slopes[numbers] != 0]
        if len(self.values) != scenarios or not (len(numbers) and len(self.slopes)):
            return Multipliers.none(scenarios)
        tree = KDTree(keys(points.places[numbers], points.slopes[numbers]), balanced_tree=False)
        distances, nearest = tree.query(keys(self.places, self.slopes), distance_upper_bound=2)
        found, slots = np.unique(nearest[near := np.isfinite(distances)], return_inverse=True)
        values = [np.bincount(slots, row[near], len(found)) for row in self.values]
        return Multipliers(numbers[found], np.array(values, np.float32))


@dataclass
class WarmStart(Saved):
    fit: PlacedMultipliers
    bound: PlacedMultipliers
    margins: Array  # of the fit, and of the working slab
    weights: Array  # the fit's: that of the margin, and its threshold
    heights: Array  # of the working slab's ends, from the grid's centre

    @classmethod
    def of(cls, state: SurfaceState, points: Points) -> "WarmStart":
        fit, slab = state.fit, state.working_slab
        return cls(
            PlacedMultipliers.of(fit.multipliers, points),
            PlacedMultipliers.of(slab.multipliers, points),
            np.array([fit.margin, slab.margin]),
            np.array([fit.margin_weight, fit.threshold]),
            np.array([slab.start, slab.stop]) - len(fit.ages) / 2,
        )

    def scaled(self, by: float) -> "WarmStart":
        fit, bound = (replace(old, places=old.places * by) for old in (self.fit, self.bound))
        return replace(self, fit=fit, bound=bound, heights=self.heights * by)
