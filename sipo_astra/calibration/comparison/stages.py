"""From scans to their poses, their measures and the causes of what they show."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...job.comparison import ScanSettings
from ...store.result import Result
from .causes import Findings, find_causes
from .measures import Difference, scanned_levels
from .pose import Aligner, Pose
from .scanned import Scanned, read_scanned
from .simulator import Simulator

_CLEARLY = 0.8  # of a pose's cost, under which another replaces it
_CLOSE = 0.25  # a cost under which no better pose is sought
_CUT_OFF = 0.005  # of the part's surface
_UNLIKE = 0.35  # of the surfaces, which lie apart
_NOTABLE = 0.03  # of them
_MOST_MISEXPOSED = 0.25  # as a logarithm
_MIRRORED = (
    "This print is the mirror image of its design. Show letter.png from 'sipo calibrate': if its F "
    "is wrong, change mirror or turn in the printer's file. If it is right, change direction."
)


@dataclass(frozen=True, eq=False)
class Compared:
    """One scan. Its volumes are depths on the simulator's cells."""

    figures: dict[str, Any]
    printed: Array  # at the size that it has
    unshrunk: Array


@dataclass(frozen=True, eq=False)
class Comparison:
    simulator: Simulator
    findings: Findings
    scans: list[Compared]
    simulated: Array  # the depths of the fitted print
    notes: list[str]

    def table(self) -> dict[str, Any]:
        """The first scan's figures stand at the top too."""
        fitted = {name: asdict(estimate) for name, estimate in self.findings.estimates.items()}
        scans = [scan.figures for scan in self.scans]
        return scans[0] | {"fitted": fitted, "scans": scans, "warnings": self.notes}


def compare_scans(
    result: Result, paths: list[Path], settings: ScanSettings, say: Callable[[str], None]
) -> Comparison:
    if result.window is None or not result.summary["limits_met"] or result.summary["shape"][0] == 1:
        raise InputError(
            f"{result.path}: compare needs the slice of a 3D part, with patterns to print"
        )
    if result.voxel_size is None:
        raise InputError(f"{result.path}: its part has no size in mm; slice it with --voxel-size")
    notes: list[str] = []
    scans = [read_scanned(path, settings, result.voxel_size / 2, notes) for path in paths]
    say("Finding how the print lies in the scan.")
    simulator = Simulator(result)
    cells, near = simulator.cells, _near(simulator, scans)
    planned = simulator.levels(simulator.told)
    poses = [_first_pose(simulator, scan, planned, near) for scan in scans]
    say("Fitting the printer and the resin to it.")
    findings = find_causes(simulator, scans, poses)
    # A nearly symmetric part shows its pose only against the fitted print.
    aligner = Aligner(cells, cells.depths(findings.fit.levels), near / 2)
    poses = [_pose(aligner, *pair) for pair in zip(scans, findings.fit.poses, strict=True)]
    if any(new is not old for new, old in zip(poses, findings.fit.poses, strict=True)):
        findings = find_causes(simulator, scans, poses)
    simulated = cells.depths(findings.fit.levels)
    compared = [
        _compared(simulator, scan, pose, simulated, notes)
        for scan, pose in zip(scans, findings.fit.poses, strict=True)
    ]
    return Comparison(simulator, findings, compared, simulated, [*notes, *findings.notes])


def _near(simulator: Simulator, scans: list[Scanned]) -> float:
    return max(simulator.model.inputs.size, *(scan.voxel for scan in scans))


