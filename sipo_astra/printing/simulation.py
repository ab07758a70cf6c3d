"""The print, simulated between the voxel centres on each scenario.

Its points are its own, so no solve has seen them. Those that are worst are then searched around.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..arrays.runs import runs
from ..device.cpu import CpuBackend
from ..operators.points.chemistry_cells import VOXELS_A_SLAB
from ..progress import tracked
from ..setup.conditions import Conditions
from ..surface.sampling import Cells, Domain
from .curing import Chemistry, Curing, Linear, Rows
from .print_volume import PrintGrid, view_around
from .regions import RegionTally
from .shape_check import grid_around
from .simulated import Simulated
from .tally import FULL_CELL, Tally

SETTLED, _MOST_GUESSES = 0.04, 4  # the share by which the best exposure may miss the planned one
_FEW_POINTS = 60_000  # fewer than these would miss a small part's worst place by chance


def curing_of(conditions: Conditions, rows: Rows, gel_dose: float, host: CpuBackend) -> Curing:
    model = Chemistry if conditions.oxygen.spread else Linear
    return model(
        conditions.printers, rows, conditions.oxygen, gel_dose, host, conditions.device or host
    )


def simulate(
    conditions: Conditions,
    rows: Rows,
    *,
    peak: float,
    gel_dose: float,
    host: CpuBackend,
    seed: int = 0,
) -> Simulated:
    """With the lamp set so that the best exposure is the planned one. `gel_dose` is a guess."""
    for _ in range(_MOST_GUESSES):
        found = simulate_curing(curing_of(conditions, rows, gel_dose, host), conditions, peak, seed)
        if not conditions.oxygen.spread or abs(found.threshold / gel_dose - 1) < SETTLED:
            break
        gel_dose = found.threshold
    return found


def simulate_curing(
    curing: Curing, conditions: Conditions, peak: float, seed: int = 0
) -> Simulated:
    domain, scenarios = conditions.domain, len(curing.printers.scenarios)
    regions = RegionTally(conditions.grading, scenarios) if conditions.grading else None
    beyond = 0 if domain.flat else domain.tolerance + 1  # light spills past the top and the bottom
    span = domain.span[0] - beyond, domain.span[1] + beyond
    domain = replace(domain, span=span, backend=curing.backend)
    tally, ranks = Tally(domain, curing.printers, max(peak, 1e-30), regions), conditions.ranks
    each, cells_a_layer = _points_a_cell(domain), len(domain.layers[0]) * len(domain.axis) ** 2
    slabs = runs(len(domain.layers), VOXELS_A_SLAB // cells_a_layer)
    # The print is compared and shown on grids, for which the chemistry is not followed again.
    grids = [grid_around(conditions.box, domain), view_around(conditions.box, domain, scenarios)]
    bottoms = [domain.layers[run.start][0] for run in slabs[1:]]
    planes = {grid: list[Array]() for grid in grids if conditions.oxygen.spread}
    for number in tracked(
        "simulating the print", np.array_split(range(len(slabs)), ranks.size)[ranks.rank]
    ):
        run = slabs[number]
        low, high = domain.layers[run][0][0], domain.layers[run][-1][-1]
        margin = 2 * domain.step + domain.tolerance
        cells = _cells(domain, range(run.start, run.stop), each, seed)
        doses = curing.between((float(low) - margin, float(high) + margin))
        tally.add(cells, doses, np.random.default_rng([3, run.start, seed]))
        for grid, found in planes.items():
            x, y, z = grid.axes
            if (in_slab := np.digitize(z, bottoms) == number).any():
                found.append(doses.on(x, y, z[in_slab]).swapaxes(0, 1))
    tally.join(ranks)
    grids = [_with_doses(grid, planes[grid], conditions) if planes else grid for grid in grids]
    curing.release()
    return replace(tally.result(curing, grids), least_window=conditions.least_window)


def _with_doses(grid: PrintGrid, planes: list[Array], conditions: Conditions) -> PrintGrid:
    """From each rank's (z, scenario, y, x) planes."""
    none = np.zeros(
        (0, len(conditions.printers.scenarios), len(grid.axes[1]), len(grid.axes[0])), "f"
    )
    (doses,) = conditions.ranks.join_all(np.concatenate([none, *planes]))
    return replace(grid, doses=doses.swapaxes(0, 1))


def _cells(domain: Domain, layers: range, each: int, seed: int) -> list[Cells]:
    def sample(layer: int) -> Cells:
        return domain.cells(domain.layers[layer], np.random.default_rng([2, layer, seed]), each)

    return domain.backend.each(sample, layers)


def _points_a_cell(domain: Domain) -> int:
    """From the share of some random points that lie near the surface."""
    extent = np.array([2 * domain.radius, 2 * domain.radius, domain.span[1] - domain.span[0]])
    points = (np.random.default_rng(0).random((4000, 3)) - 0.5) * extent
    near = np.mean(np.abs(domain.shape.depth(points.astype("f"), domain.reach)[0]) < domain.reach)
    cells = near * domain.cell_count + 1
    return int(max(np.clip(domain.samples / cells, 1, FULL_CELL), min(_FEW_POINTS / cells, 32)))
