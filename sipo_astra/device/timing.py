"""How long projectors take."""

from time import perf_counter

from ..arrays import DeviceArray
from .astra_pair import AstraPair
from .base import BLOCK, Projector


def pair_seconds(projector: Projector, patterns: DeviceArray, volume: DeviceArray) -> float:
    times = []
    for _ in range(3):  # the first also waits for earlier work
        started = perf_counter()
        projector.backproject(patterns, volume)
        projector.project(volume, patterns)
        bool(patterns[0, 0, 0])  # waits for the device
        times.append(perf_counter() - started)
    return min(times)


def step_seconds(pair: AstraPair) -> tuple[float, float]:
    """For the two projections of a step: with ASTRA and its share of the defect, and without."""
    arrays = patterns, volume = pair.xp.zeros_like(pair.patterns), pair.xp.zeros_like(pair.volume)
    astra = pair_seconds(pair.for_iteration(patterns, volume, volume), *arrays)
    exact = pair_seconds(pair.exact, *arrays)
    return astra + (astra + exact) / BLOCK, exact
