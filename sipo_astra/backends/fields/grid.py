"""The grid field: the backend's own projector, on a finer grid and a finer detector.

It serves what rings cannot: inserts, square vials, uneven angles, and offsets that change.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray, centres
from ...optics import splines
from ...optics.beams import Beams
from ...optics.model import Optics
from ...optics.psf import Psf
from ...optics.scenarios import RealOptics, footprint
from ..base import Backend
from ..operator import Operator
from .base import Field, FieldOperator, Patch

_COLUMNS_A_CELL = 1.8  # clear of 1, for which the cuda backend would set up ASTRA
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
            footprint(distance + scenario.axis_offset, beams.pitch, blur)
            for scenario, blur in zip(real.scenarios, blurs, strict=True)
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
        )  # fmt: skip

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        n = self.beams.n
        outer, inner = ((v / self.spacing + (n - 1) / 2).clip(1, n - 2.01) for v in (y, x))
        return np.zeros(len(x), np.int16), outer, inner

    def on(self, backend: Backend, dtype: type, heights: Array) -> FieldOperator:
        optics, insert = Optics(self.beams, self.psf), self.real.optics.insert
        if insert is not None:
            z, y = (
                np.rint(at + (side - 1) / 2).astype(int).clip(0, side - 1)
                for at, side in (
                    (heights, len(insert)),
                    (centres(self.beams.n) * self.spacing, insert.shape[1]),
                )
            )
            optics = replace(optics, insert=insert[np.ix_(z, y, y)])
        return _GridOperator(
            self, backend, Operator(backend, optics, np.arange(len(heights)), dtype), dtype
        )


class _GridOperator(FieldOperator):
    def __init__(self, field: GridField, backend: Backend, operator: Operator, dtype: type) -> None:
        self._xp, self._operator, self._n = backend.xp, operator, field.beams.n
        self._filters = [self._xp.asarray(matrix.astype(dtype)) for matrix in field.filters]
        self._shares = self._xp.asarray((field.shares * len(field.shares) / 2).astype(dtype))[
            :, None
        ]

    def forward(
        self,
        patterns: DeviceArray,
        patches: Sequence[int],
        read: Callable[[int, DeviceArray], None],
    ) -> None:
        xp, levels = self._xp, patterns.shape[2]
        rows = xp.ascontiguousarray(patterns.transpose(2, 0, 1))
        for patch in patches:
            values = xp.empty((self._n, len(self._filters), self._n, levels), patterns.dtype)
            for channel, matrix in enumerate(self._filters):
                light = xp.matmul(rows, matrix.T)[:, :, None] * self._shares
                dose = self._operator.dose(light.reshape(levels, -1, len(matrix)))
                values[:, channel] = dose.transpose(1, 2, 0)
            read(patch, values)

    def backward(self, patches: Sequence[int], write: Callable[[int], DeviceArray]) -> DeviceArray:
        xp, blank = self._xp, self._operator.new_patterns()
        shape = len(blank), blank.shape[1] // len(self._shares), len(self._shares), blank.shape[2]
        rows = xp.zeros((*shape[:2], self._filters[0].shape[1]), blank.dtype)
        for patch in patches:
            values = write(patch).reshape(self._n, len(self._filters), self._n, -1)
            for channel, matrix in enumerate(self._filters):
                volume = xp.ascontiguousarray(values[:, channel].transpose(2, 0, 1))
                light = self._operator.transposed(volume, blank).reshape(shape) * self._shares
                rows += xp.matmul(light.sum(axis=2), matrix)
        return xp.ascontiguousarray(rows.transpose(1, 2, 0))
