"""Plain warnings about a result, with what to try."""

from math import ceil
from typing import Any

from ..job.settings import Job
from . import words

_MUCH_WRONG = 0.2  # of the volume


def warnings_for(job: Job, summary: dict[str, Any]) -> list[str]:
    if summary["status"] == "infeasible":
        return [summary["diagnosis"]["message"]]
    notes, simulated = [], summary["simulated"]
    if not summary["limits_met"]:
        notes.append(
            f"The solve stopped before the hard limits were met: they are broken by "
            f"{summary['kkt']['primal']:.2%}. Resume it with a larger budget, or loosen them."
        )
    elif summary["status"] == "stopped":
        proved = (
            "with no bound yet" if summary["gap"] is None else f"at a gap of {summary['gap']:.2%}"
        )
        notes.append(
            f"The solve stopped {proved}; {job.gap:.2%} was asked for. At their best exposure "
            f"these patterns cure the voxels with an IoU of {summary['metrics']['iou']:.3f}."
        )
    notes += (_on_surface if "window" in summary else _on_voxels)(job, summary)
    if simulated["window"] > 1 and simulated["wrong"] > _MUCH_WRONG:
        notes.append(
            f"{simulated['wrong']:.0%} of the volume cures wrongly, all of it within the "
            "tolerance: the part's features are nearly as fine as the printer's errors."
        )
    return notes


def add_tolerance_met(summary: dict[str, Any]) -> None:
    """Where no exposure prints the part, name the tolerance that its patterns were seen to meet."""
    diagnosis, size = summary["diagnosis"], summary["voxel_size"]
    if diagnosis and (summary.get("window_bound") or 0) < 1 and "window" in summary:
        met = _tolerance_met(summary)
        diagnosis["message"] += f" These patterns meet {met}."
        if size:
            diagnosis["nearest"]["surface_tolerance"] = float(met.split()[-1])


def _tolerance_met(summary: dict[str, Any]) -> str:
    simulated, size = summary["simulated"], summary["voxel_size"]
    voxels = 1.05 * max(simulated["tolerance_met_voxels"], simulated["tolerance_voxels"])
    if size is None:
        return f"a tolerance of {voxels:.2g} voxels"
    return f"--surface-tolerance {ceil(voxels * size * 1e4) / 1e4:g}"


def _on_surface(job: Job, summary: dict[str, Any]) -> list[str]:
    if summary["simulated"]["window"] > 1:
        return []
    first = "resume the solve, or " * (summary["status"] == "stopped")
    return [
        f"No exposure prints these patterns to the tolerance; they meet {_tolerance_met(summary)}. "
        f"To do better, {first}measure the printer and narrow --axis-error and --lens-blur."
    ]


def _on_voxels(job: Job, summary: dict[str, Any]) -> list[str]:
    notes, separation, simulated = [], summary["metrics"]["psr_f_vial"], summary["simulated"]
    if separation is not None and separation <= 1 + 1e-5:
        notes.append(
            "The part will not print cleanly: "
            f"the separation over the vial is {separation:.3f}, so "
            "some resin outside it gets as much dose as its weakest voxel. "
            f"Try {_remedy(job, summary)}."
        )
    if simulated["window"] <= 1:
        notes.append(
            "These patterns are for the voxel centres on a perfect printer. Between the centres, "
            "with a little lens blur and the axis a little off, resin cures wrongly up to "
            f"{words.length(simulated, 'surface_error')} from the surface. "
            "'sipo slice' solves for the real surface on a real printer."
        )
    return notes


def _remedy(job: Job, summary: dict[str, Any]) -> str:
    tries = []
    if summary["status"] == "stopped":
        tries.append("resuming the solve")
    if job.band != "all":
        tries.append("--band all")
    if job.formulation == "general":
        tries.append("more weight on spill (--weights 3 1) or --tolerance 0.2")
    else:
        tries.append(
            "a lower --inhibit" if job.formulation == "inhibition" else "a wider --tolerance"
        )
    if job.peak_cap and (summary["metrics"]["peak"] or 0) > 0.98 * job.peak_cap:
        tries.append("a higher --peak-cap")
    return ", ".join([*tries, "or thicker walls and wider gaps in the part"])
