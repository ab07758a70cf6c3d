"""A result in a printer's words, for the terminal and the report alike."""

from typing import Any


def verdict(summary: dict[str, Any]) -> tuple[bool, str]:
    """Whether it will print, and a sentence that says so."""
    separation = summary["metrics"]["psr_f_vial"]
    if summary["status"] == "infeasible":
        return False, "The specification cannot be met, and that is proved."
    if not summary["limits_met"]:
        return False, "Not ready to print: the solve stopped before its hard limits were met."
    if separation is None:
        return True, "It will print: the part fills the vial, so no resin has to stay liquid."
    if separation <= 1 + 1e-5:
        return False, "It will not print cleanly: some resin outside the part cures with it."
    return True, (
        f"It will print: the part's weakest voxel gets {separation - 1:.1%} more dose than any "
        "resin outside it."
    )


def quality(summary: dict[str, Any]) -> str:
    if summary["gap"] is None:
        return ""
    ended = "" if summary["status"] == "optimal" else " The solve stopped before its goal."
    return (
        f"Proved within {summary['gap']:.2%} of the best patterns that exist for this job.{ended}"
    )


def key_figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    metrics = summary["metrics"]
    rows = [("status", summary["status"])] if "status" in summary else []
    if summary.get("objective") is not None:
        rows.append(
            (
                "objective",
                f"{number(summary['objective'], 6)}, "
                f"lower bound {number(summary['lower_bound'], 6)}",
            )
        )
    rows += [
        (
            "separation (PSR)",
            f"{number(metrics['psr_f_vial'])} in dose, {number(metrics['psr_m_vial'])} in response",
        ),
        (
            "unevenness (DTVR)",
            f"{number(metrics['dtvr_f'])} in dose, {number(metrics['dtvr_m'])} in response",
        ),
        ("brightest pixel", f"{number(metrics['peak'], 3)} times the part's least dose"),
    ]
    if "iterations" in summary:
        rows.append(
            (
                "work",
                f"{summary['iterations']} iterations in "
                f"{summary['seconds']:.1f} s on {summary['backend']}",
            )
        )
    return rows


def number(value: float | None, digits: int = 4) -> str:
    return "none" if value is None else f"{value:#.{digits}g}"
