"""A result in a printer's words, for the terminal, the report and a notebook alike."""

from typing import Any

NARROW = 1.04  # a window under this needs the exposure right to within 2%
_FATES = {
    "lost": "is lost",
    "loose": "breaks, and a piece comes loose",
    "broken": "breaks, or gets holes",
    "sealed": "is sealed",
    "fused": "is fused",
    "filled": "is filled",
    "changed": "is partly changed, within the tolerance",
    "prints": "prints",
}
HALF_A_LAMP = "An exposure time needs both --intensity and --resin-dose."
STOP_THE_PLAYER = (
    "The video goes dark when the part is done. Stop the player then: after ten minutes of "
    "darkness, a player that loops would expose the part again."
)
UNKNOWN_TIME = (
    "The exposure time is not known. To find it, give the lamp's --intensity and the resin's "
    "--resin-dose; 'sipo calibrate' writes a test print that measures the resin."
)


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def is_safe(plan: dict[str, Any]) -> bool:
    """Whether its time lies in its safe range."""
    shortest = plan["shortest_seconds"]
    return bool(shortest and shortest <= plan["seconds"] <= plan["longest_seconds"])


def feature(found: dict[str, Any]) -> str:
    return f"a {_named(found)} {_FATES[found['fate']]}"


def _named(found: dict[str, Any]) -> str:
    kind = "wall or strut" if found["kind"] == "wall" else "gap or channel"
    return f"{kind} of {length(found, 'width')} at {found['place']}"


def deciding(found: dict[str, Any]) -> str:
    gain = f"about {found['gain']:.2f}" if found["gain"] >= 0.005 else "little"
    return (
        f"The window is decided by a {_named(found)}. Making it {length(found, 'wider')} wider "
        "would "
        f"gain {gain}, until another place decides."
    )


def remedy(found: dict[str, Any]) -> str:
    flag = f"--{found['setting'].replace('_', '-')} {found['value']:g}"
    return (
        f"Give {flag}: a short solve with it reached a simulated window of {found['window']:.2f}."
    )


def quality(summary: dict[str, Any]) -> str:
    if summary["gap"] is None or summary["status"] == "infeasible":
        return ""
    ended = "" if summary["status"] == "optimal" else " The solve stopped before its goal."
    if "window" not in summary:
        if summary["gap"] > 0.5:
            return f"Far better patterns may exist.{ended}"
        best = "the best patterns that exist for this job, at the voxel centres"
        return f"Proved within {summary['gap']:.2%} of {best}.{ended}"
    bound, simulated = summary["window_bound"], summary["simulated"]
    window = simulated.get("even_window", simulated["window"])
    whose = "this one is" if window == simulated["window"] else "in whole turns this one is"
    short = f"{whose} {1 - window / bound:.1%} short of that" if 1 < window < bound else ""
    cap = f" under a peak cap of {summary['peak_cap']:g}" if "peak_cap" in summary else ""
    oxygen = summary.get("bound_model") == "linear oxygen"
    model = " The bound is for the linear model of oxygen." * oxygen
    if least := summary.get("least_dose"):
        model += f" It holds for a window whose top is {least:.0%} of the softest region's dose."
    if moved := summary.get("limits_moved"):
        model += f" Some of its limits were moved, by up to {moved:.1%}, to match the simulation."
    return (
        f"It is proved that no patterns have a window over {bound:.2f} on these printers{cap}"
        f"{short and f', and {short}'}.{model}{ended}"
    )


def exposure(times: dict[str, Any] | None) -> str:
    if times is None:
        return UNKNOWN_TIME
    window = " to ".join(number(times[f"{end}_seconds"]) for end in ("shortest", "longest"))
    if "brightness" not in times:
        turns = times["turns"] and f"{count(times['turns'], 'turn')}, or "
        return (
            f"Print for {turns or ''}{number(times['seconds'])} s; the safe window is {window} s."
        )
    if "total_turns" in times:
        ends = (times[f"{end}_seconds"] for end in ("shortest", "longest"))
        shares = " to ".join(f"{end / times['seconds']:.0%}" for end in ends if end)
        return (
            f"Print on a helix for {times['total_turns']:.2f} turns, which take "
            f"{number(times['total_seconds'])} s, as the vial rises by "
            f"{times['rise_mm_per_turn']:.5g} mm a turn. Each height is lit for "
            f"{count(times['turns'], 'turn')}, at {times['brightness']:.0%} of white. "
            f"{f'From {shares} of that' if shares else 'No'} light keeps the surface within the "
            "tolerance."
        )
    safe = f"Anything from {window} s" if times["shortest_seconds"] else "No time"
    return (
        f"Print for {count(times['turns'], 'turn')}, which take {number(times['seconds'])} s. "
        f"The frames are dimmed to {times['brightness']:.0%} of white. "
        f"{safe} keeps the surface within the tolerance."
    )


