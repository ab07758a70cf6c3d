"""What a solve works with, whichever linear program it is on."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs, widen
from ..device.base import Backend
from ..device.communicator import Communicator
from ..device.cpu import CpuBackend
from ..operators.optics import Optics
from ..operators.voxels.operator import Operator
from ..pdhg.layer_store import LayerStore
from .regions import GEL
from .specification import Specification

PATTERN_FIELDS = (
    "best_patterns",  # each slice's best so far
    "fallback_patterns",  # an earlier whole volume, while that is better
    "early_patterns",  # what a solve that was stopped early delivers
    "patterns",  # each slice's iterate at its last restart, which is the next anchor
    "working_patterns",  # the same for the working set, which is a problem of its own
    "current_patterns",  # an epoch under way, while it is being saved
)
VOXEL_FIELDS = (
    "certificate",  # the multipliers behind the bound
    "multipliers", "working_multipliers", "current_multipliers", "watched",
)  # fmt: skip


class LitRays:
    """The rays that meet the gel. Found in float64, since the proof must count every one."""

    def __init__(self, optics: Optics, regions: Array, host: CpuBackend) -> None:
        self._optics, self._regions, self._host = optics.unblurred, regions, host
        self._bits: dict[int, Array] = {}

    def of(self, slices: Array) -> Array:
        shape, count = self._optics.ray_shape, len(self._regions)
        missing = np.array([z for z in slices if z not in self._bits], int)
        for group in slabs(len(missing), self._regions[0].size):
            in_group = np.isin(np.arange(count), missing[group])
            stack = np.flatnonzero(widen(in_group, self._optics.reach))
            operator = Operator(self._host, self._optics, stack, np.float64)
            hits = operator.transposed((self._regions[stack] == GEL).astype(np.float64))
            for z, rays in zip(stack[in_group[stack]], hits[in_group[stack]], strict=True):
                lit = rays > self._optics.grazing / len(self._optics.beams.views)
                if self._optics.corners:
                    lit &= np.resize(self._optics.usable, shape)
                self._bits[z] = np.packbits(lit)
        lit = np.empty((len(slices), *shape), bool)
        for index, z in enumerate(slices):
            lit[index] = np.unpackbits(self._bits[z], count=shape[0] * shape[1]).reshape(shape)
        return lit


@dataclass(frozen=True)
class Context:
    optics: Optics
    backend: Backend
    host: CpuBackend  # for float64 work, which the final proof is made of
    lit: LitRays
    store: LayerStore
    capacity: int  # the most slices that the ranks together may have in a batch
    communicator: Communicator
    representatives: Array  # for each slice, the one that is solved in its place


def field_shapes(optics: Optics) -> dict[str, tuple[int, int]]:
    plane = optics.beams.n, optics.beams.n
    return dict.fromkeys(PATTERN_FIELDS, optics.ray_shape) | dict.fromkeys(VOXEL_FIELDS, plane)


def find_representatives(spec: Specification, optics: Optics) -> Array:
    """Equal slices, as in any extruded shape, need solving once if they share no light."""
    if optics.reach or optics.rows or optics.whites is not None:
        return np.arange(len(spec.regions))
    first: dict[bytes, int] = {}
    representatives = []
    for z, regions in enumerate(spec.regions):
        digest = hashlib.sha256(regions.tobytes())
        if len(spec.target.responses) > 1:
            digest.update(spec.target.values[z].tobytes())
        representatives.append(first.setdefault(digest.digest(), z))
    return np.array(representatives)
