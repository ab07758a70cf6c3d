"""report.html: one file that needs no network."""

import base64
import io
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from PIL import Image

from ..arrays import Array
from ..files import write_text
from ..job.loading import job_table
from ..result import Result
from . import words
from .figures import DOSE_COLOURS, Views

_MOST_SLICES, _MOST_ANGLES, _WIDEST = 160, 90, 384  # keep the file to a few MB


def write_report(result: Result, path: Path) -> None:
    views, summary = Views(result), result.summary
    figures = {}
    for name, figure in views.all().items():
        data = io.BytesIO()
        figure.savefig(data, format="png", dpi=90)
        figures[name] = _address(data)
    source = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    prints, verdict = words.verdict(summary)
    target = Path(result._job.target).name
    page = (
        jinja2.Environment(autoescape=True)
        .from_string(source)
        .render(
            name="An array" if target == "input-target.npz" else target,
            prints=prints,
            verdict=verdict,
            quality=words.quality(summary),
            warnings=result.warnings,
            key_figures=words.key_figures(summary),
            figures=figures,
            sliders=[_slices(views), _patterns(views)],
            metrics={
                name: words.number(value)
                for name, value in (
                    result.metrics | {f"kkt_{k}": v for k, v in result.kkt.items()}
                ).items()
            },
            job={name: f"{value}"[:300] for name, value in job_table(result._job).items()},
        )
    )
    write_text(path, page)


def _slices(views: Views) -> dict[str, Any]:
    chosen = sorted({*range(0, views.count, -(-views.count // _MOST_SLICES)), views.z})
    half = f"{views.n * views.size / 2:.3g}"
    return {
        "title": "Dose, slice by slice",
        "pictures": [
            _picture(views.result.read("dose", z), views.top, DOSE_COLOURS) for z in chosen
        ],
        "labels": [f"slice {z}, z = {(z + 0.5) * views.size:.4g} {views.unit}" for z in chosen],
        "start": chosen.index(views.z),
        "axes": f"x to the right and y upwards, each from -{half} to {half} {views.unit}",
        "scale": _picture(np.linspace(0, 1, 256)[None], 1, DOSE_COLOURS),
        "top": f"{views.top:.3g}",
    }


def _patterns(views: Views) -> dict[str, Any]:
    result, optics = views.result, views.result._inputs.optics
    step = -(-len(result.angles_deg) // _MOST_ANGLES)
    top = (result.metrics["peak"] or 0) * (result.metrics["gel_dose_min"] or 0) or 1.0
    pictures = []
    for start in range(0, len(result.angles_deg), 12 * step):
        for pattern in result.read("projections", slice(start, start + 12 * step, step)):
            pictures.append(_picture(pattern, top, "gray"))
    width, height = optics.beams.columns * optics.beams.pitch * views.size, views.count * views.size
    return {
        "title": "Patterns, angle by angle",
        "pictures": pictures,
        "labels": [f"{angle:.4g}°" for angle in result.angles_deg[::step]],
        "start": 0,
        "axes": f"u to the right and z upwards: {width:.3g} by {height:.3g} {views.unit}",
        "scale": _picture(np.linspace(0, 1, 256)[None], 1, "gray"),
        "top": f"{top:.3g}",
    }


def _picture(values: Array, top: float, colours: str) -> str:
    image = Image.fromarray(np.ascontiguousarray(values[::-1] / top * 255, np.float32))
    image.thumbnail((_WIDEST, _WIDEST), Image.Resampling.BOX)
    image = Image.fromarray(np.asarray(image).round().clip(0, 255).astype(np.uint8))
    image.putpalette(colormaps[colours](np.arange(256), bytes=True)[:, :3].tobytes())
    data = io.BytesIO()
    image.save(data, "PNG")
    return _address(data)


def _address(png: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
