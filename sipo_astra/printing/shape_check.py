"""Whether the print has the design's shape: what is lost, loose, fused or sealed, and where.

A shape can change only where the middle of a wall or a gap cures wrongly. So each change is told
with its feature, and specks along the surface are not told at all.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import ceil
from operator import call
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_of, voxel_indices
from ..arrays.runs import runs
from ..geometry.features import clusters
from ..geometry.topology import Counts, counts_of, euler_number, warped
from ..geometry.volume import Target
from ..progress import tracked
from ..surface.sampling import Domain, Sample
from .print_volume import PrintGrid, PrintVolume

_MOST_CELLS, _FINEST = 3_000_000, 0.4
_SMOOTHING, _SPECK = 0.6, 8  # cells; so that a sharp edge does not crumble on the lattice
_FURTHEST_TRIED = 3000
_MOST_LISTED = 40
# From the worst to the best. All but the last two are faults.
FATES = "loose", "lost", "sealed", "fused", "filled", "broken", "changed", "prints"


@dataclass
class Feature:
    """A thin wall or strut, or a narrow gap or channel. Lengths are in voxels."""

    solid: bool
    width: float
    place: Array
    size: int  # in points
    held: bool
    fate: str = "prints"
    loose_share: float = 0.0  # of the part, which comes away if it breaks

    @property
    def is_fault(self) -> bool:
        return self.fate in FATES[:-2]

    def record_fate(self, fate: str, place: Array) -> None:
        if FATES.index(fate) < FATES.index(self.fate):
            self.fate, self.place = fate, place


@dataclass
class ShapeCheck:
    design: Counts
    cavities: list[Array]  # a place in each of the design's
    features: list[Feature]
    min_feature: float
    prints: list[Counts] = field(default_factory=list)  # for each scenario, at each end
    distance: float = 0.0  # from the design to the print, at the best exposure
    furthest: Array = field(default_factory=lambda: np.zeros(3))
    # Where the print with the most changes of shape has them: whether of a wall, and the place.
    changes: list[tuple[bool, Array]] = field(default_factory=list)
    grip: float | None = None  # the share of the part beside an insert that cures

    def summary(self, target: Target) -> dict[str, Any]:
        size = target.voxel_size

        def where(place: Array) -> dict[str, Any]:
            voxel = [int(index[0]) for index in voxel_indices(target.shape, place[None])]
            return {"voxel": voxel, "place": target.position(tuple(voxel))}

        def row(feature: Feature) -> dict[str, Any]:
            return {
                "kind": "wall" if feature.solid else "gap",
                "fate": feature.fate,
                "held": bool(feature.held),
                "loose_share": feature.loose_share,
                "width_mm": size and feature.width * size,
                "width_voxels": feature.width,
                **where(feature.place),
            }

        ranked = sorted(
            self.features, key=lambda feature: (FATES.index(feature.fate), -feature.size)
        )
        faults = [f for f in ranked if f.is_fault]
        small = [f for f in ranked if not f.held and f.width < self.min_feature]
        worst = max(self.prints, key=lambda counts: np.abs(np.subtract(counts, self.design)).sum())
        feature = self.min_feature if self.min_feature < np.inf else None
        return {
            "design": self.design._asdict(),
            "print": worst._asdict(),
            "changes": [
                {"kind": "hole" if solid else "bridge", **where(place)}
                for solid, place in self.changes[:_MOST_LISTED]
            ],
            "fault_count": len(faults),
            "faults": [row(fault) for fault in faults[:_MOST_LISTED]],
            "small_feature_count": len(small),
            "small_features": [row(feature) for feature in small[:_MOST_LISTED]],
            "min_feature_mm": feature and size and feature * size,
            "min_feature_voxels": feature,
            "has_insert": target.insert is not None,
            "insert_grip": self.grip,
            "cavities": [where(place) for place in self.cavities[:_MOST_LISTED]],
        }


def grid_around(places: Array, domain: Domain) -> PrintGrid:
    """That on which the shapes are compared."""
    box = box_of(places)
    box += (domain.tolerance + 1.5) * np.c_[[-1, 1]]
    return PrintGrid.over(box, domain, _MOST_CELLS, _FINEST)


def check_shape(
    volume: PrintVolume, domain: Domain, middles: Sample, doses: Array, ends: Array
) -> ShapeCheck:
    """`doses` are the middles', and `ends` the thresholds of the shortest and longest exposure.

    Both are over the threshold of the best one, as the volume's doses are.
    """
    held = domain.is_wide(np.abs(middles.depths))
    if ends[0] > ends[1]:  # the window covers all such middles, but for the ends of tapers
        thresholds = np.where(middles.depths > 0, ends[0], ends[1])
        held &= ~_cures_wrongly(middles, doses, thresholds).any(axis=0)
    comparison, works = _Comparison(volume, domain, middles, held), list[Callable[[], _Findings]]()
    for scenario in zip(volume.doses, doses, strict=True):
        works.append(partial(comparison.measure, *scenario))
        works += [
            partial(comparison.compare, *scenario, end) for end in dict.fromkeys(ends.tolist())
        ]
    for run in tracked("comparing the shapes", runs(len(works), 2 * domain.host.workers)):
        for findings in domain.host.each(call, works[run]):
            findings.add_to(comparison.check)
    comparison.check.grip = _grip(volume, domain, float(ends[0]))
    return comparison.check


@dataclass
class _Findings:
    """Those of one print. Features go by their numbers."""

    counts: Counts | None = None
    fates: list[tuple[int, str, Array]] = field(default_factory=list)
    loose_shares: list[tuple[int, float]] = field(default_factory=list)
    changes: list[tuple[bool, Array]] = field(default_factory=list)
    distance: float = 0.0
    furthest: Array = field(default_factory=lambda: np.zeros(3))

    def add_to(self, check: ShapeCheck) -> None:
        check.prints += [self.counts] if self.counts else []
        check.changes = max(check.changes, self.changes, key=len)
        for number, fate, place in self.fates:
            check.features[number].record_fate(fate, place)
        for number, share in self.loose_shares:
            check.features[number].loose_share = max(check.features[number].loose_share, share)
        if self.distance > check.distance:
            check.distance, check.furthest = self.distance, self.furthest


def _grip(volume: PrintVolume, domain: Domain, threshold: float) -> float | None:
    """In the nearest layer of resin whose dose is read well, on the worst scenario."""
    from scipy import ndimage

    if not volume.inserts.any():
        return None
    near = ndimage.binary_dilation(volume.inserts, iterations=ceil(2 / volume.spacing))
    cells = np.argwhere(near & (volume.depths > 0))
    places = np.stack(
        [axis[index] for axis, index in zip(volume.axes, cells.T[::-1], strict=True)], 1
    )
    cells = cells[domain.holds(places * [1, 1, not domain.flat])]
    cured = volume.doses[(slice(None), *cells.T)] >= threshold
    return float(cured.mean(axis=1).min()) if len(cells) else None


class _Comparison:
    def __init__(self, volume: PrintVolume, domain: Domain, middles: Sample, held: Array) -> None:
        from scipy import ndimage  # slow to import

        self._volume, self._domain, self._middles = volume, domain, middles
        self._inner = np.pad(np.ones(np.subtract(volume.depths.shape, 2), bool), 1)
        design = (ndimage.gaussian_filter(self._widened(), _SMOOTHING) > 0) & self._inner
        self._design = design = ~_without_specks(~_without_specks(design, 3), 1)
        bodies, body_count = ndimage.label(design, np.ones((3, 3, 3)))
        self._core = volume.depths >= 0.99 * domain.core_depth
        self._with_core = np.isin(bodies, np.unique(bodies[self._core])) & design
        spaces, count = ndimage.label(~design)
        self._spaces, self._surface = spaces, _crossings(volume.depths, 0.0)
        deepest = (
            ndimage.minimum_position(volume.depths, spaces, range(2, count + 1))
            if count > 1
            else []
        )
        features, self._feature_of = _features(middles, held, domain)
        cavities = [self._places(np.array(cell)) for cell in deepest]
        self.check = ShapeCheck(
            counts_of(design, body_count), cavities, features, domain.min_feature
        )

    def _widened(self) -> Array:
        """The design's depths, with the features that would fall between the cells made wider."""
        from scipy import ndimage

        volume, middles = self._volume, self._middles
        depths, fine = volume.depths.copy(), np.abs(middles.depths) < volume.spacing
        cells = np.rint((middles.points - [axis[0] for axis in volume.axes]) / volume.spacing)
        cells = cells[:, ::-1].astype(np.intp)
        fine &= ((cells >= 0) & (cells < depths.shape)).all(axis=1)
        for side in np.unique(np.sign(middles.depths[fine])):
            near = np.zeros(depths.shape, bool)
            near[tuple(cells[fine & (side * middles.depths > 0)].T)] = True
            near = ndimage.maximum_filter(near, 2 * ceil(1 / volume.spacing) + 1)
            depths += near * np.float32(side * min(volume.spacing, 0.5))
        return depths

    def measure(self, dose: Array, at_middles: Array) -> _Findings:
        """The design's surface is furthest from the print's where its dose is furthest off."""
        from scipy import ndimage

        cells = self._surface
        if self._domain.flat:
            cells = cells[cells[:, 0] == len(dose) // 2]
        order = np.argsort(ndimage.map_coordinates(dose, cells.T, order=1))
        points = self._places(cells[np.r_[order[:_FURTHEST_TRIED], order[-_FURTHEST_TRIED:]]])
        points = points[self._domain.holds(points)]
        points = np.vstack([points, self._middles.points[self._wrong(at_middles, 1.0)]])
        distances = self._distances(points, dose, 1.0)
        if not len(points):
            return _Findings()
        return _Findings(distance=float(distances.max()), furthest=points[distances.argmax()])

    def compare(self, dose: Array, at_middles: Array, threshold: float) -> _Findings:
        wrong, found = self._wrong(at_middles, threshold), _Findings(self.check.design)
        if not len(wrong):
            return found
        points, owners = self._middles.points[wrong], self._feature_of[wrong]
        distances = self._distances(points, dose, threshold)
        far = self._domain.tolerance + self._volume.spacing / 2
        order = np.argsort(-distances)
        for first in order[np.unique(owners[order], return_index=True)[1]]:
            gone = "lost" if self.check.features[owners[first]].solid else "filled"
            fate = gone if distances[first] > far else "changed"
            found.fates.append((owners[first], fate, points[first]))
        self._add_changes((dose >= threshold) & self._inner, wrong, found)
        return found

    def _add_changes(self, cured: Array, wrong: Array, found: _Findings) -> None:
        """Blame each change of topology on the nearest middle that cures wrongly."""
        from scipy import ndimage
        from scipy.spatial import KDTree

        solid, faults = warped(self._design, cured, self._volume.depths), []
        near = 1.5 * max(self._domain.step, self._volume.spacing)
        for is_wall in (True, False):
            at_fault = wrong[(self._middles.depths[wrong] > 0) == is_wall]
            cells = np.transpose(_cells_of((solid != cured) & (solid == is_wall)))
            if not (len(at_fault) and len(cells)):
                continue
            gaps, nearest = KDTree(self._middles.points[at_fault]).query(self._places(cells))
            groups = clusters(cells, 1)
            for group in np.unique(groups[gaps < near]):
                chosen = np.flatnonzero(groups == group)
                middle = at_fault[nearest[chosen[gaps[chosen].argmin()]]]
                faults.append((cells[chosen], middle, _flip(solid, cells[chosen])))
        if not faults:
            return
        bodies, count = ndimage.label(solid, np.ones((3, 3, 3)))
        # A crumb of a thin wall is no piece of the part.
        pieces = set(np.flatnonzero(np.bincount(bodies[self._core]))) - {0}
        at_fault = self._middles[np.array([middle for _, middle, _ in faults])]
        found.changes = list(zip(at_fault.depths > 0, at_fault.points, strict=True))
        volumes = np.bincount(bodies[solid])
        for cells, middle, change in faults:
            number = self._feature_of[middle]
            if self.check.features[number].solid:
                beside = (cells[:, None] + np.argwhere(np.ones((3, 3, 3))) - 1).reshape(-1, 3)
                parted = pieces.intersection(bodies[tuple(beside.T)])
                fate = "loose" if len(parted) > 1 else "broken"
                away = np.sort(volumes[list(parted)])[:-1].sum() / volumes.sum(initial=1)
                found.loose_shares.append((number, float(away)))
            elif self._spaces[tuple(cells[0])] > 1:
                fate = "filled"
            else:
                fate = "sealed" if change > 0 else "fused"
            found.fates.append((number, fate, self._middles.points[middle]))
        crumbs = set(np.flatnonzero(np.bincount(bodies[self._with_core]))) - pieces - {0}
        if crumbs:
            solid[solid] = ~np.isin(bodies[solid], list(crumbs))
        found.counts = counts_of(solid, count - len(crumbs))

    def _wrong(self, doses: Array, threshold: float) -> Array:
        return np.flatnonzero(_cures_wrongly(self._middles, doses, threshold))

    def _distances(self, points: Array, dose: Array, threshold: float) -> Array:
        """To the print's surface."""
        from scipy.spatial import KDTree

        cells = _crossings(dose, threshold)
        if self._domain.flat:
            cells = cells[cells[:, 0] == len(dose) // 2]
        if not len(cells):
            return np.full(len(points), self._domain.radius)
        found = KDTree(self._places(cells), balanced_tree=False, compact_nodes=False).query(points)
        return np.sqrt((found[0] ** 2 - self._volume.spacing**2 / 4).clip(0))  # between its points

    def _places(self, cells: Array) -> Array:
        """From (z, y, x) indices."""
        places = cells[..., ::-1] * self._volume.spacing + [axis[0] for axis in self._volume.axes]
        return (places * [1, 1, not self._domain.flat]).astype(np.float32)


def _cures_wrongly(middles: Sample, doses: Array, threshold: Array | float) -> Array:
    return np.sign(middles.depths) * (doses / threshold - 1) < -1e-5


def _features(middles: Sample, held: Array, domain: Domain) -> tuple[list[Feature], Array]:
    """Also gives each point's."""
    features: list[Feature] = []
    numbers = np.zeros(len(middles.depths), np.intp)
    kinds = (middles.depths > 0) + 2 * held
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        groups = clusters(middles.points[members], 2 * domain.step)
        numbers[members] = groups + len(features)
        for group in np.split(members[np.argsort(groups)], np.bincount(groups).cumsum()[:-1]):
            points, width = middles.points[group], 2 * np.median(np.abs(middles.depths[group]))
            place = points[np.abs(points - points.mean(axis=0)).sum(axis=1).argmin()]
            features.append(Feature(bool(kind & 1), float(width), place, len(group), kind > 1))
    return features, numbers


def _without_specks(solid: Array, connectivity: int) -> Array:
    from scipy import ndimage

    labels = ndimage.label(solid, ndimage.generate_binary_structure(3, connectivity))[0]
    return solid & (np.bincount(labels.ravel()) >= _SPECK)[labels]


def _cells_of(mask: Array) -> tuple[Array, ...]:
    """As `np.nonzero`, which is slow in three dimensions."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)


def _crossings(values: Array, level: float) -> Array:
    """Where the lattice's edges pass this level, as (z, y, x) indices."""
    above, found = values >= level, []
    for step in np.eye(3, dtype=np.intp):
        low = tuple(slice(0, side) for side in values.shape - step)
        high = tuple(slice(start, None) for start in step)
        cells = _cells_of(above[low] != above[high])
        one, other = values[low][cells], values[high][cells]
        found.append(np.transpose(cells) + np.outer((level - one) / (other - one), step))
    return np.vstack(found)


def _flip(solid: Array, cells: Array) -> int:
    """Gives the change of the Euler number."""
    box = tuple(map(slice, cells.min(axis=0) - 1, cells.max(axis=0) + 2))
    before = euler_number(solid[box])
    solid[tuple(cells.T)] ^= True
    return euler_number(solid[box]) - before
