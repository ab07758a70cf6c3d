"""What the files of earlier releases hold by other names, or lack."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

OTHER_PHYSICS = (
    "These patterns were solved under earlier physics, to which their stored figures refer. "
    "Whatever is simulated or resumed now uses today's, and goes on from the patterns."
)
_FIELDS = {
    "kept_patterns": "fallback_patterns",
    "proof": "certificate",
    "hard_patterns": "working_patterns",
    "hard_multipliers": "working_multipliers",
    "live_patterns": "current_patterns",
    "live_multipliers": "current_multipliers",
}
_PHASES = {"measure": "unmeasured", "scout": "ranking", "hard": "bounding", "settle": "finishing"}
_MARKS = {".json": b'"limits_met"', ".mp4": b"deadzone=21,0", ".png": b"IHDR"}
_FIRST_STAY = 60  # `hard_until` had this value only while the set was new


def upgraded_job(values: dict[str, Any]) -> dict[str, Any]:
    """Several inserts, and bodies by number, once had settings of their own."""
    values = dict(values)
    if more := values.pop("more_inserts", None):
        values["insert"] = [values["insert"], *more] if "insert" in values else more
    if numbered := values.pop("body_responses", None):
        values["body"] = [*values.get("body", ()), *numbered]
    return values


def had_other_physics(file: Any) -> bool:
    """The first model had oxygen as a Gaussian, no reflections, and fewer printers in a slice."""
    job, is_first = _json(file, "inputs/job"), "model" not in file["inputs"]
    differs = job["formulation"] == "surface" or job.get("diffusion") or job.get("vial") == "square"
    return bool(differs and (is_first or _json(file, "inputs/model")["version"] == 1))


def _json(file: Any, name: str) -> Any:
    return json.loads(file[name][:].tobytes())


def files_before_the_ledger(named: Iterable[Path]) -> list[Path]:
    """Of those that a folder's result names, the ones that look as they were written then."""
    return [path for path in named if path.is_file() and _MARKS[path.suffix] in path.read_bytes()]


def is_unsealed_report(path: Path) -> bool:
    page = path.read_bytes()
    return b"Made by sipo-astra" in page and b'name="generator"' not in page


def applies(file: Any) -> bool:
    return bool(file.attrs["format_version"] < 3)


def record(file: Any) -> dict[str, Any]:
    state = _json(file, "state")
    return state["run"] | {"work": state["course"]["earlier_work"] + state["progress"]["work"]}


def fields(file: Any) -> dict[str, tuple[Any, Any]]:
    return {
        _FIELDS.get(name, name): (group["slices"], group) for name, group in file["shelf"].items()
    }


def solver_state(file: Any) -> dict[str, Any]:
    state = _json(file, "state")
    old = state["progress"] | {name: dataset[:] for name, dataset in file["progress"].items()}
    import numpy as np  # not at the top: `sipo --help` does without

    ones = np.ones((2, len(old["age"])))
    old = {"caution": ones[0], "tilts": ones[1], "hard_tilt": 1.0, "patience": 1} | old  # version 1
    marks, cut, course = old["marks"], old["cut"], state["course"]

    def taken(*same: str, **renamed: str) -> dict[str, Any]:
        return {name: old[name] for name in same} | {
            new: old[name] for new, name in renamed.items()
        }

    policies = {
        "block": taken("core", constrained="bound_slices", levels="live_levels"),
        "history": taken("levels", "mass", "difficulty", "age"),
        "incumbent": taken(fallback_objective="kept_objective")
        | {"reached": {"levels": marks[:, :3], "peak": marks[:, 3], "floor": marks[:, 4]}},
        "working_set": taken(members="hard", levels="hard_levels", age="hard_age")
        | {"stay_until": old["hard_until"], "is_new": old["hard_until"] == _FIRST_STAY}
        | dict(zip(("earlier_estimate", "last_estimate"), old["estimates"], strict=True)),
        "primal_weights": taken(finishing="tilts", working="hard_tilt"),
        "safeguard": taken(shortening="caution"),
        "acceptance": taken(
            "excess", "patience", levels="accept", floor="dimming", fewest_pending="record_pending"
        ),
        "margins": {"levels": old["margins"][:3], "cap": old["margins"][3]},
        "restarts": taken("length", "done"),
        "certificate": taken("bound")
        | {"latest_cut": {"ceilings": cut[:3], "demand": cut[3], "cap_price": cut[4]}},
        "polishing": taken("next_proof", "next_polish"),
        "termination": taken("steps", last_gain="record_step")
        | {"bound": -old["record_bounds"][0], "objective": old["record_bounds"][1]},
        "phase": _PHASES[old["phase"]],
        "work": old["work"],
    }
    kept = {name: course[name] for name in ("objectives", "too_dim", "earlier_work")}
    return kept | {"policies": policies, "testing_limits": course["reaching"]}


def renamed_surface_state(state: dict[str, Any]) -> dict[str, Any]:
    """Version 3 has two other names, and two numbers that only steered its solver."""
    if "headway" not in state:
        return state
    state, fit, record = dict(state), dict(state["fit"]), dict(state["headway"])
    del state["headway"], record["steps"]
    fit.pop("threshold", None)
    fit["margin_weight"] = fit.pop("pressure")
    return state | {"fit": fit, "finishing": record}
