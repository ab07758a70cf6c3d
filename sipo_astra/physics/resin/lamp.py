"""How a lamp, a resin and a motor set the time of a print."""

from dataclasses import dataclass
from math import ceil


@dataclass(frozen=True)
class Lamp:
    white_seconds: float  # in which a white frame gels a large volume of the resin
    turn_seconds: float
    direction: str

    def turns(self, peak: float, wanted_seconds: float | None) -> int:
        """For patterns whose brightest pixel is `peak` gel doses. Only whole turns dose evenly.

        They are as near the wanted time as the lamp allows.
        """
        fewest = ceil(peak * self.white_seconds / self.turn_seconds - 1e-9)
        return max(1, fewest, round((wanted_seconds or 0) / self.turn_seconds))
