"""The grid field: the backend's own projector, on a finer grid and a finer detector.

It serves what rings cannot: inserts, square vials, uneven angles, and offsets that change.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray, centres, length_of
from ...backends.base import Backend, Projector
from ...physics.light.beams import Beams
from ...physics.light.pixels import Scenario, footprint
from ...physics.psf import Psf
from ..depths import planes
from ..optics import Optics
from ..real_optics import RealOptics
from ..voxels.lens import LensProjector
from ..voxels.operator import Operator
from ..voxels.shadows import shadows
from ..voxels.views import views_of
from . import splines
from .base import Crop, Field, FieldOperator, Patch, Wanted
from .heights import Heights, Terms
from .mixing import Mixing

_COLUMNS_A_CELL = 1.8  # clear of 1, for which the cuda backend would set up ASTRA
_PLANE_SHARE = 0.5
_UNFOLDED = 1e-6  # columns: an offset that keeps opposite views apart
_BLUR_IN_PATTERNS = 0.9  # sigma, in cells: enough for the grid to hold the dose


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
        pitch = spacing / _COLUMNS_A_CELL
        early = np.minimum(real.kernel.across, _BLUR_IN_PATTERNS * spacing)
        self.psfs = [
            Psf.gaussian([0, late, late], [2 * ceil(3 * late) + 1] * 3) if late else None
            for late in np.sqrt(np.square(real.kernel.across) - early**2) / spacing
        ]
        # Linear interpolation between the fine columns is a blur of its own.
        extra = (early[:, None] * real.magnification) ** 2 - pitch**2 / 6
        blurs = np.sqrt((extra + [s.blur_across**2 for s in real.scenarios]).clip((pitch / 3) ** 2))
        beyond = max(abs(s.axis_offset) for s in real.scenarios) + 4 * blurs.max()
        across = centres(2 * ceil((beams.columns * beams.pitch / 2 + beyond) / pitch)) * pitch
        distance = across[:, None] - centres(beams.columns) * beams.pitch

        def light(scenario: Scenario, blur: float) -> Array:
            sides = [footprint(distance + by, beams.pitch, blur) for by in scenario.axis_offsets]
            return np.mean(sides, axis=0)

        # (Gaussian, scenario, fine column, column)
        self.filters = np.array([list(map(light, real.scenarios, own)) for own in blurs])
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
        self.terms = Terms(np.diag(real.kernel.shares), self.depths)

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        n = self.beams.n
        outer, inner = ((v / self.spacing + (n - 1) / 2).clip(1, n - 2.01) for v in (y, x))
        return np.zeros(len(x), np.int16), outer, inner

    def on(self, backend: Backend, dtype: type, heights: Heights) -> FieldOperator:
        levels, terms = np.arange(len(heights.of_levels)), []
        shifts = [scenario.insert_shift for scenario in self.real.scenarios]
        blocked = {shift: self._shadows(heights, shift) for shift in dict.fromkeys(shifts)}
        rays: dict[tuple[float, ...], Projector] = {}
        if not self.depths:
            rays = {
                by: backend.projector(views_of(self.beams), len(levels), own)
                for by, own in blocked.items()
            }
        for index, mix in enumerate(np.split(heights.mix, len(self.psfs))):
            if self.depths:  # the projector mixes the rows itself
                rays = {
                    by: LensProjector(backend, self.beams, self.depths, mix, own, dtype)
                    for by, own in blocked.items()
                }
                mix = np.eye(mix.shape[2])[None]
            optics = Optics(self.beams, self.psfs[index])
            made = {
                by: Operator(backend, optics, levels, dtype, rays=own) for by, own in rays.items()
            }
            filters = backend.xp.asarray(self.filters[index].astype(dtype))
            operators = [made[shift] for shift in shifts]
            terms.append(_Term(Mixing(backend, mix, dtype), mix.shape[1], filters, operators))
        return _GridOperator(self, backend, terms, dtype)

    def _shadows(self, heights: Heights, shift: tuple[float, float, float]) -> Array | None:
        if (insert := self.real.optics.insert) is None:
            return None
        places, last = centres(self.beams.n) * self.spacing, insert.shape[1] - 1
        x, y = (np.rint(places - by + last / 2).astype(int).clip(0, last) for by in shift[:2])
        lit = self.real.row_heights[heights.rows] if self.depths else heights.of_levels
        return shadows(self.beams, insert[:, y[:, None], x], lit - shift[2])


@dataclass(frozen=True)
class _Term:
    """One Gaussian of the resin's blur."""

    mixing: Mixing
    rows: int  # that the mixing gives
    filters: DeviceArray  # (scenario, fine column, column)
    operators: list[Operator]  # for each scenario


class _GridOperator(FieldOperator):
    def __init__(self, field: GridField, backend: Backend, terms: list[_Term], dtype: type) -> None:
        self._xp, self._terms, self._n = backend.xp, terms, field.beams.n
        shares = field.shares[:, None] * len(field.shares) / 2
        self._shares = self._xp.asarray(shares.astype(dtype))

    def forward(
        self,
        patterns: DeviceArray,
        patches: Wanted,
        read: Callable[[int, DeviceArray], None],
    ) -> None:
        for patch, crop in patches.items():
            first, *rest = (self._dose(term, patterns, crop) for term in self._terms)
            read(patch, sum(rest, first))

    def _dose(self, term: _Term, patterns: DeviceArray, crop: Crop) -> DeviceArray:
        xp, (count, angles, columns), doses = self._xp, patterns.shape, []
        rows = xp.empty((term.rows, angles * columns), patterns.dtype)
        term.mixing.to_levels(patterns.reshape(count, angles * columns).T, rows.T)
        for matrix, operator in zip(term.filters, term.operators, strict=True):
            light = xp.matmul(rows.reshape(-1, angles, columns), matrix.T)
            light = (light[:, :, None] * self._shares).reshape(len(rows), -1, len(matrix))
            doses.append(operator.dose(light)[crop.levels, :, crop.inner].transpose(1, 2, 0))
        return xp.stack(doses, axis=1)

    def backward(
        self, patches: Wanted, write: Callable[[int], DeviceArray], out: DeviceArray
    ) -> None:
        out.fill(0)
        for patch, crop in patches.items():
            values = write(patch).reshape(
                self._n, -1, length_of(crop.inner), length_of(crop.levels)
            )
            for term in self._terms:
                out += self._transposed(term, values, crop, out)

    def _transposed(
        self, term: _Term, values: DeviceArray, crop: Crop, like: DeviceArray
    ) -> DeviceArray:
        xp, (count, angles, columns), fine = self._xp, like.shape, term.filters.shape[1]
        rows = xp.zeros((term.rows, angles, columns), like.dtype)
        light = xp.zeros((term.rows, angles, len(self._shares), fine), like.dtype)
        volume, out = term.operators[0].new_volume(), xp.zeros_like(like)
        for channel, matrix in enumerate(term.filters):
            volume[crop.levels, :, crop.inner] = values[:, channel].transpose(2, 0, 1)
            term.operators[channel].transposed(volume, light.reshape(term.rows, -1, fine))
            rows += xp.matmul((light * self._shares).sum(axis=2), matrix)
        term.mixing.to_rows(rows.reshape(term.rows, -1).T, out.reshape(count, angles * columns).T)
        return out
