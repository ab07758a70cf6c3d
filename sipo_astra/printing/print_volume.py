"""The simulated print on a grid of its own, to be looked at or made into a mesh."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..arrays.grid import centres, voxels_at
from ..arrays.runs import runs
from ..surface.sampling import Domain
from .curing import Curing, lattice_points

_FLAT_LAYERS = 8  # an extrusion is shown as a plate, with an empty layer on each side
_MOST_FAULTS = 6
VIEW_BYTES = 7_000_000  # of samples; a report then stays under 15 MB, however noisy they are
VIEW_FINEST, VIEW_REACH = 0.5, 3  # voxels, and tolerances
_VIEW_MARGIN = 0.08  # of the part's size: about what a long exposure adds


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
    inserts: Array  # (z, y, x)

    def arrays(self) -> dict[str, Array]:
        """All that `of` needs."""
        lengths = np.array([self.spacing, self.reach, self.tolerance])
        volumes = {"doses": self.doses.clip(-1e4, 1e4), "depths": self.depths}
        halved = {name: volume.astype(np.float16) for name, volume in volumes.items()}
        axes = dict(zip("xyz", self.axes, strict=True))
        return axes | halved | {"inserts": self.inserts.view(np.uint8), "lengths": lengths}

    @classmethod
    def of(cls, arrays: dict[str, Array]) -> "PrintVolume":
        spacing, reach, tolerance = arrays["lengths"].tolist()
        doses, depths = (arrays[name].astype(np.float32) for name in ("doses", "depths"))
        axes = [arrays[name] for name in "xyz"]
        return cls(axes, spacing, doses, depths, reach, tolerance, arrays["inserts"] > 0)

    def faults(self) -> list[Fault]:
        """The largest places that cure away from the part, or that the print has lost."""
        from scipy import ndimage  # slow to import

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
                members = places[labels == label]
                middle = members[np.abs(members - members.mean(axis=0)).sum(axis=1).argmin()][::-1]
                place = np.array([axis[i] for axis, i in zip(self.axes, middle, strict=True)])
                found.append(Fault(kind, place, float(sizes[label] * self.spacing**3)))
        return found


@dataclass(frozen=True, eq=False)
class PrintGrid:
    """Where a print is sampled. An extrusion has one layer."""

    axes: list[Array]  # the samples' x, y and z
    spacing: float
    doses: Array | None = None  # (scenario, z, y, x), if a simulation took them on its way

    @classmethod
    def over(cls, box: Array, domain: Domain, most: int, finest: float) -> "PrintGrid":
        """`box` is (low or high, xyz). It has `most` samples, unless they would be too fine."""
        sides = np.diff(box, axis=0)[0]
        spacing = max(finest, float(sides.prod() / most) ** (1 / 3))
        if domain.flat:
            spacing = max(finest, float(sides[:2].prod() * _FLAT_LAYERS / most) ** 0.5)
        counts = np.ceil(sides / spacing).astype(int) + 1
        x, y, z = (
            (centres(n) * spacing + c).astype("f")
            for n, c in zip(counts, box.mean(axis=0), strict=True)
        )
        return cls([x, y, np.zeros(1, "f") if domain.flat else z], spacing)


def view_around(box: Array, domain: Domain, scenarios: int) -> PrintGrid:
    """That on which a report shows a print, if none of it strays from the part's `box`."""
    margin = _VIEW_MARGIN * np.ptp(box, axis=0).max() + domain.tolerance + 1
    ends = np.array(
        [[-domain.radius] * 2 + [domain.span[0]], [domain.radius] * 2 + [domain.span[1]]]
    )
    wider = (box + margin * np.c_[[-1, 1]]).clip(ends[0] - 1, ends[1] + 1)
    return PrintGrid.over(wider, domain, VIEW_BYTES // (scenarios + 2), VIEW_FINEST)


def print_volume(
    curing: Curing, domain: Domain, threshold: float, grid: PrintGrid, reach: float
) -> PrintVolume:
    (x, y, z), spacing, host = grid.axes, grid.spacing, curing.host
    doses = np.zeros((len(curing.printers.scenarios), len(z), len(y), len(x)), np.float32)
    depths, endless = np.empty(doses.shape[1:], np.float32), replace(domain, span=(-np.inf, np.inf))
    wet, inserts = np.empty(depths.shape, bool), np.zeros(depths.shape, bool)

    def measure(run: slice) -> None:
        points = lattice_points(x, y, z[run])
        if (insert := curing.printers.optics.insert) is not None:
            inserts[run] = voxels_at(insert, points).reshape(-1, len(y), len(x))
        depths[run] = domain.shape.depth(points, reach)[0].reshape(-1, len(y), len(x))
        wet[run] = endless.holds(points).reshape(-1, len(y), len(x))

    def note(run: slice, dose: Array, scenario: int) -> None:
        np.divide(dose[scenario], threshold, out=doses[scenario, run])
        # Beside an insert the dose is not read well, and the part is taken to hold on to it.
        doses[scenario, run][~wet[run]] = 2 * (depths[run][~wet[run]] > 0)

    host.each(measure, runs(len(z), 4))
    for run in runs(len(z), min((1 << 21) // (len(x) * len(y)), _thickest(domain, spacing))):
        if grid.doses is None:
            dose = curing.between((float(z[run][0]), float(z[run][-1]))).on(x, y, z[run])
        else:
            dose = grid.doses[:, run]
        if curing.printers.optics.insert is not None:
            flat = dose.reshape(len(dose), -1)
            dose = curing.printers.wet_doses(flat, lattice_points(x, y, z[run])).reshape(dose.shape)
        host.each(partial(note, run, dose), range(len(doses)))
    if domain.flat:
        z = (centres(_FLAT_LAYERS) * spacing).astype("f")
        doses, depths = doses.repeat(_FLAT_LAYERS, axis=1), depths.repeat(_FLAT_LAYERS, axis=0)
        doses[:, [0, -1]], depths[[0, -1]] = 2 - doses[:, :1].clip(2), -reach
        inserts = inserts.repeat(_FLAT_LAYERS, axis=0)
    return PrintVolume([x, y, z], spacing, doses, depths, reach, domain.tolerance, inserts)


def _thickest(domain: Domain, spacing: float) -> int:
    """The layers whose whole vial's dose fits in the memory of a simulation's slab."""
    return int(max(8, (1 << 21) / (2 * domain.radius) ** 2) / spacing)
