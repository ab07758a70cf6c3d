"""When resin gels if the frames come in their order, and not all at once.

After each whole turn a place has had just its even dose. Within a turn it runs ahead of that or
behind it, by a ripple that is the same in every turn. Oxygen moves little in part of a turn, so
the ripple is that of the light alone.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from ..arrays import Array, mapped, module_of
from ..arrays.picking import greatest
from ..physics.light.rounding import playing_order
from ..progress import tracked
from .simulated import Simulated

_SECTORS = 12, 36  # of a turn, within which the order is not followed: for many places, and few
_FEW_PLACES = 600_000
# Of a dose. A place that just misses its dose waits for its next light, so the ends move in jumps.
_DOUBT = 0.005
_VOXELS_A_SLAB = 1 << 22


class Order(Protocol):
    def safe_turns(self, turns: int, gel_dose: float) -> tuple[float, float]:
        """When the last of the part has gelled, and when the first resin outside it does.

        An even light gels a dose of `gel_dose` in these `turns`.
        """


@dataclass(frozen=True, eq=False)
class WholeTurns:
    """A helix cannot be stopped early, so its range is one of the lamp's light."""

    simulated: Simulated

    def safe_turns(self, turns: int, gel_dose: float) -> tuple[float, float]:
        ends = self.simulated.least.min(), self.simulated.most.max()
        first, last = (turns * gel_dose / max(float(dose), 1e-9) for dose in ends)
        return first, last


@dataclass(frozen=True, eq=False)
class FrameOrder:
    """For the places that may decide a print's window, on each scenario."""

    doses: Array  # (place,) that count, with even light
    leads: Array  # (sector, place): the turns by which each is ahead at the end of that sector
    inside: Array

    @classmethod
    def of(cls, simulated: Simulated, direction: str) -> "FrameOrder":
        curing, xp = simulated.curing, simulated.curing.backend.xp
        probed, printers = mapped(xp.asarray, simulated.contenders), curing.printers
        points = probed.sample.points
        count = _SECTORS[probed.doses.size < _FEW_PLACES]
        shares = _sectors(printers.pattern_shape[1], count, direction)
        parts = xp.empty((count, *probed.doses.shape), "f")
        heights = simulated.contenders.sample.points[:, 2]
        slabs = heights // max(8, _VOXELS_A_SLAB // (2 * printers.radius) ** 2)
        for slab in tracked("planning the exposure", np.unique(slabs)):
            own = np.flatnonzero(slabs == slab)
            span, members = (float(heights[own].min()), float(heights[own].max())), xp.asarray(own)
            parts[..., members] = curing.light_between(span).in_parts(points[members], shares)
        if (dry := printers.dry(points)) is not None:
            parts = np.where(dry, parts[:, :1], parts)
        leads, doses = parts.reshape(count, -1), probed.doses.ravel().clip(1e-9)
        leads.clip(0, out=leads)
        for before, lead in pairwise(leads):
            lead += before
        light = leads[-1].clip(1e-9)
        leads -= light * (xp.arange(1, count + 1, dtype="f") / count)[:, None]
        # Where oxygen flows in, it does so ever faster, and the last of the way takes longest.
        leads /= np.minimum(light, doses * doses / light).clip(0.1 * light)
        return cls(doses, leads, np.concatenate([probed.sample.depths > 0] * len(probed.doses)))

    @cached_property
    def _extremes(self) -> tuple[Array, Array]:
        return self.leads.max(axis=0), self.leads.min(axis=0)

    def safe_turns(self, turns: int, gel_dose: float) -> tuple[float, float]:
        even = np.float32(turns * gel_dose) / self.doses
        even *= np.where(self.inside, np.float32(1 + _DOUBT), np.float32(1 - _DOUBT))
        early, late = (even - extreme for extreme in self._extremes)
        last, first = greatest(early[self.inside], 0), -greatest(-late[~self.inside], -1e9)
        near = np.flatnonzero(np.where(self.inside, late >= last, early <= first))
        ends, inside = _gel_sectors(even[near], self.leads[:, near]), self.inside[near]
        # A sector's light may come at any time in it.
        count = len(self.leads)
        return greatest(ends[inside], 0) / count, (-greatest(-ends[~inside], -1e9) - 1) / count


def _sectors(angles: int, count: int, direction: str) -> Array:
    """(sector, angle): each frame's share in equal parts of a turn, as they are played."""
    played = playing_order(angles, direction)
    edges = np.linspace(0, angles, count + 1)[:, None]
    return np.diff((edges - played).clip(0, 1), axis=0).astype(np.float32)


def _gel_sectors(even: Array, leads: Array) -> Array:
    """How many sectors pass until the time plus the lead has reached the `even` one."""
    found, count = module_of(even).full(len(even), np.inf, np.float32), len(leads)
    for number, lead in enumerate(leads, 1):
        turns = np.ceil(even - lead - np.float32(number / count)).clip(0)
        np.minimum(found, turns * count + number, out=found)
    return found
