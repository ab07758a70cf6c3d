"""The simulated print on a grid of its own, to be looked at or made into a mesh."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..arrays import Array, centres, runs
from ..backends.cpu import CpuBackend
from ..backends.fields.operator import PointOperator
from ..optics.scenarios import RealOptics
from ..problem.sampling import Domain
from .simulation import Rows, doses_at, simulation_field

_FINEST = 0.5  # voxels
_FLAT_LAYERS = 8  # an extrusion is shown as a plate, with an empty layer on each side
_MOST_FAULTS = 6


@dataclass(frozen=True)
class Fault:
    kind: str  # "stray" or "lost"
    place: Array  # (x, y, z)
    volume: float


@dataclass(frozen=True, eq=False)
class PrintVolume:
    """Lengths are in voxels from the grid's centre."""

    axes: list[Array]  # the samples' x, y and z
    spacing: float
    doses: Array  # (scenario, z, y, x), over the threshold
    depths: Array  # (z, y, x) in the design, clipped to ±reach
    reach: float
    tolerance: float

    def faults(self) -> list[Fault]:
        """The largest places that cure away from the part, or that the print has lost."""
        uncured = self.doses.min(axis=0) < 1
        gap = ndimage.minimum_filter(uncured, 2 * int(self.tolerance / self.spacing) + 1)
        kinds = {
            "stray": (self.doses.max(axis=0) >= 1) & (self.depths < -self.tolerance),
            "lost": (uncured & (self.depths > self.tolerance)) | (gap & (self.depths > 0)),
        }
        found = []
        for kind, where in kinds.items():
            labels = ndimage.label(where, np.ones((3, 3, 3)))[0][where]
            sizes, places = np.bincount(labels, minlength=1), np.argwhere(where)
            for label in np.argsort(-sizes[1:], kind="stable")[:_MOST_FAULTS] + 1:
                own = places[labels == label]
                middle = own[np.abs(own - own.mean(axis=0)).sum(axis=1).argmin()][::-1]
                place = np.array([axis[i] for axis, i in zip(self.axes, middle, strict=True)])
                found.append(Fault(kind, place, float(sizes[label] * self.spacing**3)))
        return found


def print_volume(
    real: RealOptics, domain: Domain, rows: Rows, threshold: float, box: Array, most: int
) -> PrintVolume:
    """`box` is the (low or high, xyz) corners, and `most` how many samples it may have."""
    sides, host, reach = np.diff(box, axis=0)[0], CpuBackend(), 3 * domain.tolerance
    spacing = max(_FINEST, float(sides.prod() / most) ** (1 / 3))
    if domain.flat:
        spacing = max(_FINEST, float(sides[:2].prod() * _FLAT_LAYERS / most) ** 0.5)
    counts = np.ceil(sides / spacing).astype(int) + 1
    x, y, z = (
        (centres(n) * spacing + c).astype("f")
        for n, c in zip(counts, box.mean(axis=0), strict=True)
    )
    z = np.zeros(1, "f") if domain.flat else z
    doses = np.zeros((len(real.scenarios), len(z), len(y), len(x)), np.float32)
    depths, field = np.empty(doses.shape[1:], np.float32), simulation_field(real, host.workers)

    endless = replace(domain, span=(-np.inf, np.inf))

    def points_of(run: slice) -> Array:
        return np.stack(np.meshgrid(z[run], y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)

    def measure(_: int, run: slice) -> None:
        depths[run] = domain.shape.depth(points_of(run), reach)[0].reshape(-1, len(y), len(x))

    host.side_by_side(measure, runs(len(z), 4))
    for run in runs(len(z), (1 << 21) // (len(x) * len(y))):
        operator = PointOperator(host, real, field, (float(z[run][0]), float(z[run][-1])))
        points, patterns = points_of(run), np.ascontiguousarray(rows(operator.rows), np.float32)
        dose = doses_at(operator, patterns, points) * endless.holds(points)
        doses[:, run] = dose.reshape(len(dose), -1, len(y), len(x)) / threshold
    if domain.flat:
        z = (centres(_FLAT_LAYERS) * spacing).astype("f")
        doses, depths = doses.repeat(_FLAT_LAYERS, axis=1), depths.repeat(_FLAT_LAYERS, axis=0)
        doses[:, [0, -1]], depths[[0, -1]] = 2 - doses[:, :1].clip(2), -reach
    return PrintVolume([x, y, z], spacing, doses, depths, reach, domain.tolerance)
