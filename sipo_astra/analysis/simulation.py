"""The print, simulated between the voxel centres on each scenario.

Its points are its own, so no solve has seen them. Those that are worst are then searched around.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..arrays import Array, runs
from ..backends.cpu import CpuBackend
from ..backends.fields.base import Field
from ..backends.fields.choice import field_bytes, make_field, spacing_for
from ..backends.fields.operator import PointOperator
from ..optics.scenarios import RealOptics
from ..problem.sampling import Cells, Domain, Sample, voxel_indices
from ..target.volume import Target

Rows = Callable[[slice], Array]  # the (row, angle, column) light of some rows
_FINER = 0.9  # than the solver's field
_LARGEST_TABLE = 1 << 30  # bytes; a coarser field is taken beyond it
_CELLS_A_SLAB = 1 << 20
_SUSPECTS, _NEIGHBOURS, _STENCILS = 1500, 10, 509
_SEARCH_WIDTH = 0.8  # cells
_BINS = 4096


@dataclass(frozen=True)
class Simulated:
    """Lengths are in voxels, and doses in the patterns' own unit."""

    real: RealOptics
    tolerance: float
    least: Array  # for each scenario: the least dose deeper inside than the tolerance
    most: Array  # and the greatest further outside
    wrong: Array  # (scenario, bin): 1 - IoU at each threshold
    thresholds: Array
    misplaced: Array  # (bin,): the volume that cures wrongly on the worst scenario, over the area
    peak: float
    suspects: Sample  # points that may cure wrongly, with
    suspect_doses: Array  # their worst doses

    @property
    def window(self) -> float:
        return float(max(self.least.min(), 0) / max(self.most.max(), 1e-3 * self.threshold))

    @property
    def threshold(self) -> float:
        """The one at which least cures wrongly on the worst scenario."""
        return float(self.thresholds[self._best])

    @property
    def _best(self) -> int:
        return int(self.wrong.max(axis=0).argmin())

    def error_at(self, threshold: float) -> tuple[float, Array]:
        """How far from the surface resin cures wrongly at most, and where."""
        depths = self.suspects.depths
        errors = np.abs(depths) * ((self.suspect_doses >= threshold) != (depths > 0))
        return float(errors.max()), self.suspects.points[errors.argmax()]

    def summary(self, target: Target) -> dict[str, Any]:
        size, (error, place) = target.voxel_size, self.error_at(self.threshold)
        within = min(self.error_at(t)[0] for t in self.threshold * np.linspace(0.8, 1.2, 41))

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
                self.real.scenarios, self.least, self.most, self.wrong, strict=True
            )
        ]
        return {
            "window": self.window,
            "wrong": float(self.wrong[:, self._best].max()),
            "time": self.peak / self.threshold,
            "surface_error_mm": mm(error),
            "mean_surface_error_mm": mm(self.misplaced[self._best]),
            "tolerance_mm": mm(self.tolerance),
            "surface_error_voxels": error,
            "mean_surface_error_voxels": float(self.misplaced[self._best]),
            "tolerance_voxels": self.tolerance,
            "tolerance_met_voxels": within,
            "worst_voxel": [int(i[0]) for i in voxel_indices(target.shape, place[None])],
            "threshold": self.threshold,
            "core_dose_min": float(self.least.min()),
            "outside_dose_max": float(self.most.max()),
            "scenarios": scenarios,
        }


@lru_cache(maxsize=1)
def simulation_field(real: RealOptics, threads: int) -> Field:
    spacing = _FINER * spacing_for(real)
    while field_bytes(real, spacing) > _LARGEST_TABLE:
        spacing *= 1.1
    return make_field(real, spacing, threads)


def doses_at(operator: PointOperator, patterns: Array, points: Array) -> Array:
    """(scenario, point), in the points' own order."""
    placed = operator.place(points)
    order = placed.order
    dose = operator.at(placed[order]).dose(patterns)
    dose[:, order] = dose.copy()
    return dose


