"""Plain warnings about a result, with what to try."""

from typing import Any

from ..job.resin import resin_of
from ..job.settings import Job
from ..printing import words
from ..printing.verdict import MUCH_WRONG


def warnings_for(job: Job, summary: dict[str, Any]) -> list[str]:
    if summary["status"] == "infeasible":
        return [summary["diagnosis"]["message"]]
    simulated, surface = summary["simulated"], "window" in summary
    notes = (
        _on_surface(job, summary)
        if surface
        else _on_ending(job, summary) + _on_voxels(job, summary)
    )
    if simulated["window"] > 1 and simulated["wrong"] > MUCH_WRONG:
        notes.append(
            f"{simulated['wrong']:.0%} of the volume cures wrongly: the part's features are nearly "
            "as fine as the printer's errors."
        )
    return notes + (_on_shape(simulated["shape"]) if simulated["shape"] else [])


def add_remedy(summary: dict[str, Any], remedy: dict[str, Any] | None) -> None:
    """A refuted slice's diagnosis opens with the change that was seen to mend it."""
    if "window" not in summary:
        return
    summary["remedy"], diagnosis = remedy, summary["diagnosis"]
    if diagnosis and remedy:
        diagnosis["nearest"] = {remedy["setting"]: remedy["value"]}
        diagnosis["message"] = f"{words.remedy(remedy)} {diagnosis['message']}"
    elif diagnosis and (met := diagnosis["nearest"].get("min_window")):
        diagnosis["message"] = f"Give --min-window {met:g}, which was met. {diagnosis['message']}"
    elif diagnosis and diagnosis["cap_is_cause"]:
        diagnosis["message"] += (
            " No cap was found that mends it: use a narrower vial or a clearer resin."
        )


def _on_ending(job: Job, summary: dict[str, Any]) -> list[str]:
    if not summary["limits_met"]:
        return [
            f"The solve stopped before the hard limits were met: they are broken by "
            f"{summary['kkt']['primal']:.2%}. Resume it with a larger budget, or loosen them."
        ]
    if summary["status"] != "stopped":
        return []
    proved = "with no bound yet" if summary["gap"] is None else f"at a gap of {summary['gap']:.2%}"
    return [
        f"The solve stopped {proved}; {job.gap:.2%} was asked for. At their best exposure "
        f"these patterns cure the voxels with an IoU of {summary['metrics']['iou']:.3f}."
    ]


def _on_surface(job: Job, summary: dict[str, Any]) -> list[str]:
    solved, window, notes = summary["window"], summary["simulated"]["even_window"], []
    reached = solved >= job.min_window if job.min_window else (summary["gap"] or 0) <= job.gap
    if summary["unbounded"]:
        notes.append(
            "Hardly any resin beside the part must stay liquid, so its window has no bound."
        )
    elif summary["status"] == "stopped" and not (reached and summary["window_bound"]):
        notes.append(
            "The solve ended short of its --gap, because the print had stopped gaining."
            if summary.get("stalled")
            else "The solve stopped before its goal. 'sipo resume' goes on with it."
        )
    elif solved > 1 and window < (job.min_window or solved - summary["allowed_loss"]):
        notes.append(
            f"The simulated print keeps less of the window than the solver's {solved:.2f}. Smaller "
            "voxels, or more --angles, may narrow the difference."
        )
    elif not summary["limits_met"]:
        notes += _on_ending(job, summary)
    if summary["simulated"]["regions"] and window > 1:
        ends = [summary["simulated"][name] for name in ("outside_dose_max", "core_dose_min")]
        notes += _on_gel_point(job, ends)
    if summary["remedy"]:
        notes.append(words.remedy(summary["remedy"]))
    elif window < words.NARROW and summary["status"] == "optimal" and not job.min_window:
        notes.append(
            "No single change was found that widens the window enough. Measure the printer and "
            "narrow --axis-error and --lens-blur, or print the part larger."
        )
    return notes


def _on_gel_point(job: Job, ends: list[float]) -> list[str]:
    """The regions' doses fix the exposure, so the resin's own gel point must lie in the window."""
    if job.resin_dose and job.dose_unit and ends[0] < job.resin_dose / job.dose_unit < ends[1]:
        return []
    low, high = resin_of(job).response(ends)
    return [
        f"With each region at its dose, the shape is right if the resin gels at a response from "
        f"{low:.2f} to {high:.2f}."
    ]


def _on_shape(shape: dict[str, Any]) -> list[str]:
    notes = []
    if cavities := shape["cavities"]:
        notes.append(
            f"The design has {words.count(shape['design']['cavities'], 'closed cavity')}, as at "
            f"{cavities[0]['place']}. Liquid resin stays trapped there; add a drain hole."
        )
    return notes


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
