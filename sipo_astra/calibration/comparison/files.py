"""What a comparison writes: its figures, its page, and the files for the next slice."""

import json
import shlex
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomli_w
from markupsafe import Markup

from ...arrays import Array
from ...files import write_text
from ...job.loading import FORMAT_VERSION, SOURCES, array_name, escaped, job_table
from ...job.printer import PrinterOptics
from ...job.resin import ResinValues
from ...job.settings import Job
from ...outputs import report
from ...outputs.report.page import packed
from ...printing import stills
from ...store.names import JOB
from ...store.result import Result
from .stages import Comparison

FIGURES, PAGE, PRINTER, RESIN = "comparison.json", "comparison.html", "printer.toml", "resin.toml"
NAMES = FIGURES, PAGE, PRINTER, RESIN, JOB
_LEAST_AXIS_ERROR, _LEAST_BLUR = 0.25, 0.1  # pixels
_VIEW_CELLS = 1_200_000
_Table = dict[str, Any]


def write_comparison(comparison: Comparison, result: Result, folder: Path) -> _Table:
    job, source, table = result._job, result.path.parent, comparison.table()
    exposure = comparison.findings.estimates["exposure"].value
    if not result._inputs.resin_dose:
        table["warnings"].append(
            f"The job has no resin_dose to correct, so give the next print {1 / exposure:.3f} "
            "times the exposure."
        )
    following = source.with_name(f"{source.name}-2")
    words = "sipo", "slice", folder / JOB, "--start-from", source, "-o", following
    table["command"] = shlex.join(map(str, words))
    folder.mkdir(parents=True, exist_ok=True)
    tables = {
        PRINTER: _printer(comparison, job),
        RESIN: _resin(comparison, job),
        JOB: _job(job, source),
    }
    for name, values in tables.items():
        write_text(
            folder / name, tomli_w.dumps(escaped({"format_version": FORMAT_VERSION} | values))
        )
    write_text(folder / PAGE, _page(comparison, table))
    write_text(folder / FIGURES, json.dumps(table, indent=2) + "\n")
    return table


def _printer(comparison: Comparison, job: Job) -> _Table:
    """Two standard errors become the range of the scenarios."""
    found, inputs, pixel = (
        comparison.findings.estimates,
        comparison.simulator.model.inputs,
        comparison.simulator.pixel,
    )
    side = 2 * max(inputs.placement.pattern_shape)
    table: _Table = (
        job.printer.model_dump(exclude_none=True)
        if job.printer
        else {"width": side, "height": side, "pixel_size": pixel}
    )
    optics = PrinterOptics.model_fields.keys()
    table = {name: value for name, value in table.items() if name not in optics}
    table |= {name: value for name, value in job_table(job).items() if name in optics}
    if (offset := found["axis_offset"]).is_fitted:
        knows_side, moved = comparison.findings.knows_side, abs(offset.value - job.axis_offset)
        error = 2 * offset.error if knows_side else 2 * offset.error - moved
        table["axis_offset"] = _rounded(offset.value) if knows_side else job.axis_offset
        table["axis_error"] = _rounded(max(error, _LEAST_AXIS_ERROR * pixel))
    if (blur := found["lens_blur"]).is_fitted:
        ends = blur.value + 2 * blur.error * np.array([-1, 1])
        table["lens_blur"] = [_rounded(max(end, _LEAST_BLUR * pixel)) for end in ends]
    return table | {"attenuation": _rounded(found["attenuation"].value)}


def _resin(comparison: Comparison, job: Job) -> _Table:
    """A scan cannot tell a brighter lamp from a quicker resin, so the resin takes the change."""
    found, table = (
        comparison.findings.estimates,
        job.model_dump(include=set(ResinValues.model_fields), exclude_none=True),
    )
    for name in table.keys() & {"resin_dose", "dose_unit"}:
        table[name] = _rounded(table[name] / found["exposure"].value)
    for name in ("diffusion", "shrinkage", "attenuation"):
        if found[name].is_fitted and (
            name != "diffusion" or comparison.simulator.model.inputs.kernel is None
        ):
            table[name] = _rounded(max(found[name].value, 0))
    return table


def _job(job: Job, source: Path) -> _Table:
    """The same one, with those two files in place of its own values."""
    replaced = PrinterOptics.model_fields.keys() | ResinValues.model_fields.keys()
    table = {name: value for name, value in job_table(job).items() if name not in replaced}
    for name in SOURCES:
        if table.get(name) == array_name(name):
            table[name] = (source / array_name(name)).as_posix()
    guesses = [name for name in job.guesses if name != "diffusion"]
    return table | {"printer": PRINTER, "resin": RESIN, "guesses": guesses}


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _page(comparison: Comparison, table: _Table) -> str:
    simulator, first = comparison.simulator, comparison.scans[0]
    tolerance = simulator.model.domain.tolerance * simulator.model.inputs.size
    views = {
        "The scan, against the design": (first.printed, simulator.design),
        "The simulated print with the fitted causes, against the design": (
            comparison.simulated,
            simulator.design,
        ),
        "The scan, against that simulated print": (first.unshrunk, comparison.simulated),
    }
    sources = files(report), files(__package__)
    script = sources[0].joinpath("volume.js").read_text("utf-8") + sources[1].joinpath(
        "page.js"
    ).read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(
        sources[1].joinpath("page.html.jinja").read_text("utf-8")
    )
    return template.render(
        table=table,
        tolerance=tolerance,
        views=[
            _view(title, solid / tolerance, other / tolerance)
            for title, (solid, other) in views.items()
        ],
        script=Markup(script),
        style=Markup(sources[0].joinpath("page.css").read_text("utf-8")),
    )


def _view(title: str, solid: Array, other: Array) -> _Table:
    """Depths are in tolerances."""
    every = (slice(None, None, max(1, round((solid.size / _VIEW_CELLS) ** (1 / 3)))),) * 3
    solid, other = solid[every], other[every]
    return {
        "title": title,
        "still": stills.address(stills.still(1 + solid, other, 1)),
        "data": packed([0.5 + solid / 6, 0.5 + other / 6, 0 * solid]),
        "size": solid.shape[::-1],
        "scenarios": 1,
        "colours": (stills.ERROR_COLOURS / 255).tolist(),
    }
