"""The print, simulated between the voxel centres on each scenario.

Its points are its own, so no solve has seen them. Those that are worst are then searched around.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array, runs, voxel_indices
from ..backends.base import Backend
from ..backends.cpu import CpuBackend
from ..operators.real_optics import RealOptics
from ..physics.resin.oxygen import Oxygen
from ..problem.grading import Grading
from ..problem.sampling import Cells, Domain, Sample
from ..runtime.communicator import Communicator
from ..target.volume import Target
from .curing import Chemistry, Curing, Doses, Linear, Rows, Turns
from .regions import RegionTally
from .shape_check import ShapeCheck, check_shape
from .spot_check import spot_check

_CELLS_A_SLAB = 1 << 20
_SUSPECTS, _NEIGHBOURS, _STENCILS = 1500, 10, 509
_SEARCH_WIDTH = 0.8  # cells
_BINS = 4096
_SETTLED, _MOST_GUESSES = 0.04, 4  # the share by which the best exposure may miss the planned one
_NEAR_LIMITS = 0.04  # of the dose: points this near the worst are kept


@dataclass(frozen=True, eq=False)
class Setup:
    """The printers, the resin and the part: all of a print but its patterns."""

    real: RealOptics
    domain: Domain
    oxygen: Oxygen
    grading: Grading | None
    device: Backend | None = None  # where doses and the chemistry are computed, if not on the host
    ranks: Communicator = field(default_factory=Communicator)  # who shares a simulation's slabs

    def curing(
        self, rows: Rows, gel_dose: float, host: CpuBackend, turns: Turns | None = None
    ) -> Curing:
        model = Chemistry if self.oxygen.spread else Linear
        return model(self.real, rows, self.oxygen, gel_dose, turns, host, self.device or host)


@dataclass(frozen=True, eq=False)
class Probed:
    sample: Sample
    doses: Array  # (scenario, point)

    def __getitem__(self, which: Array | slice) -> "Probed":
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
    regions: RegionTally | None
    by_part: Array  # (part, 2): its least and its greatest dose, as above

    @property
    def window(self) -> float:
        return float(max(self.least.min(), 0) / max(self.most.max(), 1e-3 * self.threshold))

    @property
    def threshold(self) -> float:
        """The one at which least cures wrongly on the worst scenario, well within the window."""
        return float(self.thresholds[self._best])

    @property
    def _best(self) -> int:
        best, low, high = self.wrong.max(axis=0).argmin(), self.most.max(), self.least.min()
        if low < high:
            ends = np.searchsorted(self.thresholds, low + (high - low) * np.array([0.25, 0.75]))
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
        return check_shape(
            self.curing,
            self.domain,
            target,
            middles=self.middles.sample,
            doses=self.middles.doses,
            threshold=self.threshold,
            ends=ends,
        )

    def summary(self, target: Target, with_shape: bool = True) -> dict[str, Any]:
        size, (error, place) = target.voxel_size, self.error_at(self.threshold)
        within = min(self.error_at(t)[0] for t in self.threshold * np.linspace(0.8, 1.2, 41))
        shape = self.shape(target) if with_shape or self.window > 1 else None
        near = self.near_limits
        traced = shape and spot_check(
            self.curing, near.sample.points, near.doses, near.sample.depths > 0
        )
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
                self.curing.real.scenarios, self.least, self.most, self.wrong, strict=True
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
            "worst_voxel": [int(i[0]) for i in voxel_indices(target.shape, place[None])],
            "threshold": self.threshold,
            "core_dose_min": float(self.least.min()),
            "outside_dose_max": float(self.most.max()),
            "scenarios": scenarios,
            "model": type(self.curing).__name__.lower(),
            "spot_check": traced and traced.summary(),
            "shape": shape and shape.summary(target),
            "regions": self.regions and self.regions.summary(),
            "parts": self._parts(target, shape),
        }

    def _parts(self, target: Target, shape: ShapeCheck | None) -> list[dict[str, Any]]:
        """Each one's verdict. They share one exposure."""
        origin = np.add(target.shift[::-1], (0, 0, target.shape[0] / 2))
        faults = [own.place for own in shape.features if own.is_fault] if shape else []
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


def simulate(
    setup: Setup, rows: Rows, *, peak: float, gel_dose: float, host: CpuBackend, seed: int = 0
) -> Simulated:
    """With the lamp set so that the best exposure is the planned one. `gel_dose` is a guess."""
    for _ in range(_MOST_GUESSES):
        found = simulate_curing(setup.curing(rows, gel_dose, host), setup, peak, seed)
        if not setup.oxygen.spread or abs(found.threshold / gel_dose - 1) < _SETTLED:
            break
        gel_dose = found.threshold
    return found


