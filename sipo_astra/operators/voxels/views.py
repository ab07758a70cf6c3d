"""Beams, as a backend's projector takes them."""

from dataclasses import dataclass
from functools import lru_cache

from ...device.views import Symmetry, Taps, Views
from ...physics.light.beams import Beams
from .symmetry import symmetry_of
from .taps import taps_of


@dataclass(frozen=True, eq=False)
class _BeamViews(Views):
    beams: Beams

    def symmetry(self, most: int = 8) -> Symmetry:
        return symmetry_of(self.beams, most)

    def taps(self) -> Taps:
        return taps_of(self.beams)


@lru_cache(maxsize=8)
def views_of(beams: Beams) -> Views:
    """The same object each time, since backends keep their tables by it."""
    tabulated = beams.medium is not None
    return _BeamViews(beams.n, beams.columns, beams.pitch, beams.views, tabulated, beams)
