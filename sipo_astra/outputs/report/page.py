"""Fill the page: the answer, the print in 3D, what limits it, the patterns, and the solver."""

import base64
import io
import json
import zlib
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ...arrays import Array
from ...files import write_text
from ...operators.printers import Printers
from ...physics.light.pixels import Scenario
from ...physics.light.rounding import playing_order
from ...printing import stills, words
from ...printing.print_volume import PrintVolume
from ...printing.verdict import Verdict
from ...store.folder import ledger_of
from ...store.names import FRAME_FOLDER, PLAYBACK, played_name
from ...store.ownership import sealed
from ...store.result import Result
from ..figures import Figures
from ..playback import alp_command, in_words
from .limits import what_limits
from .privacy import without_folders
from .start import picture_setting, starting_position

_DOSE_RANGE = 0.5, 1.9  # of the threshold, in 8 bits
_PLOT_INCHES = 12, 4
_MOST_FRAMES, _FRAME_PIXELS = 120, 3_000_000  # in all


def page_fields(
    result: Result,
    summary: dict[str, Any],
    volume: PrintVolume,
    printers: Printers,
    start_matters: str | None,
) -> dict[str, Any]:
    """All but what tells of the files beside the page."""
    job, views, simulated = result._job, Figures(result), summary["simulated"]
    verdict = Verdict.of(summary)
    target, played = Path(job.target).name, played_name(job)
    size, unit, seconds = views.size, views.unit, (result.exposure or {}).get("seconds")
    ends = [
        simulated["threshold"] / max(simulated[f"{n}"], 1e-9)
        for n in ("core_dose_min", "outside_dose_max")
    ]
    if result.exposure and result.exposure["shortest_seconds"]:
        ends = [result.exposure[f"{end}_seconds"] / seconds for end in ("shortest", "longest")]
    shape = simulated.get("shape") or {}
    features = [*shape.get("faults", []), *shape.get("small_features", [])]
    faults = [
        {
            "kind": fault.kind,
            "at": [
                float((p - a[0]) / volume.spacing)
                for p, a in zip(fault.place, volume.axes, strict=True)
            ],
            "text": "{:g} {}³ at x {:.2f}, y {:.2f}, z {:.2f}".format(
                float(f"{fault.volume * size**3:.2g}"),
                unit,
                *((fault.place + np.array([0, 0, views.count / 2])) * size),
            ),
        }
        for fault in volume.faults()
    ]
    settings, warnings = without_folders(job, result.warnings, result.path.parent)
    start = start_matters and {"cause": start_matters} | {
        name: _png(value) if name == "picture" else value
        for name, value in starting_position(result, printers).items()
    }
    setting = picture_setting(result, printers)
    colours = _response_colours(simulated)
    errors = volume.depths / volume.tolerance
    return {
        "name": "An array" if target == "input-target.npz" else target,
        "findings": without_folders(job, verdict.lines(), result.path.parent)[1],
        "start": start,
        "setting": setting and setting | {"picture": _png(setting["picture"])},
        "verdict": verdict,
        "quality": words.quality(summary),
        "exposure": _exposure(ends, result.exposure),
        "features": list(dict.fromkeys(map(words.feature, features))),
        "grip": words.grip(shape["insert_grip"]) if shape.get("has_insert") else None,
        "errors": [
            words.length(simulated, name) for name in ("surface_error", "mean_surface_error")
        ],
        "wrong": f"{simulated['wrong']:.1%}",
        "tolerance": words.length(simulated, "tolerance"),
        "exportable": summary["limits_met"],
        "stop": words.STOP_THE_PLAYER if result.exposure and str(played).endswith(".mp4") else "",
        "warnings": warnings,
        "scenarios": [_scenario_name(scenario, size, unit) for scenario in printers.scenarios],
        "faults": faults,
        "colours": colours,
        "stills": {
            name: stills.address(
                stills.still(volume.doses.mean(axis=0), errors, axis, volume.inserts)
            )
            for name, axis in stills.VIEWS.items()
            if views.count > 1 or not axis
        },
        "view": _view(volume, ends, seconds, views.count == 1, colours) | {"faults": faults},
        "limits": what_limits(result),
        "frames": _frames(result),
        "figures": {name: _png(figure) for name, figure in views.all().items()},
        "key_figures": words.key_figures(summary),
        "metrics": {name: words.number(value) for name, value in result.metrics.items()},
        "job": {name: f"{value}"[:300] for name, value in settings.items()},
        "script": Markup("".join(map(_source, ("volume.js", "viewer.js", "player.js")))),
        "style": Markup(_source("page.css")),
    }


def write_page(path: Path, result: Result, fields: dict[str, Any]) -> None:
    name = played_name(result._job)
    played = name if name and (path.parent / name).exists() else None
    page = _template("page.html.jinja").render(fields, played=played, playing=_playing(result))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, sealed(page))


