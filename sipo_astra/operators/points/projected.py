"""The field of one slice under ideal beams: its frames are backprojected onto a fine lattice.

It needs no tables. Those of the rings grow with the cube of the width, and do not pay for a
slice that is lit only a few times.
"""

from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray, on_host
from ...arrays.grid import centres
from ...arrays.runs import length_of
from ...device.base import Backend
from ...device.cpu import CpuBackend
from ...physics.light.beams import Beams
from ...physics.light.pixels import Scenario, footprint
from ..printers import Printers
from ..voxels.views import views_of
from . import splines
from .base import Field, FieldOperator, Patch, Read, Span, Wanted, Write
from .heights import heights_on_rows
from .rings.field import has_even_views

_RAYS_A_CELL = 2


class ProjectedField(Field):
    """Each scenario is a channel. It is computed on the host."""

    @staticmethod
    def suits(printers: Printers) -> bool:
        is_ideal = (
            printers.optics.beams.medium is None
            and printers.optics.wall_radius < printers.radius + 2
        )
        return printers.flat and is_ideal and has_even_views(printers)

    def __init__(self, printers: Printers, spacing: float, threads: int = 1) -> None:
        self._printers, self._spacing, (turns, shares) = printers, spacing, printers.instants
        self.n = n = 2 * ceil(printers.radius / spacing) + 10
        self.patches, self.weights = [Patch(n, n)], splines.lagrange()
        self.scenarios = np.eye(len(printers.scenarios))
        angles = (printers.optics.beams.angles_deg[:, None] + np.degrees(turns)).ravel()
        self._beams = Beams(n, angles, _RAYS_A_CELL * n, 1 / _RAYS_A_CELL)
        self._projector = CpuBackend(threads).projector(views_of(self._beams), 1, None)
        self._instants = (shares * len(shares)).astype("f")[:, None, None]
        self._light = np.stack(
            [self._light_of(scenario) for scenario in printers.scenarios]
        ).astype("f")

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        return np.zeros_like(x, np.int16), *splines.on_square(x, y, self._spacing, self.n)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        return _Operator(self, self._printers, span, backend)

    def lattice(self, frames: Array) -> Array:
        """(scenario, y, x), for (angle, column) frames."""
        rays = (frames @ self._light).transpose(1, 0, 2)[:, None] * self._instants
        out = np.zeros((len(self._light), self.n, self.n), rays.dtype)
        self._projector.backproject(self._beams.fold(rays.reshape(-1, *rays.shape[2:])), out)
        return out

    def frames(self, lattice: Array) -> Array:
        """The transpose of `lattice`."""
        beams = self._beams
        views = np.empty((len(lattice), len(beams.views), beams.columns), lattice.dtype)
        self._projector.project(lattice, views)
        rays = beams.unfold(views * (len(beams.views) / len(beams.angles_deg)))
        rays = (rays.reshape(-1, len(self._instants), *rays.shape[1:]) * self._instants).sum(axis=1)
        return (rays.transpose(1, 0, 2) @ self._light.transpose(0, 2, 1)).sum(axis=0)

    def _light_of(self, scenario: Scenario) -> Array:
        """(column, ray). Reading between two rays is a blur, which comes off the lens's."""
        beams, kernel = self._printers.optics.beams, self._printers.kernel
        step = self._spacing / _RAYS_A_CELL
        pixels = (centres(beams.columns) - beams.offsets[0]) * beams.pitch
        apart = centres(self._beams.columns) * step - pixels[:, None]
        variances = scenario.blur_across**2 + np.square(kernel.across) - step**2 / 6
        sigmas, light = np.sqrt(variances.clip((step / 3) ** 2)), np.zeros(apart.shape)
        near = np.abs(apart) < beams.pitch + abs(scenario.axis_offset) + 5 * sigmas.max()
        for share, sigma in zip(kernel.shares, sigmas, strict=True):
            light[near] += share * footprint(apart[near] + scenario.axis_offset, beams.pitch, sigma)
        return light


class _Operator(FieldOperator):
    def __init__(
        self, field: ProjectedField, printers: Printers, span: Span, backend: Backend
    ) -> None:
        self.heights = heights_on_rows(printers, np.zeros(len(printers.scenarios)), span)
        self._field, self._backend, self.rows = field, backend, self.heights.rows
        self._last = np.zeros(0), np.zeros(0)  # a simulation reads the same frames again

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        frames = on_host(patterns)[0]
        if not np.array_equal(frames, self._last[0]):
            self._last = frames.copy(), self._field.lattice(frames)
        for patch, crop in patches.items():
            lattice = self._last[1][..., crop.inner].transpose(1, 0, 2)
            values = np.zeros((*lattice.shape, length_of(crop.layers)), lattice.dtype)
            values[..., 0] = lattice  # the points of an extrusion read the first layer alone
            read(patch, self._backend.xp.asarray(values))

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        n = self._field.n
        lattice = np.zeros((len(self._field.scenarios), n, n), out.dtype)
        for patch, crop in patches.items():
            shape = n, len(lattice), length_of(crop.inner), length_of(crop.layers)
            write(patch, values := self._backend.xp.empty(shape, out.dtype))
            lattice[..., crop.inner] = on_host(values)[..., 0].transpose(1, 0, 2)
        out[0] = self._backend.xp.asarray(self._field.frames(lattice))
