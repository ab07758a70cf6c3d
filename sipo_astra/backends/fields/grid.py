"""The grid field: the backend's own projector, on a finer grid and a finer detector.

It serves what rings cannot: inserts, square vials, uneven angles, and offsets that change.
"""

from collections.abc import Callable
from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray, centres, length_of
from ...optics import splines
from ...optics.beams import Beams
from ...optics.depths import planes
from ...optics.heights import Heights
from ...optics.model import Optics
from ...optics.psf import Psf
from ...optics.scenarios import RealOptics, footprint
from ...optics.shadows import shadows
from ..base import Backend, Projector
from ..lens import LensProjector
from ..operator import Operator
from .base import Field, FieldOperator, Patch, Wanted
from .mixing import Mixing

_COLUMNS_A_CELL = 1.8  # clear of 1, for which the cuda backend would set up ASTRA
_PLANE_SHARE = 0.5
_UNFOLDED = 1e-6  # columns: an offset that keeps opposite views apart
_DIFFUSION_IN_PATTERNS = 0.9  # sigma, in cells: enough for the grid to hold the dose


def moments_of(real: RealOptics, spacing: float) -> int:
    """How many instants stand for the turn during a frame."""
    sweep = real.frame_turn * 2 * np.pi * real.radius / len(real.optics.beams.angles_deg)
    return int(np.clip(ceil(sweep / (2.5 * spacing) + 0.5), 1, 8))


class GridField(Field):
    def __init__(self, real: RealOptics, spacing: float) -> None:
        self.real, self.spacing, beams = real, spacing, real.optics.beams
        n = 2 * ceil(real.radius / spacing) + 8
        self.patches, self.weights = [Patch(n, n)], splines.lagrange()
        self.blurs_along = [scenario.blur_along for scenario in real.scenarios]
        self.scenarios = np.eye(len(real.scenarios))
        early = min(real.diffusion[0], _DIFFUSION_IN_PATTERNS * spacing)
        late = np.sqrt(real.diffusion[0] ** 2 - early**2) / spacing
        self.psf = Psf.gaussian([0, late, late], [2 * ceil(3 * late) + 1] * 3) if late else None
        pitch = spacing / _COLUMNS_A_CELL
        # Linear interpolation between the fine columns is a blur of its own.
        extra = (early * real.magnification) ** 2 - pitch**2 / 6
        blurs = [np.sqrt(max(s.blur_across**2 + extra, (pitch / 3) ** 2)) for s in real.scenarios]
        beyond = max(abs(s.axis_offset) for s in real.scenarios) + 4 * max(blurs)
        across = centres(2 * ceil((beams.columns * beams.pitch / 2 + beyond) / pitch)) * pitch
        distance = across[:, None] - centres(beams.columns) * beams.pitch
        self.filters = [
            np.mean([footprint(distance + by, beams.pitch, blur) for by in s.axis_offsets], axis=0)
            for s, blur in zip(real.scenarios, blurs, strict=True)
        ]
        instants, self.shares = np.polynomial.legendre.leggauss(moments_of(real, spacing))
        angles = beams.angles_deg[:, None] + instants * real.frame_turn * 180 / len(
            beams.angles_deg
        )
        offsets = np.broadcast_to(beams.offsets, beams.angles_deg.shape).repeat(len(instants))
        self.beams = Beams(
            n, angles.ravel(), len(across), pitch / spacing,
            offsets * beams.pitch / pitch + _UNFOLDED * (beams.medium is None),
            beams.medium and beams.medium.in_units_of(spacing),
            beams.lens and beams.lens.in_units_of(spacing), beams.light_reversed,
        )  # fmt: skip
        # The planes lie closer than the voxel model's, since this one stands for the real light.
        half, sigma = real.highest_row, _PLANE_SHARE * real.sharpest[1]
        self.depths = planes(self.beams, half, sigma, spacing) if beams.lens else None

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        n = self.beams.n
        outer, inner = ((v / self.spacing + (n - 1) / 2).clip(1, n - 2.01) for v in (y, x))
        return np.zeros(len(x), np.int16), outer, inner

    def on(self, backend: Backend, dtype: type, heights: Heights) -> FieldOperator:
        insert, levels, mix = self.real.optics.insert, heights.of_levels, heights.mix
        blocked = None
        if insert is not None:
            y = np.rint(centres(self.beams.n) * self.spacing + (insert.shape[1] - 1) / 2)
            y = y.astype(int).clip(0, insert.shape[1] - 1)
            lit = self.real.row_heights[heights.rows] if self.depths else levels
            blocked = shadows(self.beams, insert[:, y[:, None], y], lit)
        if self.depths:  # the projector mixes the rows itself
            rays: Projector = LensProjector(backend, self.beams, self.depths, mix, blocked, dtype)
            mix = np.eye(mix.shape[2])[None]
        else:
            rays = backend.projector(self.beams, len(levels), blocked)
        optics, slices = Optics(self.beams, self.psf), np.arange(len(levels))
        return _GridOperator(
            self, backend, Operator(backend, optics, slices, dtype, rays=rays), mix, dtype
        )


class _GridOperator(FieldOperator):
    def __init__(
        self, field: GridField, backend: Backend, operator: Operator, mix: Array, dtype: type
    ) -> None:
        self._xp, self._operator, self._n = backend.xp, operator, field.beams.n
        self._mixing, self._rows = Mixing(backend, mix, dtype), mix.shape[1]
        self._filters = [self._xp.asarray(matrix.astype(dtype)) for matrix in field.filters]
        shares = field.shares[:, None] * len(field.shares) / 2
        self._shares = self._xp.asarray(shares.astype(dtype))

    def forward(
        self,
        patterns: DeviceArray,
        patches: Wanted,
        read: Callable[[int, DeviceArray], None],
    ) -> None:
        xp, (count, angles, columns) = self._xp, patterns.shape
        rows = xp.empty((self._rows, angles * columns), patterns.dtype)
        self._mixing.to_levels(patterns.reshape(count, angles * columns).T, rows.T)
        for patch, crop in patches.items():
            doses = []
            for matrix in self._filters:
                light = xp.matmul(rows.reshape(-1, angles, columns), matrix.T)
                light = (light[:, :, None] * self._shares).reshape(len(rows), -1, len(matrix))
                doses.append(
                    self._operator.dose(light)[crop.levels, :, crop.inner].transpose(1, 2, 0)
                )
            read(patch, xp.stack(doses, axis=1))

    def backward(
        self, patches: Wanted, write: Callable[[int], DeviceArray], out: DeviceArray
    ) -> None:
        xp, (count, angles, columns) = self._xp, out.shape
        rows = xp.zeros((self._rows, angles, columns), out.dtype)
        light = xp.zeros((self._rows, angles, len(self._shares), len(self._filters[0])), out.dtype)
        volume = self._operator.new_volume()
        for patch, crop in patches.items():
            values = write(patch).reshape(self._n, len(self._filters), length_of(crop.inner), -1)
            for channel, matrix in enumerate(self._filters):
                volume[crop.levels, :, crop.inner] = values[:, channel].transpose(2, 0, 1)
                self._operator.transposed(volume, light.reshape(self._rows, -1, len(matrix)))
                rows += xp.matmul((light * self._shares).sum(axis=2), matrix)
        self._mixing.to_rows(rows.reshape(self._rows, -1).T, out.reshape(count, angles * columns).T)