def _playing(result: Result) -> list[str]:
    """How to play the frames that lie beside the result."""
    path = result.path.parent / FRAME_FOLDER / PLAYBACK
    if not ledger_of(result.path.parent).holds([path]):
        return []
    table, printer = json.loads(path.read_bytes()), result._job.printer
    is_alp = printer and printer.player == "alp"
    return [in_words(table), *[alp_command(table, Path(FRAME_FOLDER))] * bool(is_alp)]


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _template(name: str) -> jinja2.Template:
    return jinja2.Environment(autoescape=True).from_string(_source(name))


def _png(figure: Any) -> str:
    """`savefig` would draw it twice."""
    data, canvas = io.BytesIO(), FigureCanvasAgg(figure)
    figure.set(size_inches=_PLOT_INCHES, dpi=80)
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).save(data, "png", compress_level=3)
    return stills.address(data.getvalue())


def _exposure(ends: list[float], plan: dict[str, Any] | None) -> dict[str, str]:
    """`ends` are the shortest and the longest exposure, over the best."""
    if plan:
        return {
            "best": f"{plan.get('total_seconds', plan['seconds']):.3g} s",
            "window": words.exposure(plan),
            "note": "",
        }
    window = (
        f"Anything from {ends[0]:.0%} to {ends[1]:.0%} of the best time is within the tolerance."
    )
    window = window if ends[0] < ends[1] else "No exposure is within the tolerance."
    return {"best": "Not known", "window": window, "note": words.UNKNOWN_TIME.split(". ", 1)[1]}


def _response_colours(simulated: dict[str, Any]) -> dict[str, Any] | None:
    """The ends of a graded part's scale: in dose over the threshold, and in response."""
    if not (regions := simulated.get("regions")):
        return None
    doses, responses = (
        [end for region in regions for end in region[name]] for name in ("dose", "response")
    )
    return {
        "doses": [pick(doses) / simulated["threshold"] for pick in (min, max)],
        "responses": [f"{pick(responses):.2f}" for pick in (min, max)],
    }


def _scenario_name(scenario: Scenario, size: float, unit: str) -> str:
    offset = scenario.axis_offset * size
    axis = f"axis off by {abs(offset):.2g} {unit} {'one' if offset > 0 else 'the other'} way"
    name = f"blur {scenario.blur_across * size:.2g} {unit}, {axis if offset else 'axis true'}"
    turned = f", start off by {np.degrees(scenario.start_angle):+.2g}°"
    shift = ", ".join(f"{round(by * size, 3):zg}" for by in scenario.insert_shift)
    return (
        name
        + f", insert moved by ({shift}) {unit}" * any(scenario.insert_shift)
        + turned * bool(scenario.start_angle)
    )


def packed(planes: list[Array]) -> str:
    """Volumes of shares from 0 to 1, as the viewer reads them."""
    data = b"".join((plane.clip(0, 1) * 255).round().astype(np.uint8).tobytes() for plane in planes)
    return base64.b64encode(zlib.compress(data, 3)).decode()


def _view(
    volume: PrintVolume,
    ends: list[float],
    seconds: float | None,
    flat: bool,
    colours: dict[str, Any] | None,
) -> dict[str, Any]:
    low, high = _DOSE_RANGE[0], max(_DOSE_RANGE[1], *(colours["doses"] if colours else [0]))
    depths = 0.5 + volume.depths / (2 * volume.reach)
    shares = [*((volume.doses - low) / (high - low)), depths, 1.0 * volume.inserts]
    return {
        "data": packed(shares),
        "size": [len(axis) for axis in volume.axes],
        "scenarios": len(volume.doses),
        "doseRange": [low, high],
        "graded": colours and [(dose - low) / (high - low) for dose in colours["doses"]],
        "reach": volume.reach / volume.tolerance,
        "window": ends,
        "seconds": seconds,
        "flat": flat,
        "colours": (stills.ERROR_COLOURS / 255).tolist(),
    }


def _frames(result: Result) -> dict[str, Any]:
    """As the printer shows them: in its order, and seen along the light."""
    patterns, printer, beams = result.projections, result._job.printer, result._inputs.optics.beams
    order = playing_order(len(patterns), printer.direction if printer else "cw")
    order = order[:: -(-len(order) // _MOST_FRAMES)]
    shrink, white = (
        max(1.0, len(order) * patterns[0].size / _FRAME_PIXELS) ** 0.5,
        patterns.max() or 1,
    )
    pictures = []
    for angle in order:
        frame = patterns[angle, ::-1, :: -1 if beams.runs_left else 1] / white * 255
        picture = Image.fromarray(frame.round().astype(np.uint8))
        size = [max(1, round(side / shrink)) for side in picture.size]
        pictures.append(stills.address(picture.resize(size, Image.Resampling.BOX)))
    labels = [f"{angle:.4g}°" for angle in result.angles_deg[order]]
    return {"pictures": pictures, "labels": labels, "rpm": result._job.playback.rpm}