def _first_pose(simulator: Simulator, scan: Scanned, planned: Array, near: float) -> Pose:
    """Against the print of the scan's volume, and, as a holder falsifies that, the planned one."""
    cells, found = simulator.cells, []
    solid = (scan.smooth > 0.5).sum() * (scan.voxel / cells.spacing) ** 3 / planned.size
    level = np.quantile(planned, max(1 - solid, 0)).clip(-_MOST_MISEXPOSED, _MOST_MISEXPOSED)
    for levels in planned - np.float32(level), np.maximum(planned, 2 * simulator.design / near - 1):
        if levels.max() > 0:
            aligner = Aligner(cells, expected := cells.depths(levels), 1.25 * near)
            pose = _pose(aligner, scan, None)
            found.append((aligner.cost(scan, pose), pose, expected))
            if found[-1][0] < _CLOSE:
                break
    _, pose, expected = min(found, key=lambda one: one[0])
    _check(simulator, scan, pose, expected, 2.5 * near)
    return pose


def _pose(aligner: Aligner, scan: Scanned, known: Pose | None) -> Pose:
    """A print is taken as mirrored only if that is clearly the better match."""
    (true, true_cost), (mirrored, mirrored_cost) = (
        aligner.search(scan, hand) for hand in (False, True)
    )
    best, cost = (
        (mirrored, mirrored_cost) if mirrored_cost < _CLEARLY * true_cost else (true, true_cost)
    )
    if (
        known
        and known.is_mirrored == best.is_mirrored
        and cost > _CLEARLY * aligner.cost(scan, known)
    ):
        return known
    return best


def _check(
    simulator: Simulator, scan: Scanned, pose: Pose, expected: Array, distance: float
) -> Difference:
    cells = simulator.cells
    outside = 1 - scan.holds(pose.to_scan(cells.surface(expected))).mean()
    difference = Difference(
        simulator, cells.depths(scanned_levels(simulator, scan, pose)[0]), expected
    )
    apart = difference.share_beyond(distance)
    is_cut = outside > _CUT_OFF and (scan.reaches_its_border or apart <= _UNLIKE)
    if is_cut:
        other = ", or is of another part" * (apart > _UNLIKE)
        raise InputError(f"{scan.name}: cuts the part off{other}; scan all of it, with room around")
    if apart > _UNLIKE:
        raise InputError(
            f"{scan.name}: is no print of this part: however it is turned, {apart:.0%} of the "
            f"surface lies over {distance:.2g} mm off. Check the folder, the scan's voxel size and "
            "--threshold"
        )
    return difference


def _compared(
    simulator: Simulator, scan: Scanned, pose: Pose, simulated: Array, notes: list[str]
) -> Compared:
    cells, near = simulator.cells, _near(simulator, [scan])
    model = _check(simulator, scan, pose, simulated, near)
    # The part was sliced larger by the shrinkage that the job knew of.
    designed = 1 - simulator.model.inputs.job.shrinkage
    as_it_is = Aligner(cells, simulator.design, near).refined(
        scan.surface[::5], replace(pose, scale=designed)
    )
    levels, holder = scanned_levels(simulator, scan, as_it_is)
    printed = Difference(simulator, cells.depths(levels), simulator.design)
    misses = model.figures() | {
        "share": model.share_beyond(near / 2),
        "places": model.places_beyond(near / 2),
    }
    if pose.is_mirrored:
        notes.append(f"{scan.name}: {_MIRRORED}")
    if holder:
        notes.append(
            f"{scan.name}: {holder:.2g} mm^3 that reach away from the part were left out, as its "
            "holder."
        )
    if model.share_beyond(near / 2) > _NOTABLE:
        notes.append(
            f"{scan.name}: the fitted print still misses {misses['share']:.0%} of its surface by "
            "over "
            f"{near / 2:.2g} mm, most at {misses['worst_place']}. So something else went wrong "
            "too, and the causes are less sure than their errors say."
        )
    figures = {
        "scan": scan.name,
        "threshold": scan.threshold,
        "mirrored": pose.is_mirrored,
        "cause_of_mirroring": "mirror or direction" if pose.is_mirrored else None,
        **printed.figures(),
        **printed.features(),
        "model_misses": misses,
        "scan_to_vial": np.c_[as_it_is.turn, as_it_is.to_vial(np.zeros(3)) * designed].tolist(),
    }
    return Compared(figures, printed.printed, model.printed)
