"""When resin gels if the frames come in their order, and not all at once.

After each whole turn a place has had just its even dose. Within a turn it runs ahead of that or
behind it, by a ripple that is the same in every turn. Oxygen moves little in part of a turn, so
the ripple is that of the light alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..physics.light.rounding import playing_order
from .simulated import Simulated

SECTORS = 12  # of a turn, within which the frames' order is not followed
# Of a dose. A place that just misses its dose waits for its next light, so the ends move in jumps.
_DOUBT = 0.005
_VOXELS_A_SLAB = 1 << 22


@dataclass(frozen=True, eq=False)
class FrameOrder:
    """For the places that may decide a print's window, on each scenario."""

    doses: Array  # (place,) that count, with even light
    leads: Array  # (sector, place): the turns by which each is ahead at the end of that sector
    inside: Array

    @classmethod
    def of(cls, simulated: Simulated, direction: str) -> "FrameOrder":
        curing, probed = simulated.curing, simulated.contenders
        points, real = probed.sample.points, simulated.curing.real
        shares = _sectors(real.pattern_shape[1], direction)
        parts = np.empty((SECTORS, *probed.doses.shape), "f")
        slabs = points[:, 2] // max(8, _VOXELS_A_SLAB // (2 * real.radius) ** 2)
        for own in (np.flatnonzero(slabs == slab) for slab in np.unique(slabs)):
            span = float(points[own, 2].min()), float(points[own, 2].max())
            parts[..., own] = curing.light_between(span).in_parts(points[own], shares)
        if (dry := real.dry(points)) is not None:
            parts = np.where(dry, parts[:, :1], parts)
        leads, doses = parts.reshape(SECTORS, -1), probed.doses.ravel().clip(1e-9)
        np.cumsum(leads.clip(0, out=leads), axis=0, out=leads)
        light = leads[-1].clip(1e-9)
        leads -= light * (np.arange(1, SECTORS + 1, dtype="f") / SECTORS)[:, None]
        # Where oxygen flows in, it does so ever faster, and the last of the way takes longest.
        leads /= np.minimum(light, doses * doses / light).clip(0.1 * light)
        return cls(doses, leads, np.tile(probed.sample.depths > 0, len(probed.doses)))

    @cached_property
    def _extremes(self) -> tuple[Array, Array]:
        return self.leads.max(axis=0), self.leads.min(axis=0)

    def safe_turns(self, turns: int, gel_dose: float) -> tuple[float, float]:
        """When the last of the part has gelled, and when the first resin outside it does.

        An even light gels a dose of `gel_dose` in these `turns`.
        """
        even = np.float32(turns * gel_dose) / self.doses
        even *= np.where(self.inside, np.float32(1 + _DOUBT), np.float32(1 - _DOUBT))
        early, late = (even - own for own in self._extremes)
        last, first = early[self.inside].max(initial=0), late[~self.inside].min(initial=1e9)
        near = np.where(self.inside, late >= last, early <= first)
        times, inside = _gel_turns(even[near], self.leads[:, near]), self.inside[near]
        within = 0.5 / SECTORS  # a sector's light may come early or late in it
        first, last = times[inside].max(initial=0), times[~inside].min(initial=1e9)
        # The end of a turn is exact.
        return float(min(first + within, np.ceil(first))), float(max(last - within, np.floor(last)))


def _sectors(angles: int, direction: str) -> Array:
    """(sector, angle): each frame's share in equal parts of a turn, as they are played."""
    played = playing_order(angles, direction)
    edges = np.linspace(0, angles, SECTORS + 1)[:, None]
    return np.diff((edges - played).clip(0, 1), axis=0).astype(np.float32)


def _gel_turns(even: Array, leads: Array) -> Array:
    """The first time at which the time plus the lead reaches the `even` one."""
    found = np.full(len(even), np.inf, np.float32)
    for sector in range(SECTORS):
        end = np.float32((sector + 1) / SECTORS)
        time = np.ceil(even - leads[sector] - end).clip(0) + end
        rate = 1 + (leads[sector] - leads[sector - 1]) * SECTORS
        back = (time + leads[sector] - even) / rate.clip(1e-6)
        np.minimum(found, time - back.clip(0, 1 / SECTORS), out=found)
    return found
