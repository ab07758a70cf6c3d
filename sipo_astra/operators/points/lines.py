"""The field of any rays at all: each run is drawn through a lattice, step by step.

It is the slowest field, so it takes only the light that the others cannot. Its layers are the
rows, in strips, since a bead's focus is far thinner than a row. The pixel's blur, the axis's error
and the resin's kernel are filters on the frames.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from math import ceil

import numpy as np

from ...arrays import Array, DeviceArray
from ...arrays.runs import length_of, span_or_first
from ...device.base import Backend
from ...device.cpu import CpuBackend
from ...physics.light.pixels import Scenario
from ..printers import Printers
from . import splines
from .base import Crop, Field, FieldOperator, Patch, Read, Span, Wanted, Write, by_pixel
from .drawing import Drawing, LineGroup
from .filters import filter_matrix, gaussian, waves
from .heights import WIDEST_ON_ROWS, Heights, heights_on_rows, row_of_first
from .mixing import Mixing
from .redirected import FEWEST_RAYS, Change, RaySampling, Runs, redirected

_SPACING = 1.25  # over the rings'
_SHARING = 0.82 / 6  # the variance of sharing a line between two cells, as a mean over directions
_STEEPEST = 0.05  # a run that heads less than this along x or y is left out
# With fewer strips, or fewer frames, a quick field misses by so much that its steps do not settle.
_QUICK_STRIPS, _QUICK_FRAMES = 2, 120
Shift = tuple[float, float, float]


def lattice_spacing(printers: Printers, spacing: float) -> float:
    return _SPACING * min(spacing, printers.pixel)


class LineField(Field):
    def __init__(
        self,
        printers: Printers,
        change: Callable[[Shift], Change],
        spacing: float,
        threads: int = 1,
        sampling: RaySampling = FEWEST_RAYS,
    ) -> None:
        """`change` is for inserts that have moved by so much."""
        self.printers, self.spacing = printers, lattice_spacing(printers, spacing)
        self.n = 2 * ceil((printers.radius + 2) / self.spacing) + 4
        self.patches, self.weights = [Patch(self.n, self.n)], splines.lagrange()
        shifts = [scenario.insert_shift for scenario in printers.scenarios]
        self.upright = change((0, 0, 0)).upright
        self._across = sampling.of_a_pixel(printers, change((0, 0, 0)))[0]
        self._fineness, self.strips = sampling.fineness, 1 if self.upright else sampling.strips
        self.scenarios, self.groups = np.eye(len(shifts)).repeat(self.strips, axis=1), []
        for shift in dict.fromkeys(shifts):
            moved = change(shift)
            traced = redirected(printers, moved, threads, sampling)
            parts = CpuBackend(threads).each(partial(self._lines, change=moved), traced)
            del traced
            alike = [number for number, other in enumerate(shifts) if other == shift]
            group = LineGroup(alike, *map(np.concatenate, zip(*parts, strict=True)))
            del parts
            self.groups.append(group[np.argsort(group.rows.astype(np.uint16), kind="stable")])

    @property
    def quick(self) -> Field:
        return self._thinned if self._has_quick else self

    @property
    def _has_quick(self) -> bool:
        return self._fineness > 1 and self.printers.pattern_shape[1] >= _QUICK_FRAMES

    @cached_property
    def _thinned(self) -> "LineField":
        other = copy(self)
        other.groups = [group.quick(self._fineness) for group in self.groups]
        other._fineness, other.strips = 1, min(self.strips, _QUICK_STRIPS)
        other.scenarios = np.eye(len(self.scenarios)).repeat(other.strips, axis=1)
        return other

    def locate(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        return np.zeros_like(x, np.int16), *splines.on_square(x, y, self.spacing, self.n)

    def between(self, span: Span, backend: Backend, dtype: type) -> FieldOperator:
        blurs = np.array([self._in_taps(scenario) for scenario in self.printers.scenarios])
        heights = heights_on_rows(self.printers, blurs, span, self.strips)
        return (_FineOperator if self._has_quick else _Operator)(self, heights, backend, dtype)

    def filters(self, scenario: Scenario) -> tuple[Array, Array]:
        """For each of the kernel's terms, a matrix across the frames and one along them."""
        printers, beams, kernel = self.printers, self.printers.optics.beams, self.printers.kernel
        drawn = (1 - self._across**-2.0) * beams.pitch**2 / 12
        drawn += _SHARING * (self.spacing * printers.magnification) ** 2
        wanted = beams.pitch**2 / 12 + scenario.blur_across**2
        variances = wanted - drawn + np.square(kernel.across) * printers.magnification**2
        k, (in_plane, upwards) = waves(beams.columns), kernel.terms()
        moved = np.exp(1j * scenario.axis_offset * k / beams.pitch)
        across = in_plane @ gaussian(k, variances / beams.pitch**2) * moved
        variances = scenario.blur_along**2 - self._in_taps(scenario) ** 2 + np.square(kernel.along)
        along = upwards @ gaussian(
            waves(printers.rows), variances / printers.row_pitch**2 * (not printers.flat)
        )
        return (
            np.stack([filter_matrix(beams.columns, transfer) for transfer in across]),
            np.stack([filter_matrix(printers.rows, transfer) for transfer in along]),
        )

    def _in_taps(self, scenario: Scenario) -> float:
        return min(scenario.blur_along, WIDEST_ON_ROWS * self.printers.row_pitch)

    def _lines(self, found: Runs, change: Change) -> tuple[Array, ...]:
        printers, n, index = self.printers, self.n, np.arange(len(found.light))
        along_y = (np.abs(found.directions[:, 1]) > np.abs(found.directions[:, 0])).astype(int)
        places, rates = found.starts / self.spacing + (n - 1) / 2, found.directions / self.spacing
        rates[rates == 0] = 1e-12
        edges = [(edge - places[:, :2]) / rates[:, :2] for edge in (0.01, n - 1.01)]
        enters, leaves = np.maximum(*np.minimum(*edges).T), np.minimum(*np.maximum(*edges).T)
        ends = np.array([np.maximum(enters, 0), np.minimum(leaves, found.lengths)])
        start, rate = places[index, along_y], rates[index, along_y]
        low, high = np.minimum(*(both := start + rate * ends)), np.maximum(*both)
        first, steps = np.ceil(low), np.floor(high) - np.ceil(low) + 1
        kept = (steps > 0) & (ends[0] < ends[1]) & (np.abs(rate) * self.spacing > _STEEPEST)
        along, step, attenuation = (first - start) / rate, 1 / rate, change.after.attenuation
        row = (
            found.starts[:, 2] + along * found.directions[:, 2] - printers.row_heights[0]
        ) / printers.row_pitch
        rise = step * found.directions[:, 2] / printers.row_pitch
        is_flat = np.abs(rise) < 1e-7
        weight = found.light * np.exp(-attenuation * along * kept) * np.abs(step) / self.spacing**2
        courses = np.column_stack(
            [
                places[index, 1 - along_y] + along * rates[index, 1 - along_y],
                0 * row if self.upright else row + 0.5,
                weight * printers.optics.beams.pitch / len(printers.optics.beams.angles_deg),
                step * rates[index, 1 - along_y],
                rise * ~is_flat,
                np.exp(-attenuation * step * kept),
            ]
        )
        numbers = np.column_stack([0 * first, first, steps, along_y])[kept].astype(np.int32)
        sources = (index[kept].astype(np.int32) for index in (found.pixels, found.rows))
        return *sources, numbers, courses[kept].astype(np.float32), found.is_quick[kept]


