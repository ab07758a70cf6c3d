"""How a lamp, a resin and a motor set the time of a print."""

from dataclasses import dataclass
from math import ceil

from ..job.printer import Playback


@dataclass(frozen=True)
class Lamp:
    white_seconds: float  # in which a white frame gels a large volume of the resin
    turn_seconds: float
    direction: str

    @classmethod
    def of(cls, playback: Playback, resin_dose: float | None) -> "Lamp | None":
        if not (playback.intensity and resin_dose):
            return None
        turn = 60 / (playback.rpm * playback.speed_factor)
        return cls(resin_dose / playback.intensity, turn, playback.direction)

    def turns(self, peak: float, wanted_seconds: float | None) -> int:
        """For patterns whose brightest pixel is `peak` gel doses. Only whole turns dose evenly.

        They are as near the wanted time as the lamp allows.
        """
        fewest = ceil(peak * self.white_seconds / self.turn_seconds - 1e-9)
        return max(1, fewest, round((wanted_seconds or 0) / self.turn_seconds))
