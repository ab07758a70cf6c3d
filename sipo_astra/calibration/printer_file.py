"""From footage of a printer to its printer file."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from matplotlib.figure import Figure

from ..errors import InputError
from ..files import replacing, write_text
from ..formats.camera.films import Film, read_film
from ..formats.camera.photographs import read_photograph
from ..formats.camera.white_frame import fit_white
from ..job.flat_field import FlatField
from ..job.loading import FORMAT_VERSION, escaped
from ..job.printer import Footage, Printer
from ..store.ownership import claim
from . import plots
from .pin import PinFit, fit_pin, follow_pin

PRINTER, FIGURES = "printer.toml", "calibration.json"
_WALL = 0.4  # of the vial's width; its walls cast shadows of their own
_SURE_RATE, _SHORTEST_REST, _END_OF_SWING = 2.5e-4, 0.2, 0.25  # a share; seconds; a cosine


def fit_footage(folder: Path, printer: Printer, footage: Footage, overwrite: bool) -> None:
    """Nothing is written unless all of it fits."""
    names = [PRINTER, FIGURES, *(f"{n}-fit.png" for n in ("pin", "white") if getattr(footage, n))]
    claim([folder / name for name in names], overwrite)
    changes: dict[str, Any] = {}
    figures: dict[str, Any] = {"warnings": []}
    drawn: dict[str, Figure] = {}
    if footage.white:
        white = fit_white(footage.white, read_photograph(footage.white), footage.facing_projector)
        changes["flat_field"] = FlatField.of(white.table).model_dump()
        figures |= {"dimmest_light": float(white.table.min()), "white_residual": white.rms}
        drawn["white"] = plots.white_fit(white)
    if footage.pin:
        pin = _pin(footage.pin, printer, footage)
        changes |= (measured := _measured(pin, printer))
        figures |= measured | {"pin_residual_pixels": float(np.nanstd(pin.residuals))}
        figures["warnings"] += _doubts(pin)
        drawn["pin"] = plots.pin_fit(pin)
    known = Printer.checked(printer.model_dump(exclude_unset=True) | changes, footage.pin)
    table = {"format_version": FORMAT_VERSION} | known.model_dump(
        exclude_unset=True, exclude_none=True
    )
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in drawn.items():
        with replacing(folder / f"{name}-fit.png") as partial:
            figure.savefig(partial, format="png", dpi=120)
    write_text(folder / FIGURES, json.dumps(figures, indent=2) + "\n")
    write_text(folder / PRINTER, tomli_w.dumps(escaped(table)))


def _pin(path: Path, printer: Printer, footage: Footage) -> PinFit:
    film = read_film(path, footage.frame_rate)
    if abs(printer.offset[0]) > 0.4 * printer.upright[1]:
        raise InputError("offset: puts the axis at the picture's edge, where no pin can be seen")
    reach = max(12, _WALL * (printer.vial_diameter or np.inf) / printer.pixel_size)
    upright = (frame[:, :: -1 if footage.facing_projector else 1] for frame in film.frames)
    track = follow_pin(path, Film(upright, film.times), printer.upright, printer.offset, reach)
    return fit_pin(path, track, printer.rpm / 60)


def _measured(pin: PinFit, printer: Printer) -> dict[str, float]:
    found = {
        "axis_offset": pin.offset * printer.pixel_size,
        "axis_tilt": np.degrees(pin.tilt),
        "wobble": pin.wobble * printer.pixel_size,
        "wobble_phase": np.degrees(pin.phase),
        "axis_error": pin.uncertainty * printer.pixel_size,
    }
    if pin.turns_a_second:
        found["speed_factor"] = pin.turns_a_second * 60 / printer.rpm
    return {name: float(f"{value:.6g}") for name, value in found.items()}


def _doubts(pin: PinFit) -> list[str]:
    if pin.turns_a_second is None:
        return [
            "The pin does not swing: either the vial runs true or the motor was off. So the turn "
            "rate is not known; for that, film the pin again a millimetre off the vial's middle."
        ]
    doubts = []
    if pin.rate_error > _SURE_RATE:
        doubts.append(f"The turn rate is known only to {pin.rate_error:.2%}; film more turns.")
    if pin.started < _SHORTEST_REST:
        doubts.append(
            "The film begins with the vial turning, so wobble_phase holds for prints that start "
            "where its first frame does. Begin filming at rest, with the vial at a mark."
        )
    elif abs(np.cos(pin.phase)) < _END_OF_SWING:
        doubts.append(
            "The pin rests near the end of its swing, where wobble_phase is hard to tell. Mark "
            "the vial a quarter turn further on, and film again."
        )
    return doubts