class _Operator(FieldOperator):
    def __init__(self, field: LineField, heights: Heights, backend: Backend, dtype: type) -> None:
        self.heights, self._backend, self._dtype, printers = heights, backend, dtype, field.printers
        first, self._shape = row_of_first(printers, heights), printers.pattern_shape[1:]
        layers = range(first, first + heights.count)
        self._planes = field.n, len(printers.scenarios), field.strips
        self._drawings = [Drawing(field, group, layers, backend) for group in field.groups]
        filters = {}
        for drawing in self._drawings:
            rows = np.array(drawing.rows)
            there = ((rows >= 0) & (rows < printers.rows))[:, None]
            for number in drawing.scenarios:
                across, along = field.filters(printers.scenarios[number])
                filters[number] = across, along[:, rows.clip(0, printers.rows - 1)] * there
        self.rows = span_or_first(
            np.any([along.any(axis=(0, 1)) for _, along in filters.values()], axis=0)
        )
        self._filters = {
            number: [
                (backend.xp.asarray(u.astype(dtype)), Mixing(backend, z[None, :, self.rows], dtype))
                for u, z in zip(across, along, strict=True)
            ]
            for number, (across, along) in filters.items()
        }

    def forward(self, patterns: DeviceArray, patches: Wanted, read: Read) -> None:
        for patch, crop in patches.items():
            read(patch, self._drawn(patterns, crop))

    def _drawn(self, patterns: DeviceArray, crop: Crop) -> DeviceArray:
        xp, pixels, (out, as_channels) = self._backend.xp, by_pixel(patterns), self._new_patch(crop)
        for drawing in self._drawings:
            values, parts = drawing.new_values(len(pixels), self._dtype)
            mixed = xp.empty(parts[0].shape, self._dtype)
            for number, part in zip(drawing.scenarios, parts, strict=True):
                for across, along in self._filters[number]:
                    along.to_layers(pixels, mixed)
                    self._add_across(across, mixed, part)
            lattice, parts = drawing.new_lattice(self._dtype)
            self._backend.draw_lines(drawing.lines, values, lattice)
            for number, part in zip(drawing.scenarios, parts, strict=True):
                out[:, number] = part[..., crop.inner, crop.layers]
        return as_channels

    def backward(self, patches: Wanted, write: Write, out: DeviceArray) -> None:
        xp, pixels = self._backend.xp, by_pixel(out)
        out.fill(0)
        for patch, crop in patches.items():
            given, as_channels = self._new_patch(crop)
            write(patch, as_channels)
            for drawing in self._drawings:
                lattice, parts = drawing.new_lattice(self._dtype)
                for number, part in zip(drawing.scenarios, parts, strict=True):
                    part[..., crop.inner, crop.layers] = given[:, number]
                values, parts = drawing.new_values(len(pixels), self._dtype)
                self._backend.sum_lines(drawing.lines, values, lattice)
                for number, part in zip(drawing.scenarios, parts, strict=True):
                    for across, along in self._filters[number]:
                        mixed = xp.zeros(part.shape, self._dtype)
                        self._add_across(across.T, part, mixed)
                        along.to_rows(mixed, pixels, add=True)

    def _new_patch(self, crop: Crop) -> tuple[DeviceArray, DeviceArray]:
        """As (y, scenario, strip, x, layer), and as the points read it."""
        sides = length_of(crop.inner), length_of(crop.layers)
        values = self._backend.xp.empty((*self._planes, *sides), self._dtype)
        return values, values.reshape(len(values), -1, *sides)

    def _add_across(self, matrix: DeviceArray, given: DeviceArray, out: DeviceArray) -> None:
        """For (angle * column, row) arrays, which may be strided."""
        xp, (_, columns) = self._backend.xp, self._shape
        angles = max(1, self._backend.cached_values // (columns * given.shape[1]))

        def multiply(start: int) -> None:
            pixels = slice(start, start + angles * columns)
            frames = xp.ascontiguousarray(given[pixels]).reshape(-1, columns, given.shape[1])
            out[pixels] += self._backend.matmul(matrix, frames).reshape(-1, given.shape[1])

        self._backend.each(multiply, range(0, len(given), angles * columns))


class _FineOperator(_Operator):
    """Few steps take it. It mostly gives the same patterns' dose again, at other points."""

    _last: tuple[DeviceArray, DeviceArray] | None = None

    def _drawn(self, patterns: DeviceArray, crop: Crop) -> DeviceArray:
        if self._last is None or (self._last[0] != patterns).any():
            self._last, whole = None, Crop(slice(0, self._planes[0]), slice(0, self.heights.count))
            self._last = patterns.copy(), super()._drawn(patterns, whole)
        return self._last[1][..., crop.inner, crop.layers]
