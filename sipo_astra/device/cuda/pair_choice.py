"""Which projectors a solve iterates with: ASTRA's, or our exact ones."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Protocol

from ..astra_pair import AstraPair
from ..base import Projector
from ..timing import step_seconds
from ..views import Views


class PairChoice(Protocol):
    def __call__(self, rays: Views, slices: int, make: Callable[[], AstraPair]) -> Projector | None:
        """ASTRA's pair, if it should be used."""


def always(rays: Views, slices: int, make: Callable[[], AstraPair]) -> Projector:
    return make()


@dataclass
class Faster:
    """Both pairs take about as many steps to a proof, so the time of a step decides.

    Batches of about one size are timed once.
    """

    _known: dict[tuple[int, ...], bool] = field(default_factory=dict)

    def __call__(self, rays: Views, slices: int, make: Callable[[], AstraPair]) -> Projector | None:
        if (size := (slices.bit_length(), len(rays.vectors), rays.columns)) in self._known:
            return make() if self._known[size] else None
        with ExitStack() as unless_taken:
            pair = unless_taken.enter_context(closing(make()))
            astra, exact = step_seconds(pair)
            self._known[size] = astra < exact
            if astra >= exact:
                return None
            unless_taken.pop_all()
            return pair