def simulate_curing(curing: Curing, setup: Setup, peak: float, seed: int = 0) -> Simulated:
    domain, scenarios = setup.domain, len(curing.real.scenarios)
    regions = RegionTally(setup.grading, scenarios) if setup.grading else None
    beyond = 0 if domain.flat else domain.tolerance + 1  # light spills past the top and the bottom
    domain = replace(domain, span=(domain.span[0] - beyond, domain.span[1] + beyond))
    tally, ranks = _Tally(domain, curing.real, max(peak, 1e-30), regions), setup.ranks
    each, cells_a_layer = _points_a_cell(domain), len(domain.layers[0]) * len(domain.axis) ** 2
    slabs = runs(len(domain.layers), _CELLS_A_SLAB // cells_a_layer)
    for run in (slabs[k] for k in np.array_split(range(len(slabs)), ranks.size)[ranks.rank]):
        low, high = domain.layers[run][0][0], domain.layers[run][-1][-1]
        margin = 2 * domain.step + domain.tolerance
        cells = _cells(domain, range(run.start, run.stop), each, curing.host, seed)
        doses = curing.between((float(low) - margin, float(high) + margin))
        tally.add(cells, doses, np.random.default_rng([3, run.start, seed]))
    tally.join(ranks)
    return tally.result(curing)


def _cells(domain: Domain, layers: range, each: int, host: CpuBackend, seed: int) -> list[Cells]:
    found: dict[int, Cells] = {}

    def sample(_: int, layer: int) -> None:
        random = np.random.default_rng([2, layer, seed])
        found[layer] = domain.cells(domain.layers[layer], random, each)

    host.side_by_side(sample, layers)
    return [found[layer] for layer in layers]


def _points_a_cell(domain: Domain) -> int:
    """From the share of some random points that lie near the surface."""
    extent = np.array([2 * domain.radius, 2 * domain.radius, domain.span[1] - domain.span[0]])
    points = (np.random.default_rng(0).random((4000, 3)) - 0.5) * extent
    near = np.mean(np.abs(domain.shape.depth(points.astype("f"), domain.reach)[0]) < domain.reach)
    return int(np.clip(domain.samples / (near * domain.cell_count + 1), 1, 8))


class _Tally:
    def __init__(
        self, domain: Domain, real: RealOptics, peak: float, regions: RegionTally | None
    ) -> None:
        self._real, self._regions, scenarios = real, regions, len(real.scenarios)
        self._by_part = np.tile([np.inf, 0], (len(domain.parts), 1))
        self._domain, self._peak, self._area = domain, peak, 0.0
        self._volumes = np.zeros((scenarios, 2, _BINS))  # outside and inside, by dose
        self._least, self._most = np.full(scenarios, np.inf), np.zeros(scenarios)
        self._suspects: list[Probed] = []
        self._near_limits: list[Probed] = []
        self._middles: list[Probed] = []

    def add(self, layers: list[Cells], doses: Doses, random: np.random.Generator) -> None:
        domain, each = self._domain, layers[0].each
        shell, limits, middles, far = (
            Sample.joined([getattr(cells, name) for cells in layers])
            for name in ("shell", "on_limits", "middles", "far")
        )
        stride = -(-domain.cell_count // domain.most_cells)
        far = far[np.flatnonzero(random.random(len(far.depths), np.float32) * stride < 1)]
        far = Sample(domain.jittered(far.points, domain.step, random), far.depths)
        far = far[domain.holds(far.points)]
        sample = Sample.joined([shell, far, limits, middles])
        every, counted = (
            self._probed(sample, doses),
            len(shell.depths) + len(far.depths),
        )
        self._count(
            every[:counted], np.repeat([1 / each, stride], [len(shell.depths), len(far.depths)])
        )
        self._area += (np.abs(shell.depths) < 0.5).sum() / each
        self._keep_by_depth(every[: len(shell.depths)])
        thin = every[len(sample.depths) - len(middles.depths) :]
        self._middles.append(Probed(middles, thin.doses.copy()))
        held = thin[domain.is_held(middles)]
        worst, limited = every.worst, np.flatnonzero(domain.is_limited(sample.depths))
        inner = limited[limited < counted]
        some = random.choice(inner, _SUSPECTS) if len(inner) else inner
        self._note(every[np.r_[some, inner[_worst(sample[inner], worst[inner])]]])
        # The points on the limits also lie in slivers too thin to print, so they only lead.
        suspects = limited[_worst(sample[limited], worst[limited])]
        near = domain.limited(self._around(sample, suspects, random))
        seeds = self._around(held.sample, _worst(held.sample, held.worst), random)
        beside = domain.held_middles(seeds)
        found = self._probed(Sample.joined([near, beside]), doses)
        found, held = found[: len(near.depths)], Probed.joined([held, found[len(near.depths) :]])
        self._widen(held)
        self._note(found[_worst(near, found.worst)])
        for probed in (every[inner], found, held) if domain.parts else ():
            owners, inside = domain.part_of(probed.sample.points), probed.sample.depths > 0
            np.minimum.at(self._by_part[:, 0], owners[inside], probed.worst[inside])
            np.maximum.at(self._by_part[:, 1], owners[~inside], probed.worst[~inside])
        close = every[limited[self._is_near(sample.depths[limited], worst[limited])]]
        self._near_limits.append(self._nearest(Probed.joined([close, found, held])))

    def _probed(self, sample: Sample, doses: Doses) -> Probed:
        return Probed(sample, self._real.wet_doses(doses.at(sample.points), sample.points))

    def _count(self, counted: Probed, weights: Array) -> None:
        if self._regions:
            self._regions.add(counted.sample.points, counted.doses, weights)
        bins = (counted.doses * (_BINS / self._peak)).astype(np.int32).clip(0, _BINS - 1)
        bins += _BINS * (counted.sample.depths > 0)
        for volumes, own in zip(self._volumes, bins, strict=True):
            volumes += np.bincount(own, weights, 2 * _BINS).reshape(2, _BINS)

    def _around(self, every: Sample, suspects: Array, random: np.random.Generator) -> Array:
        """Neighbours go by a suspect's number, not its rank, so like patterns get like verdicts."""
        domain, none = self._domain, np.zeros((_STENCILS, _NEIGHBOURS, 3), "f")
        stencils = domain.jittered(none, _SEARCH_WIDTH * domain.step, random)
        return (every.points[suspects, None] + stencils[suspects % _STENCILS]).reshape(-1, 3)

    def _note(self, probed: Probed) -> None:
        """With their exact depths, however far."""
        points = probed.sample.points
        probed = Probed(Sample(points, self._domain.shape.depth(points, 1e4)[0]), probed.doses)
        self._suspects.append(probed[self._domain.is_limited(probed.sample.depths)])
        self._widen(self._suspects[-1])

    def _widen(self, probed: Probed) -> None:
        inside = probed.sample.depths > 0
        self._least = np.minimum(self._least, probed.doses[:, inside].min(axis=1, initial=np.inf))
        self._most = np.maximum(self._most, probed.doses[:, ~inside].max(axis=1, initial=0))

    def _is_near(self, depths: Array, worst: Array) -> Array:
        low, high = self._least.min() * (1 + _NEAR_LIMITS), self._most.max() * (1 - _NEAR_LIMITS)
        return np.where(depths > 0, worst < low, worst > high)

    def _nearest(self, probed: Probed) -> Probed:
        probed = probed[self._is_near(probed.sample.depths, probed.worst)]
        return probed[_worst(probed.sample, probed.worst, 20 * _SUSPECTS)]

    def _keep_by_depth(self, shell: Probed) -> None:
        """The worst point at each depth, for the surface error."""
        if len(depths := shell.sample.depths):
            bins = np.rint(depths * (64 / self._domain.reach)).astype(np.intp) + 64
            badness, tops = -np.sign(depths) * shell.worst, np.full(129, -np.inf, np.float32)
            np.maximum.at(tops, bins, badness)
            self._suspects.append(shell[badness == tops[bins]])

    def join(self, ranks: Communicator) -> None:
        """Collective. Each rank gets the tally of all."""
        sums = self._volumes, np.array(self._area), self._least, self._most, self._by_part
        volumes, areas, least, most, by_part = map(ranks.stacked, sums)
        self._volumes, self._area = volumes.sum(axis=0), float(areas.sum())
        self._least, self._most = least.min(axis=0), most.max(axis=0)
        self._by_part = np.c_[by_part[..., 0].min(axis=0), by_part[..., 1].max(axis=0)]
        none = Probed(
            Sample(np.zeros((0, 3), "f"), np.zeros(0, "f")), np.zeros((len(self._most), 0), "f")
        )
        for kept in (self._suspects, self._near_limits, self._middles):
            own = Probed.joined([none, *kept])
            arrays = own.sample.points, own.sample.depths, own.doses.T
            points, depths, doses = ranks.join_all(*(np.asarray(a, np.float32) for a in arrays))
            kept[:] = [Probed(Sample(points, depths), doses.T)]
        if self._regions:
            self._regions.join(ranks)

    def result(self, curing: Curing) -> Simulated:
        stray, right = self._volumes[..., ::-1].cumsum(axis=2)[..., ::-1].transpose(1, 0, 2)
        part = right[:, :1]
        wrong, misplaced = 1 - right / np.maximum(part + stray, 1e-30), stray + part - right
        return Simulated(
            curing,
            self._domain,
            np.where(self._least < np.inf, self._least, 0),
            self._most,
            wrong[:, 1:],
            np.arange(1, _BINS) * self._peak / _BINS,
            misplaced[:, 1:].max(axis=0) / max(self._area, 1),
            self._peak,
            Probed.joined(self._suspects),
            Probed.joined(self._near_limits),
            Probed.joined(self._middles),
            self._regions,
            self._by_part,
        )


def _worst(sample: Sample, doses: Array, most: int = _SUSPECTS) -> Array:
    """Of those inside the part, and of those outside."""
    found = []
    for side in (1, -1):
        own = np.flatnonzero(side * sample.depths > 0)
        many = len(own) > most
        found.append(own[np.argpartition(side * doses[own], most)[:most]] if many else own)
    return np.concatenate(found)
