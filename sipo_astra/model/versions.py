"""A file keeps the model that it was solved with, so that its bound still means the same."""

from collections.abc import Callable
from dataclasses import dataclass

from ..operators.real_optics import RealOptics
from .printers import with_blurred_true_axis, with_mean_corner, without_sharp_corners


@dataclass(frozen=True)
class ModelVersion:
    number: int
    gaussian_blur: bool  # oxygen, and a measured PSF in a slice, are each one Gaussian
    reflects: bool  # light that glass reflects is followed
    holds_thin_features: bool
    simulates: bool  # a slice checks its print as it goes, and plans the exposure
    printers: Callable[[RealOptics], RealOptics]  # which of today's it stands for
    solved_printers: Callable[[RealOptics], RealOptics]  # from those, the ones that it solves for
    simulated_printers: Callable[[RealOptics], RealOptics]  # and the ones that it simulates


def _all(real: RealOptics) -> RealOptics:
    return real


FIRST = ModelVersion(
    number=1,
    gaussian_blur=True,
    reflects=False,
    holds_thin_features=False,
    simulates=False,
    printers=without_sharp_corners,
    solved_printers=with_mean_corner,
    simulated_printers=_all,
)
CURRENT = ModelVersion(
    number=2,
    gaussian_blur=False,
    reflects=True,
    holds_thin_features=True,
    simulates=True,
    printers=_all,
    solved_printers=_all,
    simulated_printers=with_blurred_true_axis,
)
VERSIONS = {version.number: version for version in (FIRST, CURRENT)}
