"""A result in a printer's words, for the terminal, the report and a notebook alike."""

from typing import Any


def verdict(summary: dict[str, Any]) -> tuple[bool, str]:
    """Whether it will print, and a sentence that says so. Only the simulated print can say yes."""
    simulated = summary.get("simulated")
    if summary["status"] == "infeasible":
        return False, "The specification cannot be met, and that is proved."
    if not summary["limits_met"]:
        return False, "Not ready to print: the solve stopped before its hard limits were met."
    if simulated is None:
        return False, "This result has no simulated print; 'sipo report' or 'evaluate' makes one."
    tolerance, window = length(simulated, "tolerance"), simulated["window"]
    if window <= 1:
        return False, (
            f"It will not print cleanly: in simulation, no exposure keeps the surface within "
            f"{tolerance} (window {window:.2f})."
        )
    return True, (
        f"It will print: in simulation, the surface stays within {tolerance} over an exposure "
        f"window of {window:.2f}."
    )


def quality(summary: dict[str, Any]) -> str:
    if summary["gap"] is None or summary["status"] == "infeasible":
        return ""
    ended = "" if summary["status"] == "optimal" else " The solve stopped before its goal."
    best = (
        "widest window that any patterns have"
        if "window" in summary
        else "best patterns that exist"
    )
    where = "" if "window" in summary else ", at the voxel centres"
    return f"Proved within {summary['gap']:.2%} of the {best} for this job{where}.{ended}"


def key_figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("status", summary["status"])] if "status" in summary else []
    if "window" in summary:
        bound = number(summary["window_bound"])
        rows.append(("window", f"{number(summary['window'])} as solved; no patterns beat {bound}"))
    else:
        rows += _voxel_figures(summary)
    if simulated := summary.get("simulated"):
        errors = length(simulated, "surface_error"), length(simulated, "mean_surface_error")
        rows += [
            ("simulated window", number(simulated["window"])),
            ("wrong volume", f"{simulated['wrong']:.1%} on the worst printer"),
            ("surface error", "{} at most, and {} on average".format(*errors)),
            ("print time", f"{number(simulated['time'], 3)} times that of a white frame"),
        ]
    if "iterations" in summary:
        work = f"{summary['iterations']} iterations in {summary['seconds']:.1f} s"
        rows.append(("work", f"{work} on {summary['backend']}"))
    return rows


def _voxel_figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    metrics, rows = summary["metrics"], []
    if summary.get("objective") is not None:
        objective, bound = (number(summary[name], 6) for name in ("objective", "lower_bound"))
        rows.append(("objective", f"{objective}, lower bound {bound}"))
    for label, dose, response in (
        ("separation (PSR)", "psr_f_vial", "psr_m_vial"),
        ("unevenness (DTVR)", "dtvr_f", "dtvr_m"),
    ):
        rows.append(
            (label, f"{number(metrics[dose])} in dose, {number(metrics[response])} in response")
        )
    return [*rows, ("brightest pixel", f"{number(metrics['peak'], 3)} times the part's least dose")]


def length(simulated: dict[str, Any], name: str) -> str:
    """One of the simulated lengths, in mm if the target has a size."""
    in_mm, in_voxels = simulated[f"{name}_mm"], simulated[f"{name}_voxels"]
    if in_mm is None:
        return f"{in_voxels:.2g} voxel{'s' * (f'{in_voxels:.2g}' != '1')}"
    return f"{in_mm:.2g} mm" if in_mm < 10 else f"{in_mm:.0f} mm"


def number(value: float | None, digits: int = 4) -> str:
    return "none" if value is None else f"{value:#.{digits}g}"
