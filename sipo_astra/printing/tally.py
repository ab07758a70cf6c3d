"""A simulation's doses, added up slab by slab. The worst points are searched around."""

from math import ceil

import numpy as np

from ..arrays import Array, beside, on_host
from ..arrays.picking import drawn_from, greatest_few
from ..device.communicator import Communicator
from ..operators.points.chemistry_cells import VOXELS_A_SLAB
from ..operators.printers import Printers
from ..surface.sampling import Cells, Domain, Middles, Sample
from ..surface.search import tables_error
from .curing import Curing, Doses
from .print_volume import PrintGrid
from .regions import RegionTally
from .simulated import Probed, Simulated

_SUSPECTS, _NEIGHBOURS, _STENCILS = 1500, 10, 509
_SEARCH_WIDTH, _CLIMB = 0.8, (0.6, 0.3, 0.1)  # cells
FULL_CELL = 8  # points. A large part has fewer in each.
_BINS = 4096
_FOR_REGIONS = 50_000  # the least number of points inside the part, in each slab
_CONTENDERS = 200_000  # on each side, over all slabs
_NEAR_LIMITS = 0.04  # of the dose: points this near the worst are kept


class Tally:
    def __init__(
        self, domain: Domain, printers: Printers, peak: float, regions: RegionTally | None
    ) -> None:
        self._printers, self._regions, scenarios = printers, regions, len(printers.scenarios)
        self._by_part = np.tile([np.inf, 0], (len(domain.parts), 1))
        self._domain, self._peak, self._area = domain, peak, 0.0
        self._volumes = np.zeros((scenarios, 2, _BINS))  # outside and inside, by dose
        self._least, self._most = np.full(scenarios, np.inf), np.zeros(scenarios)
        self._suspects: list[Probed] = []
        self._near_limits: list[Probed] = []
        self._middles: list[Probed] = []
        self._contenders: list[Probed] = []

    def add(self, layers: list[Cells], doses: Doses, random: np.random.Generator) -> None:
        """The points lie with the domain's backend, and only those that are kept leave it."""
        domain, each, xp = self._domain, layers[0].each, self._domain.backend.xp
        shell, limits, far = (
            Sample.joined([getattr(cells, name) for cells in layers])
            for name in ("shell", "on_limits", "far")
        )
        middles = Middles.joined([cells.middles for cells in layers])
        stride = -(-domain.cell_count // domain.most_cells)
        far = far[np.flatnonzero(domain.backend.uniform(random, far.depths.shape) * stride < 1)]
        far = Sample(domain.jittered(far.points, domain.step, random), far.depths)
        far = far[domain.holds(far.points)]
        heights = np.concatenate([cells.heights for cells in layers])
        for_far, for_order = random.spawn(2)
        lifts = (for_far.random(len(heights)) - 0.5) * domain.step * (not domain.flat)
        beyond, outer_volumes = domain.beyond(heights + lifts, for_far)
        sample = Sample.joined([shell, far, beyond, limits, middles])
        shares = xp.full(len(shell.depths), 1 / each), xp.full(len(far.depths), float(stride))
        volumes = np.concatenate([*shares, outer_volumes])
        every, counted = self._probed(sample, doses), len(volumes)
        self._count(every[:counted], volumes)
        self._area += int((np.abs(shell.depths) < 0.5).sum()) / each
        self._keep_by_depth(every[: len(shell.depths)])
        thin = every[len(sample.depths) - len(middles.depths) :]
        self._middles.append(on_host(Probed(middles, thin.doses.copy())))
        held = thin[domain.is_judged(middles)]
        worst, limited = every.worst, np.flatnonzero(domain.is_limited(sample.depths))
        inner = limited[limited < counted]
        thickness = max(1, len(heights) * len(domain.axis) ** 2 // VOXELS_A_SLAB)
        most = thickness * _SUSPECTS
        some = drawn_from(inner, most if len(inner) else 0, random)
        self._note(every[np.concatenate([some, _worst_of(inner, sample, worst, most)])])
        # The points on the limits also lie in slivers too thin to print, so they only lead.
        suspects = _worst_of(limited, sample, worst, most)
        near = domain.limited(self._around(sample, suspects, random))
        seeds = self._around(held.sample, _worst(held.sample.depths, held.worst, most), random)
        found = self._probed(Sample.joined([near, domain.judged_middles(seeds)]), doses)
        found, held = found[: len(near.depths)], Probed.joined([held, found[len(near.depths) :]])
        self._widen(on_host(held))
        is_exact = not tables_error(self._printers)  # or a climb would only find that
        for width in _CLIMB if is_exact and each >= FULL_CELL else ():
            found = Probed.joined([found, self._climbed(found, doses, width, random)])
        self._note(found[_worst(found.sample.depths, found.worst, most)])
        for probed in map(on_host, (every[inner], found, held) if domain.parts else ()):
            owners, inside = domain.part_of(probed.sample.points), probed.sample.depths > 0
            np.minimum.at(self._by_part[:, 0], owners[inside], probed.worst[inside])
            np.maximum.at(self._by_part[:, 1], owners[~inside], probed.worst[~inside])
        close = every[limited[self._is_near(sample.depths[limited], worst[limited])]]
        self._near_limits.append(self._nearest(Probed.joined([close, found, held]), 20 * most))
        share = len(heights) / sum(map(len, domain.layers))
        some = _contending(sample.depths[inner], worst[inner], ceil(share * _CONTENDERS), for_order)
        self._contenders.append(on_host(Probed.joined([every[inner[some]], found, held])))
        self._count_regions(every[:counted], volumes, doses, random)

    def _climbed(
        self, start: Probed, doses: Doses, width: float, random: np.random.Generator
    ) -> Probed:
        """Neighbours of the worst. A small part has few bad places, and each must be found well."""
        suspects = _worst(start.sample.depths, start.worst, _SUSPECTS // 4)
        near = self._around(start.sample, suspects, random, width)
        return self._probed(self._domain.limited(near), doses)

    def _count_regions(
        self, counted: Probed, volumes: Array, doses: Doses, random: np.random.Generator
    ) -> None:
        """Few points become many, or one miss in a small core would be more than is allowed."""
        if not self._regions or not len(inside := np.flatnonzero(counted.sample.depths > 0)):
            return
        copies = -(-_FOR_REGIONS // len(inside))
        inside = inside.repeat(copies)
        probed = counted[inside]
        if copies > 1:
            points = self._domain.jittered(probed.sample.points, self._domain.step, random)
            probed = self._probed(Sample(points, probed.sample.depths), doses)
        self._regions.add(
            *map(on_host, (probed.sample.points, probed.doses, volumes[inside] / copies))
        )

    def _probed(self, sample: Sample, doses: Doses) -> Probed:
        return Probed(sample, self._printers.wet_doses(doses.at(sample.points), sample.points))

    def _count(self, counted: Probed, weights: Array) -> None:
        bins = (counted.doses * (_BINS / self._peak)).astype(np.int32).clip(0, _BINS - 1)
        bins += _BINS * (counted.sample.depths > 0)
        for volumes, bin_of in zip(self._volumes, bins, strict=True):
            volumes += on_host(np.bincount(bin_of, weights, 2 * _BINS)).reshape(2, _BINS)

    def _around(
        self,
        every: Sample,
        suspects: Array,
        random: np.random.Generator,
        width: float = _SEARCH_WIDTH,
    ) -> Array:
        """Neighbours go by a suspect's place, not its rank, so like patterns get like verdicts."""
        domain, none = self._domain, np.zeros((_STENCILS, _NEIGHBOURS, 3), "f")
        stencils = beside(suspects, domain.jittered(none, width * domain.step, random))
        places = every.points[suspects]
        x, y, z = (places * _STENCILS).astype(np.int32).T
        return (places[:, None] + stencils[(x + y + z) % _STENCILS]).reshape(-1, 3)

    def _note(self, probed: Probed) -> None:
        """With their exact depths, however far."""
        points = probed.sample.points
        probed = Probed(Sample(points, self._domain.shape.depth(points, 1e4)[0]), probed.doses)
        self._suspects.append(on_host(probed[self._domain.is_limited(probed.sample.depths)]))
        self._widen(self._suspects[-1])

    def _widen(self, probed: Probed) -> None:
        inside = probed.sample.depths > 0
        self._least = np.minimum(self._least, probed.doses[:, inside].min(axis=1, initial=np.inf))
        self._most = np.maximum(self._most, probed.doses[:, ~inside].max(axis=1, initial=0))

    def _is_near(self, depths: Array, worst: Array) -> Array:
        low, high = self._least.min() * (1 + _NEAR_LIMITS), self._most.max() * (1 - _NEAR_LIMITS)
        return np.where(depths > 0, worst < low, worst > high)

    def _nearest(self, probed: Probed, most: int) -> Probed:
        probed = probed[self._is_near(probed.sample.depths, probed.worst)]
        return on_host(probed[_worst(probed.sample.depths, probed.worst, most)])

    def _keep_by_depth(self, shell: Probed) -> None:
        """The worst point at each depth, for the surface error."""
        if len(depths := shell.sample.depths):
            bins = np.rint(depths * (64 / self._domain.reach)).astype(np.intp) + 64
            badness = -np.sign(depths) * shell.worst
            tops = self._domain.backend.xp.full(129, -np.inf, np.float32)
            np.maximum.at(tops, bins, badness)
            self._suspects.append(on_host(shell[badness == tops[bins]]))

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
        for kept in (self._suspects, self._near_limits, self._middles, self._contenders):
            joined = Probed.joined([none, *kept])
            arrays = joined.sample.points, joined.sample.depths, joined.doses.T
            points, depths, doses = ranks.join_all(*(np.asarray(a, np.float32) for a in arrays))
            kept[:] = [Probed(Sample(points, depths), doses.T)]
        if self._regions:
            self._regions.join(ranks)

    def result(self, curing: Curing, grids: list[PrintGrid]) -> Simulated:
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
            Probed.joined(self._contenders),
            self._regions,
            self._by_part,
            grids[0],
            grids[1],
        )


def _contending(depths: Array, doses: Array, most: int, random: np.random.Generator) -> Array:
    """The worst, and some of the others: light that comes early or late may make any the worst."""
    found = [_worst(depths, doses, most // 2)]
    for side in (1, -1):
        chosen = np.flatnonzero(side * depths > 0)
        if len(chosen) > most // 2:
            chosen = chosen[greatest_few(-side * doses[chosen], 10 * most)]
            found.append(drawn_from(chosen, most // 2, random))
    return np.flatnonzero(np.bincount(np.concatenate(found)))  # `unique` is far slower


def _worst_of(numbers: Array, sample: Sample, doses: Array, most: int) -> Array:
    return numbers[_worst(sample.depths[numbers], doses[numbers], most)]


def _worst(depths: Array, doses: Array, most: int) -> Array:
    """Of those inside the part, and of those outside."""
    found = []
    for side in (1, -1):
        chosen = np.flatnonzero(side * depths > 0)
        found.append(chosen[greatest_few(-side * doses[chosen], most)])
    return np.concatenate(found)
