"""From a table of measurements to a resin file."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError
from ..files import replacing, write_text
from ..job.loading import FORMAT_VERSION, load_resin
from ..job.part import Part
from ..job.resin import ResinValues
from .measurements import Appearances, CureDepths, Responses, read_measurements
from .plates import fit_plates
from .response_curve import fit_curve
from .working_curve import fit_working_curve


@dataclass(frozen=True)
class _Fitted:
    settings: dict[str, float]
    figures: dict[str, float]
    plot: Callable[[Any], Any]  # from the module of plots, which is slow to import


def fit_table(
    data: Path,
    output: Path | None,
    decimal: str | None,
    earlier: Path | None,
    gel_response: float | None,
) -> dict[str, Any]:
    notes: list[str] = []
    table, known = read_measurements(data, decimal, notes), load_resin(earlier) if earlier else {}
    if isinstance(table, Responses):
        fitted = _response_curve(data, table, gel_response, "resin_dose" in known, notes)
    elif gel_response is not None:
        raise InputError(f"gel_response: is for a response curve, which {data.name} does not hold")
    elif isinstance(table, CureDepths):
        fitted = _working_curve(data, table)
    else:
        fitted = _plates(data, table, ResinValues.checked(known).polymer_dose)
    settings = known | fitted.settings
    if output:
        from . import plots

        output.parent.mkdir(parents=True, exist_ok=True)
        write_text(output, tomli_w.dumps({"format_version": FORMAT_VERSION} | settings))
        with replacing(output.with_suffix(".png")) as partial:
            fitted.plot(plots).savefig(partial, format="png", dpi=120)
    return settings | fitted.figures | ({"note": " ".join(notes)} if notes else {})


def _response_curve(
    name: Path, data: Responses, gel_response: float | None, gel_known: bool, notes: list[str]
) -> _Fitted:
    fit = fit_curve(name, data.dose, data.response)
    settings = {f"resin_{key}": value for key, value in asdict(fit.resin).items()}
    settings["dose_unit"], (low, high) = fit.dose_unit, fit.resin.response_range
    figures = {"points": len(data.dose), "rms_error": fit.rms_error}
    if gel_response is not None:
        if not low < gel_response < high:
            raise InputError(f"gel_response: expected a response from {low:.3g} to {high:.3g}")
        settings["resin_dose"] = float(fit.dose_unit * fit.resin.dose(gel_response))
    elif not gel_known and low < (usual := Part().response) < high:
        figures["assumed_gel_response"] = usual
        figures["assumed_resin_dose"] = float(fit.dose_unit * fit.resin.dose(usual))
    elif not gel_known:
        notes.append(f"Jobs need a --response under {high:.3g}; the resin is taken to gel there.")
    return _Fitted(
        settings,
        figures,
        lambda plots: plots.resin_fit(data.dose, data.response, fit.resin, fit.dose_unit),
    )


def _working_curve(name: Path, data: CureDepths) -> _Fitted:
    fit = fit_working_curve(name, data)
    return _Fitted(
        {"resin_dose": fit.critical_dose, "attenuation": fit.attenuation},
        {
            "points": len(data.dose),
            "resin_dose_error": fit.errors[0],
            "attenuation_error": fit.errors[1],
        },
        lambda plots: plots.working_curve(data, fit),
    )


def _plates(name: Path, data: Appearances, polymer_dose: float) -> _Fitted:
    fit = fit_plates(name, data, polymer_dose)
    return _Fitted(
        {"resin_dose": fit.gel_dose, "diffusion": fit.diffusion, "polymer_dose": polymer_dose},
        {
            "points": len(data.widths),
            "resin_dose_error": fit.errors[0],
            "diffusion_error": fit.errors[1],
        },
        lambda plots: plots.plates_fit(data, fit),
    )
