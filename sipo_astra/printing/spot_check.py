"""The simulation's light at its worst places, against fresh rays of the tracer."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from ..arrays import Array
from ..operators.points.operator import PointOperator
from ..operators.printers import Printers
from ..operators.traced import Draw, added_blur, diffuse_doses, direct_doses
from .curing import Curing

_PLACES, _APART = 8, 3.0  # on each side of the surface; and how many voxels lie between them
_RAYS_A_PLACE = 6000, 40_000, 200_000
_QUIET, _LOUD = 0.003, 0.04  # noises: under one no place needs more rays, and over the other all do
_DIFFUSE_RAYS, _MOST_DIFFUSE_RAYS = 200, 2_000_000  # for each square voxel of the radius
_DIFFUSE_TASKS = 2  # more would only wait for Python, between their many small steps
_BLIND_SHARE = 0.1  # of the rays, which are drawn without the fields' advice
_SLAB = 48  # slices
_SURE = 2.5  # standard errors
_SEED = 9
_SPREAD = np.array([NormalDist().inv_cdf((k + 0.5) / 64) for k in range(64)], np.float32)


@dataclass(frozen=True)
class SpotCheck:
    doses: Array  # the simulation's at each place, on its worst scenario
    inside: Array
    ratios: Array  # the traced light there, over the fields'
    noise: Array  # the standard error of that

    @property
    def is_off(self) -> Array:
        """Where the rays do worse than the fields, by more than their noise explains."""
        return np.where(self.inside, 1 - self.ratios, self.ratios - 1) > _SURE * self.noise

    @property
    def extremes(self) -> tuple[float, float]:
        """The least dose inside and the greatest outside, of the places that are off."""
        doses, off = self.doses * self.ratios, self.is_off
        least, most = doses[off & self.inside], doses[off & ~self.inside]
        return float(least.min(initial=np.inf)), float(most.max(initial=0))

    def summary(self) -> dict[str, Any]:
        return {
            "places": len(self.doses),
            "difference": float(np.sqrt(np.mean((self.ratios - 1) ** 2))),
            "noise": float(np.sqrt(np.mean(self.noise**2))),
        }


def spot_check(curing: Curing, points: Array, doses: Array, inside: Array) -> SpotCheck | None:
    """At the worst of these points, whose `doses` are (scenario, point)."""
    badness = np.where(inside, -doses, doses)
    chosen = np.concatenate(
        [_spread(points, np.flatnonzero(side), badness.max(axis=0)) for side in (inside, ~inside)]
    )
    if not inside[chosen].any():
        return None
    chosen = chosen[np.argsort(points[chosen, 2])]
    points, scenarios = points[chosen], badness[:, chosen].argmax(axis=0)
    check = SpotCheck(doses[scenarios, chosen], inside[chosen], *np.ones((2, len(chosen))))
    slabs, again = (points[:, 2] - points[0, 2]) // _SLAB, np.ones(len(chosen), bool)
    # The worst of many noisy traces is bad by chance, so it is traced anew, with more rays.
    for rays in _RAYS_A_PLACE:
        for members in (np.flatnonzero(again & (slabs == k)) for k in np.unique(slabs[again])):
            check.ratios[members], check.noise[members] = _ratios(
                curing, points[members], scenarios[members], rays
            )
        is_loud = (check.noise > _LOUD) & (rays == _RAYS_A_PLACE[0])  # the last trace only confirms
        again = (check.is_off & (check.noise > _QUIET)) | is_loud
    return check


def _spread(points: Array, numbers: Array, badness: Array) -> Array:
    """The worst, and then each time the worst that is not near those."""
    numbers, chosen = numbers[np.argsort(-badness[numbers])], list[int]()
    while len(numbers) and len(chosen) < _PLACES:
        chosen.append(numbers[0])
        numbers = numbers[np.linalg.norm(points[numbers] - points[numbers[0]], axis=1) > _APART]
    return np.array(chosen, np.intp)


def _as_blurred(printers: Printers, points: Array, scenarios: Array) -> Array:
    """Places above and below each, whose mean light is what the tracer's beams would give it."""
    sigmas = np.array([added_blur(printers, scenario) for scenario in printers.scenarios], "f")
    places = points.repeat(len(_SPREAD), axis=0)
    places[:, 2] += np.outer(sigmas[scenarios], _SPREAD).ravel()
    return places


def _ratios(curing: Curing, points: Array, scenarios: Array, each_place: int) -> Array:
    """(ratio or noise, point). The fields say only which pixels are worth most rays."""
    printers, host, count = curing.light, curing.host, len(points)
    points = curing.lit_places(points).reshape(-1, 3)
    owners = np.arange(count).repeat(len(points) // count)
    read, readers = _as_blurred(printers, points, scenarios[owners]), owners.repeat(len(_SPREAD))
    span = float(read[:, 2].min()), float(read[:, 2].max())
    operator = PointOperator(host, printers, curing.fields, span)
    placed = operator.place(read)
    order, frames = placed.order, np.ascontiguousarray(curing.rows(operator.rows), np.float32)
    operator, first = operator.at(placed[order]), operator.rows.start
    readers = readers[order]
    doses = operator.dose(frames)[scenarios[readers], np.arange(len(readers))]
    modelled = np.bincount(readers, doses) / len(_SPREAD)
    if not frames.any():
        return np.array([np.ones(count), np.zeros(count)])
    random, tasks = np.random.default_rng([_SEED, each_place]), []
    sizes = np.abs(frames)  # frames that were drawn anew may dip under 0
    for number in np.unique(scenarios):
        members, weights = scenarios == number, operator.new_dose()
        weights[number] = members[readers]
        odds = np.abs(operator.transposed(weights)) * sizes
        odds += sizes * np.float32(_BLIND_SHARE * max(odds.sum(), 1e-20) / sizes.sum())
        draw = Draw.of(frames, first, odds, each_place * int(members.sum()), random)
        tasks.append((direct_doses, printers.scenarios[number], draw, members[owners]))
    if printers.scene.diffuses:
        rays = min(int(_DIFFUSE_RAYS * printers.radius**2), _MOST_DIFFUSE_RAYS) // _DIFFUSE_TASKS
        for _ in range(_DIFFUSE_TASKS):
            draw = Draw.of(frames / _DIFFUSE_TASKS, first, sizes, rays, random)
            tasks.append((diffuse_doses, printers.scenarios[0], draw, np.ones(len(points), bool)))

    def traced(number: int) -> Array:
        (trace, scenario, draw, members), generator = (
            tasks[number],
            np.random.default_rng([_SEED, each_place, number]),
        )
        doses = trace(printers, scenario, draw, points[members], generator)
        return doses @ np.eye(count)[owners[members]]

    batches = np.sum(host.each(traced, range(len(tasks))), axis=0)
    batches /= np.maximum(modelled, 1e-3 * modelled.max() + 1e-30)
    return np.array([batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(len(batches))])
