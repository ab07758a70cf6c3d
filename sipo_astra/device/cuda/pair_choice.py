"""Which projectors a solve iterates with: ASTRA's, or our exact ones."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter

from ..astra_pair import AstraPair
from ..base import Projector

TakesAstra = Callable[[AstraPair], bool]
_BLOCK = 10  # steps for which ASTRA's defect is measured once


def always(_: AstraPair) -> bool:
    return True


def step_seconds(pair: AstraPair) -> tuple[float, float]:
    """For the two projections of a step: with ASTRA and its share of the defect, and without."""
    patterns, volume = pair.xp.zeros_like(pair.patterns), pair.xp.zeros_like(pair.volume)

    def seconds(projector: Projector) -> float:
        times = []
        for _ in range(3):  # the first also waits for earlier work
            started = perf_counter()
            projector.backproject(patterns, volume)
            projector.project(volume, patterns)
            patterns[0, 0, :1].get()  # waits for the device
            times.append(perf_counter() - started)
        return min(times)

    astra, exact = seconds(pair.for_iteration(patterns, volume, volume)), seconds(pair.exact)
    return astra + (astra + exact) / _BLOCK, exact


@dataclass
class Faster:
    """Both pairs take about as many steps to a proof, so the time of a step decides.

    Batches of about one size are timed once.
    """

    _known: dict[tuple[int, ...], bool] = field(default_factory=dict)

    def __call__(self, pair: AstraPair) -> bool:
        slices, *rays = pair.patterns.shape
        if (size := (slices.bit_length(), *rays)) not in self._known:
            astra, exact = step_seconds(pair)
            self._known[size] = astra < exact
        return self._known[size]
