"""Figures that are not of one result: a sweep, and a resin's fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..resin import Resin
from .figures import BLUE, GREY, ORANGE, panels


def trade_off(setting: str, points: list[dict[str, Any]]) -> Figure:
    figure, (axes,) = panels(1, 7)
    met = [point for point in points if point["psr_f_vial"] is not None]
    axes.plot([p["dtvr_m"] for p in met], [p["psr_f_vial"] for p in met], "o-", color=BLUE)
    for point in met:
        at = point["dtvr_m"], point["psr_f_vial"]
        axes.annotate(
            f"{point[setting]:.3g}", at, xytext=(5, -11), textcoords="offset points", size=8
        )
    axes.axhline(1, color=GREY, linestyle=":")
    axes.set(
        xlabel="unevenness of the response (DTVR; 1 is even)",
        ylabel="separation in dose (PSR; above 1 prints)",
        title=f"Each point is labelled with its --{setting}",
    )
    return figure


def resin_fit(dose: Array, response: Array, resin: Resin, dose_unit: float) -> Figure:
    figure, (curve, residuals) = panels(2)
    fine, label = np.linspace(0, dose.max() * 1.05, 300), "dose (the data's unit, such as mJ/cm²)"
    curve.plot(dose, response, "o", color=BLUE, label="measured")
    curve.plot(fine, resin.response(fine / dose_unit), color=ORANGE, label="Richards' curve")
    curve.set(xlabel=label, ylabel="response", title="The fit")
    curve.legend()
    residuals.axhline(0, color=GREY)
    residuals.plot(dose, response - resin.response(dose / dose_unit), "o", color=BLUE)
    residuals.set(xlabel=label, ylabel="measured less fitted response", title="Residuals")
    return figure
