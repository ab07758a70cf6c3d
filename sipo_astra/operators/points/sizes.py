"""The memory that the fields take, before they are made."""

from dataclasses import dataclass
from math import prod

import numpy as np

from ...device.base import Backend
from ...physics.light.surfaces import Mesh
from ..printers import Printers
from .choice import covered_radius, plan_for, true_spacing
from .diffuse_table import DiffuseGrid
from .kernel_terms import split_kernel
from .lines import lattice_spacing
from .redirected import FEWEST_RAYS, Change, RaySampling
from .rings.fans import channels_of
from .rings.field import RingField, ring_terms
from .rings.rebinning import views_inside
from .rings.tables import FAR_RING

LARGEST_TABLE = 1 << 30  # bytes; a coarser field is taken beyond it
_ENTRIES_A_PIXEL, _ENTRY = 130, 16  # of a rebinning, with its transpose
_FINENESS_AND_STRIPS = (4, 4), (2, 4), (1, 2)  # each strip has as many of a pixel's rays
_LINES_A_RAY, _LINE = 4, 105  # with a slab's own copy, and those of the quick field


@dataclass(frozen=True)
class FieldSizes:
    tables: int  # bytes
    packed_tables: int  # where those of the rings have 16 bits, as on the host
    per_slice: int  # bytes, beyond those of a single term of rings
    samples_per_slice: int  # in the largest patch
    all_rows: bool  # whether any slab may be lit by every row
    transformed_per_slice: int  # bytes that a step's FFTs take in, there and back

    def tables_on(self, backend: Backend) -> int:
        return self.tables if backend.unpacks_tables else self.packed_tables


def field_sizes(
    printers: Printers, spacing: float, workers: int, sampling: RaySampling = FEWEST_RAYS
) -> FieldSizes:
    plan, (_, angles, columns) = plan_for(printers), printers.pattern_shape
    tabled, later = split_kernel(printers) if plan.first is RingField else (printers, None)
    terms, scenarios = ring_terms(tabled).count, len(printers.scenarios)
    rings, layers = printers.radius / spacing + 3, 1 / min(printers.sharpest[1], printers.row_pitch)
    channels, pixels = max(len(channels_of(printers)[0]), scenarios), angles * columns
    samples, tables, of_rings = 2 * np.pi * rings * 23 * channels * layers, 0.0, 0.0
    per_slice = 4 * workers * pixels * terms * layers * (terms > 1) + 8 * pixels * bool(later)
    if plan.first is RingField:
        tables = 4 * len(channels_of(printers)[0]) * 1.3 * rings**2 * columns * terms
        far = 5 * FAR_RING**2 * np.log(covered_radius(printers) / printers.radius)
        tables += 4 * len(channels_of(printers)[0]) * far * columns * terms
        of_rings = tables
    elif plan.first:
        views = views_inside(printers)
        of_rings = 4 * rings**2 * views.columns * terms
        tables = of_rings + _ENTRY * _ENTRIES_A_PIXEL * pixels
        per_slice += 4 * layers * views.angles * views.columns * (1 + workers * terms)
        per_slice += 4 * layers * (3 * pixels + np.pi * rings**2 * scenarios)
    transformed = 8 * layers * (np.pi * rings * (rings + 26) * channels + 2 * pixels)
    changes = [change((0, 0, 0)) for change in plan.changes]
    for change in changes:
        groups = len({scenario.insert_shift for scenario in printers.scenarios})
        rays = prod(sampling.of_a_pixel(printers, change))
        tables += _LINE * _LINES_A_RAY * groups * rays * _pixels(printers, change)
        cells = (
            2 * printers.radius / lattice_spacing(printers, spacing) + 10
        ) ** 2 / printers.row_pitch
        cells *= 1 if change.upright else sampling.strips
        per_slice += 4 * (cells * (2 * scenarios + 8 * workers) + 10 * pixels)
        samples = max(samples, cells * scenarios)
    turned = len({scenario.start_angle for scenario in printers.scenarios})
    tables *= turned
    if printers.scene.diffuses:
        tables += 12 * DiffuseGrid(printers).entries  # in float64 too, for the proof
    all_rows = printers.scene.diffuses or not all(change.upright for change in changes)
    packed = tables - turned * of_rings / 2
    return FieldSizes(
        int(tables), int(packed), int(per_slice), int(samples), all_rows, int(transformed)
    )


def rays_for(printers: Printers, spacing: float, workers: int, seed: int = 0) -> RaySampling:
    """As many as fit. Patterns are fitted to a table's noise, which then narrows the window."""
    # The resin's kernel acts on the frames, so it leaves a focus sharp. Whole rows then blur it.
    kernel = printers.kernel
    is_sharp = np.dot(kernel.shares, np.square(kernel.along)) < printers.row_pitch**2 / 6
    *finer, fewest = (
        RaySampling(seed, fineness, strips if is_sharp else 1)
        for fineness, strips in _FINENESS_AND_STRIPS
    )
    sizes = ((rays, field_sizes(printers, spacing, workers, rays)) for rays in finer)
    return next((rays for rays, size in sizes if size.packed_tables <= LARGEST_TABLE), fewest)


def simulated_sizes(printers: Printers, workers: int) -> FieldSizes:
    given = printers, true_spacing(printers), workers
    return field_sizes(*given, rays_for(*given))


def bent_pixels(printers: Printers) -> float:
    """About how many have rays that leave their rows, over all the frames."""
    changes = (change((0, 0, 0)) for change in plan_for(printers).changes)
    return sum(_pixels(printers, change) for change in changes if not change.upright)


def _pixels(printers: Printers, change: Change) -> float:
    """About how many light what was added, over all the frames."""
    rows, angles, columns = printers.pattern_shape
    rows = 1 if change.upright else rows  # they all have the same rays
    pixels = 0.0 if change.before else float(rows * columns)
    for outline in (surface.outline for surface in change.added):
        sides = np.ptp(outline.triangles, axis=(0, 1)) if isinstance(outline, Mesh) else None
        width, height = (
            (2 * outline.reach(0), np.inf) if sides is None else (max(sides[:2]), sides[2])
        )
        across = width * printers.magnification / printers.optics.beams.pitch
        pixels += min(across, columns) * min(height / printers.row_pitch, rows)
    return angles * min(pixels, rows * columns)
