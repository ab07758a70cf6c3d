"""What every formulation of one print shares."""

from dataclasses import dataclass

from ..arrays import Array
from ..geometry.volume import Target
from ..physics.resin.curve import Resin


@dataclass(frozen=True, eq=False)
class Specification:
    target: Target
    regions: Array
    resin: Resin
    peak_cap: float | None = None
    black_level: float = 0.0  # as a share of white, which is the cap
    protect_response: float | None = None
