"""The field of light that has turned at random. It is smooth, so one channel serves all."""

from dataclasses import replace
from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray
from ...arrays.grid import centres
from ...arrays.runs import even_runs, length_of
from ...device.base import Backend
from ..printers import Printers
from . import splines
from .base import Field, FieldOperator, Patch, Read, Span, Wanted, Write, by_pixel
from .diffuse_table import DiffuseGrid, diffuse_table
from .filtered import FrameFilter
from .filters import filter_matrix, hats, product_terms, waves
from .heights import WIDEST_ON_ROWS, Heights, heights_on_rows, row_of_first
from .mixing import Mixing

_TAIL = 0.03  # of the light, which may go further than `reach`
_HALO_TERMS = 2
# Of the direct light. Steps that leave the diffuse out overshoot by their ratio, and 1 diverges.
_FAINT = 0.5


class DiffuseField(Field):
    def __init__(self, printers: Printers, threads: int = 1, seed: int = 0) -> None:
        self.printers, self.grid, beams = printers, DiffuseGrid(printers), printers.optics.beams
        grid, count = self.grid, len(beams.angles_deg)
        self.table = diffuse_table(grid, threads, seed)
        self.patches, self.weights = [Patch(grid.angles, grid.rings)], splines.b_spline()
        self.scenarios = np.ones((len(printers.scenarios), 1))
        apart = beams.angles_deg / 360 * grid.angles - np.arange(grid.angles)[:, None]
        around = np.abs((apart + grid.angles / 2) % grid.angles - grid.angles / 2)
        self.by_angle = _dual((1 - around).clip(0), periodic=True) / count
        k, kernel = waves(beams.columns) / beams.pitch, printers.kernel
        blurs = [
            np.exp(-0.5 * (k * s.blur_across) ** 2) * np.cos(k * s.axis_offset)
            for s in printers.scenarios
        ]
        blur = np.mean(blurs, axis=0) * kernel.transfer(k * printers.magnification, 0 * k)
        self.by_column = _beams_across(grid)[1] @ filter_matrix(beams.columns, blur) * beams.pitch
        k = waves(printers.rows) / printers.row_pitch
        self._by_row = filter_matrix(printers.rows, kernel.transfer(0 * k, k))
        self._uploaded = dict[tuple[Backend, type], DeviceArray]()
        light, direct = self._by_distance(), np.exp(-printers.scene.extinction * printers.radius)
        is_far = light[::-1].cumsum() > _TAIL * (light.sum() + direct)
        self.reach = ceil(max(0, int(is_far.sum()) - 1) * printers.row_pitch)
        # Off the axis, inserts or a cuvette's corners may shade a place from most direct light.
        self.is_faint = grid.symmetry == grid.angles and bool(light.sum() < _FAINT * direct)

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        return np.zeros_like(x, np.int16), *self.grid.locate(x, y)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        printers, grid = self.printers, self.grid
        blur = np.minimum(
            np.mean([s.blur_along for s in printers.scenarios]), WIDEST_ON_ROWS * printers.row_pitch
        )
        heights = heights_on_rows(printers, np.array([blur]), span)
        layers = row_of_first(printers, heights) + np.arange(heights.count)
        bands = (
            hats(printers.row_heights, grid.bands)
            if len(grid.bands) > 1
            else np.ones((1, printers.rows))
        )
        mix = bands[:, None, None] * grid.by_rise(layers[:, None] - np.arange(printers.rows))
        heights = replace(heights, every_row=mix.reshape(-1, *mix.shape[2:]) @ self._by_row)
        if (backend, dtype) not in self._uploaded:
            self._uploaded[backend, dtype] = backend.xp.asarray(np.asarray(self.table, dtype))
        return _Operator(self, heights, backend, self._uploaded[backend, dtype])

    def _by_distance(self) -> Array:
        """The mean dose under white frames, from the rows that are so many away."""
        grid = self.grid
        rises = np.arange(-grid.rises[-1], grid.rises[-1] + 1)
        turns = grid.angles // grid.symmetry
        mean = self.table[0, : turns * grid.rings, : self.table.shape[2] // min(grid.symmetry, 2)]
        mean = mean.reshape(turns, grid.rings, turns, len(grid.columns), -1)[:, 1 : grid.rings - 3]
        terms = mean.mean(axis=(0, 1, 2)).T @ self.by_column.sum(axis=1) / grid.symmetry
        light = terms.reshape(len(grid.bands), -1).mean(axis=0) @ grid.by_rise(rises)
        return np.bincount(np.abs(rises).astype(int), light)


def halo_filter(printers: Printers) -> FrameFilter:
    """What scattering adds to the stripes that are too fine for the diffuse field's beams."""
    grid, beams, scene = DiffuseGrid(printers), printers.optics.beams, printers.scene
    across = np.maximum(
        waves(beams.columns) / beams.pitch * printers.magnification, 2 / grid.spacing
    )
    k = np.hypot(across[:, None], waves(printers.rows) / printers.row_pitch * (not printers.flat))
    nodes = np.geomspace(k.min(), k.max() + 1, 40)
    halo = np.interp(k, nodes, scene.scattering.halo(nodes, scene.attenuation, printers.radius))
    shapes, dual = _beams_across(grid)
    fine = np.eye(beams.columns) - shapes.T @ dual * beams.pitch / np.ptp(grid.columns[:2])
    in_plane, upwards = product_terms(halo, _HALO_TERMS)
    matrices = np.stack([filter_matrix(beams.columns, transfer) @ fine for transfer in in_plane])
    matrices[np.abs(matrices) < 1e-4 * np.abs(matrices).max()] = 0
    return FrameFilter(
        matrices, np.stack([filter_matrix(printers.rows, upward) for upward in upwards])
    )


def _beams_across(grid: DiffuseGrid) -> tuple[Array, Array]:
    """(beam, column): their shapes, and what takes a row's light to theirs."""
    beams, step = grid.printers.optics.beams, np.ptp(grid.columns[:2])
    across = (centres(beams.columns) - beams.offsets.mean()) * beams.pitch
    shapes = (1 - np.abs(across - grid.columns[:, None]) / step).clip(0)
    return shapes, _dual(shapes, periodic=False)


def _dual(shapes: Array, periodic: bool) -> Array:
    """For evenly spaced hats: the weights of the sum of them that comes nearest."""
    eye = np.eye(len(shapes))
    beside = np.roll(eye, 1, axis=0) if periodic else np.eye(len(shapes), k=1)
    return np.linalg.solve((4 * eye + beside + beside.T) / 6, shapes)


class _Operator(FieldOperator):
    def __init__(
        self, field: DiffuseField, heights: Heights, backend: Backend, table: DeviceArray
    ) -> None:
        self.heights, self.rows, self._backend, self._table = heights, heights.rows, backend, table
        self._xp, self._grid, self._dtype = backend.xp, field.grid, table.dtype.type
        self._mixing = Mixing(backend, heights.mix, self._dtype)
        self._by_angle, self._by_column = (
            backend.xp.asarray(matrix.astype(self._dtype))
            for matrix in (field.by_angle, field.by_column)
        )
        self._beams = length_of(self.rows), len(field.by_angle), len(field.by_column)
        self._terms = len(heights.mix) * heights.count

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        xp, grid = self._xp, self._grid
        for patch, crop in patches.items():
            beams = self._backend.matmul(
                self._by_angle, self._backend.matmul(patterns, self._by_column.T)
            )
            terms = xp.empty((beams[0].size, self._terms), self._dtype)
            self._mixing.to_layers(by_pixel(beams), terms)
            values = self._product(terms, False).reshape(grid.angles, 1, grid.rings, -1)
            read(patch, values[:, :, crop.inner, crop.layers])

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        xp, grid = self._xp, self._grid
        out.fill(0)
        for patch, crop in patches.items():
            values = xp.zeros((grid.angles, grid.rings, self.heights.count), self._dtype)
            shape = grid.angles, length_of(crop.inner), length_of(crop.layers)
            write(patch, given := xp.empty(shape, self._dtype))
            values[:, crop.inner, crop.layers] = given
            terms = self._product(values, True)
            beams = xp.empty(self._beams, self._dtype)
            self._mixing.to_rows(terms.reshape(beams[0].size, -1), by_pixel(beams))
            self._backend.matmul(
                self._backend.matmul(self._by_angle.T, beams), self._by_column, out=out
            )

    def _product(self, given: DeviceArray, transposed: bool) -> DeviceArray:
        """The table, or its transpose, times an array whose last axis ends in the layers."""
        xp, fft, table, turns = self._xp, self._backend.fft, self._table, self._grid.symmetry
        given = given.reshape(turns, -1, self.heights.count)
        if turns > 1:
            waves = fft.rfft(given, axis=0)
            given = xp.concatenate([waves.real, waves.imag], axis=1)

        def multiply(layers: slice) -> DeviceArray:
            chosen = xp.ascontiguousarray(given[..., layers])
            if transposed:
                return self._backend.matmul(chosen.transpose(0, 2, 1), table).transpose(0, 2, 1)
            return self._backend.matmul(table, chosen)

        parts = self._backend.each(multiply, even_runs(given.shape[2], self._backend.workers))
        out = xp.concatenate(parts, axis=2)
        if turns == 1:
            return out
        cosines, sines = out[:, : out.shape[1] // 2], out[:, out.shape[1] // 2 :]
        sines[0] = sines[-1] = 0  # as they are, but for rounding
        return fft.irfft(cosines + np.complex64(1j) * sines, turns, axis=0)
