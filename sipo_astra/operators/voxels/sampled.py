"""The projector of a scene that taps cannot take: the fields, read at the voxel centres."""

from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, DeviceArray
from ...arrays.grid import centres, vial_mask
from ...device.base import Backend, Projector
from ...physics.light.beams import Beams
from ...physics.light.pixels import Scenario
from ...physics.light.scene import Scene
from ..optics import Optics
from ..points.base import Field
from ..points.choice import make_fields, spacing_for
from ..points.operator import PointOperator
from ..printers import Printers
from ..rows import Rows

_LINEAR = 12**-0.5  # pixels: the blur that makes a square pixel as wide as linear interpolation


@lru_cache(maxsize=1)
def _fields(
    beams: Beams, rows: Rows | None, scene: Scene, slices: int, threads: int
) -> tuple[Printers, list[Field]]:
    scenario = Scenario(_LINEAR * beams.pitch, _LINEAR * rows.pitch if rows else 0.0)
    optics = Optics(beams, rows=rows, traced=scene, slices=slices)
    printers = Printers(optics, slices, (scenario,), frame_turn=0.0)
    return printers, make_fields(printers, spacing_for(printers), threads)


class SampledProjector(Projector):
    """The dose in the `lit` slices, of the rows in the slots of the `lighting` ones.

    Either may name slices beyond the grid, which are dark. Patterns are (slot, view, u).
    """

    def __init__(
        self, backend: Backend, optics: Optics, lit: Array, lighting: Array, dtype: DTypeLike
    ) -> None:
        printers, fields = _fields(
            optics.beams, optics.rows, optics.scene, optics.slices, backend.workers
        )
        n, self._xp, upload = optics.beams.n, backend.xp, backend.xp.asarray
        plane = np.flatnonzero(
            vial_mask(n) & (np.hypot(centres(n)[:, None], centres(n)) <= printers.radius)
        )
        there = np.flatnonzero((lit >= 0) & (lit < printers.slices))
        voxels = (there[:, None] * n * n + plane).ravel()
        z, y, x = np.unravel_index(voxels, (len(lit), n, n))
        points = np.c_[centres(n)[x], centres(n)[y], centres(printers.slices)[lit[z]]].astype("f")
        span = (float(points[:, 2].min()), float(points[:, 2].max())) if len(there) else (0.0, 0.0)
        operator = PointOperator(backend, printers, fields, span, np.dtype(dtype).type)
        placed = operator.place(points)
        order = placed.order
        self._operator, self._voxels = operator.at(placed[order]), upload(voxels)[order]
        slots = optics.rows.slots if optics.rows else np.arange(printers.slices)[:, None]
        within = ((lighting >= 0) & (lighting < printers.slices))[:, None]
        rows = np.where(within, slots[lighting.clip(0, printers.slices - 1)], -1).ravel()
        used = np.flatnonzero((rows >= operator.rows.start) & (rows < operator.rows.stop))
        self._slots, self._rows = upload(used), upload(rows[used] - operator.rows.start)

    def backproject(self, patterns: DeviceArray, out: DeviceArray) -> None:
        rows = self._operator.new_patterns()
        rows[self._rows] = patterns[self._slots]
        out.fill(0)
        out.reshape(-1)[self._voxels] = self._operator.dose(rows)[0]

    def project(self, volume: DeviceArray, out: DeviceArray) -> None:
        rows = self._operator.transposed(volume.reshape(-1)[self._voxels][None])
        out.fill(0)
        out[self._slots] = rows[self._rows]