def simulate(
    real: RealOptics, domain: Domain, rows: Rows, peak: float, host: CpuBackend
) -> Simulated:
    beyond = 0 if domain.flat else domain.tolerance + 1  # light spills past the top and the bottom
    domain = replace(domain, span=(domain.span[0] - beyond, domain.span[1] + beyond))
    field, tally = (
        simulation_field(real, host.workers),
        _Tally(domain, len(real.scenarios), max(peak, 1e-30)),
    )
    each, cells_a_layer = _points_a_cell(domain), len(domain.layers[0]) * len(domain.axis) ** 2
    for run in runs(len(domain.layers), _CELLS_A_SLAB // cells_a_layer):
        layers = range(run.start, run.stop)
        tally.add(
            *_slab(real, domain, field, layers, each, rows, host),
            np.random.default_rng([3, run.start]),
        )
    return tally.result(real)


def _slab(
    real: RealOptics, domain: Domain, field: Field, layers: range, each: int, rows: Rows,
    host: CpuBackend,
) -> tuple[list[Cells], Callable[[Array], Array]]:  # fmt: skip
    """These layers' points, and the dose at any among them."""
    low, high = domain.layers[layers[0]][0], domain.layers[layers[-1]][-1]
    span = float(low) - 2 * domain.step, float(high) + 2 * domain.step
    operator, found = PointOperator(host, real, field, span), dict[int, Cells]()
    patterns = operator.new_patterns()

    def prepare(_: int, layer: int) -> None:
        if layer in layers:
            random = np.random.default_rng([2, layer])
            found[layer] = domain.cells(domain.layers[layer], random, each)
        else:
            patterns[...] = rows(operator.rows)

    host.side_by_side(prepare, [-1, *layers])
    return [found[layer] for layer in layers], partial(doses_at, operator, patterns)


def _points_a_cell(domain: Domain) -> int:
    """From the share of some random points that lie near the surface."""
    extent = np.array([2 * domain.radius, 2 * domain.radius, domain.span[1] - domain.span[0]])
    points = (np.random.default_rng(0).random((4000, 3)) - 0.5) * extent
    near = np.mean(np.abs(domain.shape.depth(points.astype("f"), domain.reach)[0]) < domain.reach)
    return int(np.clip(domain.samples / (near * domain.cell_count + 1), 1, 8))


class _Tally:
    def __init__(self, domain: Domain, scenarios: int, peak: float) -> None:
        self._domain, self._peak, self._area = domain, peak, 0.0
        self._volumes = np.zeros((scenarios, 2, _BINS))  # outside and inside, by dose
        self._least, self._most = np.full(scenarios, np.inf), np.zeros(scenarios)
        self._suspects: list[tuple[Sample, Array]] = []

    def add(
        self, layers: list[Cells], dose_at: Callable[[Array], Array], random: np.random.Generator
    ) -> None:
        domain, each = self._domain, layers[0].each
        shell, limits, far = (
            Sample.joined([getattr(cells, name) for cells in layers])
            for name in ("shell", "on_limits", "far")
        )
        stride = -(-domain.cell_count // domain.most_cells)
        far = far[np.flatnonzero(random.random(len(far.depths), np.float32) * stride < 1)]
        far = Sample(domain.jittered(far.points, domain.step, random), far.depths)
        far = far[domain.holds(far.points)]
        every, counted = Sample.joined([shell, far, limits]), len(shell.depths) + len(far.depths)
        dose = dose_at(every.points)
        weights = np.repeat([1 / each, stride], [len(shell.depths), len(far.depths)])
        bins = (dose[:, :counted] * (_BINS / self._peak)).astype(np.int32).clip(0, _BINS - 1)
        bins += _BINS * (every.depths[:counted] > 0)
        for volumes, own in zip(self._volumes, bins, strict=True):
            volumes += np.bincount(own, weights, 2 * _BINS).reshape(2, _BINS)
        self._area += (np.abs(shell.depths) < 0.5).sum() / each
        worst = np.where(every.depths > 0, dose.min(axis=0), dose.max(axis=0))
        self._keep_by_depth(every[: len(shell.depths)], worst[: len(shell.depths)])
        limited = np.flatnonzero(domain.is_limited(every.depths))
        inner = limited[limited < counted]
        some = random.choice(inner, _SUSPECTS) if len(inner) else inner
        own = np.r_[some, inner[_worst(every[inner], worst[inner])]]
        self._note(every[own], dose[:, own])
        # The points on the limits also lie in slivers too thin to print, so they only lead.
        found = self._around(every, limited[_worst(every[limited], worst[limited])], random)
        dose = dose_at(found.points)
        own = _worst(found, np.where(found.depths > 0, dose.min(axis=0), dose.max(axis=0)))
        self._note(found[own], dose[:, own])

    def _around(self, every: Sample, suspects: Array, random: np.random.Generator) -> Sample:
        """Neighbours beyond the tolerance.

        They go by each suspect's number, not its rank, so like patterns get like verdicts.
        """
        domain, none = self._domain, np.zeros((_STENCILS, _NEIGHBOURS, 3), "f")
        stencils = domain.jittered(none, _SEARCH_WIDTH * domain.step, random)
        points = (every.points[suspects, None] + stencils[suspects % _STENCILS]).reshape(-1, 3)
        return domain.limited(points)

    def _note(self, sample: Sample, dose: Array) -> None:
        """With their exact depths, however far."""
        sample = Sample(sample.points, self._domain.shape.depth(sample.points, 1e4)[0])
        limited = self._domain.is_limited(sample.depths)
        sample, dose = sample[limited], dose[:, limited]
        inside = sample.depths > 0
        self._least = np.minimum(self._least, dose[:, inside].min(axis=1, initial=np.inf))
        self._most = np.maximum(self._most, dose[:, ~inside].max(axis=1, initial=0))
        self._suspects.append((sample, np.where(inside, dose.min(axis=0), dose.max(axis=0))))

    def _keep_by_depth(self, shell: Sample, worst: Array) -> None:
        """The worst point at each depth, for the surface error."""
        if len(worst):
            bins = np.rint(shell.depths * (64 / self._domain.reach)).astype(np.intp) + 64
            badness, tops = -np.sign(shell.depths) * worst, np.full(129, -np.inf, np.float32)
            np.maximum.at(tops, bins, badness)
            self._suspects.append((shell[badness == tops[bins]], worst[badness == tops[bins]]))

    def result(self, real: RealOptics) -> Simulated:
        stray, right = self._volumes[..., ::-1].cumsum(axis=2)[..., ::-1].transpose(1, 0, 2)
        part = right[:, :1]
        wrong, misplaced = 1 - right / np.maximum(part + stray, 1e-30), stray + part - right
        samples, doses = zip(*self._suspects, strict=True)
        return Simulated(
            real, self._domain.tolerance, np.where(self._least < np.inf, self._least, 0),
            self._most,
            wrong[:, 1:], np.arange(1, _BINS) * self._peak / _BINS,
            misplaced[:, 1:].max(axis=0) / max(self._area, 1), self._peak,
            Sample.joined(list(samples)), np.concatenate(doses),
        )  # fmt: skip


def _worst(sample: Sample, doses: Array) -> Array:
    """Of those inside the part, and of those outside."""
    found = []
    for side in (1, -1):
        own = np.flatnonzero(side * sample.depths > 0)
        many = len(own) > _SUSPECTS
        found.append(
            own[np.argpartition(side * doses[own], _SUSPECTS)[:_SUSPECTS]] if many else own
        )
    return np.concatenate(found)