def key_figures(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("status", summary["status"])] if "status" in summary else []
    if "window" in summary:
        bound = summary["window_bound"]
        proved = f"no patterns beat {number(bound)}" if bound else "there is no bound yet"
        rows.append(("solved window", f"{number(summary['window'])}; {proved}"))
    else:
        rows += _voxel_figures(summary)
    if simulated := summary.get("simulated"):
        errors = length(simulated, "surface_error"), length(simulated, "mean_surface_error")
        rows += [
            ("simulated window", number(simulated["window"])),
            ("wrong volume", f"{simulated['wrong']:.1%} on the worst printer"),
            (
                "surface error",
                "{} at most, and {} on average, at the best exposure".format(*errors),
            ),
            *_traced_figures(simulated.get("spot_check")),
            *_shape_figures(simulated.get("shape")),
            *map(_region, simulated.get("regions") or ()),
            *(_part(number, part) for number, part in enumerate(simulated.get("parts", ()), 1)),
            ("print time", f"{number(simulated['time'], 3)} times that of a white frame"),
        ]
    if "iterations" in summary:
        work = f"{summary['iterations']} iterations in {summary['seconds']:.1f} s"
        rows.append(("work", f"{work} on {summary['backend']}"))
    return rows


def _traced_figures(check: dict[str, Any] | None) -> list[tuple[str, str]]:
    if check is None:
        return []
    told = "at {places} of the worst places, fresh rays differ by {difference:.1%}"
    return [("spot check", f"{told.format(**check)}, with a noise of {check['noise']:.1%}")]


def counts(found: dict[str, int]) -> str:
    names = {"bodies": "body", "channels": "through-channel", "cavities": "closed cavity"}
    return ", ".join(count(found[key], name) for key, name in names.items())


def _shape_figures(shape: dict[str, Any] | None) -> list[tuple[str, str]]:
    if shape is None:
        return []

    same = shape["print"] == shape["design"]
    rows = [
        (
            "shape",
            counts(shape["print"])
            + (", as designed" if same else f"; the design has {counts(shape['design'])}"),
        )
    ]
    if small := shape["small_feature_count"]:
        fine = sum(entry["fate"] == "prints" for entry in shape["small_features"])
        fine += small - len(shape["small_features"]) if fine else 0
        rows.append(("small features", f"{small} under --min-feature, of which {fine} print"))
    return rows + [("insert", grip(shape["insert_grip"]))] * shape["has_insert"]


def _region(region: dict[str, Any]) -> tuple[str, str]:
    share = f"{region['within_tolerance']:.1%} of its core is within the dose tolerance"
    return (
        f"response {span(region['wanted_response'])}",
        f"gets {span(region['response'])}; {share}",
    )


def span(ends: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:.2f}" for end in ends))


def _part(number: int, part: dict[str, Any]) -> tuple[str, str]:
    fate = "prints" if part["prints"] else "does not print cleanly"
    where = "{2:.1f} mm up, x {0:z.1f} mm and y {1:z.1f} mm".format(*part["centre_mm"])
    return (
        f"part {number}",
        f"{part['name']} at {where}: {fate}, with a window of {part['window']:.2f}",
    )


def grip(share: float | None) -> str:
    if share is None:
        return "the part does not touch it"
    holds = "grips" if share > 0.5 else "does not grip"
    return f"the part {holds} it: {share:.0%} of where they meet cures"


def count(number: int, thing: str) -> str:
    plural = f"{thing[:-1]}ies" if thing.endswith("y") else f"{thing}s"
    return f"{number} {thing if number == 1 else plural}"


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
