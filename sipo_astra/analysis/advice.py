"""Plain warnings about a result, with what to try."""

from typing import Any

from ..job.settings import Job


def warnings_for(job: Job, summary: dict[str, Any]) -> list[str]:
    if summary["status"] == "infeasible":
        return [summary["diagnosis"]["message"]]
    notes, metrics = [], summary["metrics"]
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
            f"these patterns cure the voxels with an IoU of {metrics['iou']:.3f}."
        )
    separation = metrics["psr_f_vial"]
    if separation is not None and separation <= 1 + 1e-5:
        notes.append(
            "The part will not print cleanly: "
            f"the separation over the vial is {separation:.3f}, so "
            "some resin outside it gets as much dose as its weakest voxel. "
            f"Try {_remedy(job, summary)}."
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
