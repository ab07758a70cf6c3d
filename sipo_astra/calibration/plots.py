"""Figures of the fits to a resin and to a printer."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..formats.camera.white_frame import WhiteFit
from ..outputs.figures import BLUE, GREY, ORANGE, panels
from ..physics.resin.curve import Resin
from .measurements import Appearances, CureDepths
from .pin import PinFit
from .plates import OxygenFit
from .working_curve import WorkingCurve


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


def working_curve(data: CureDepths, fit: WorkingCurve) -> Figure:
    figure, (axes,) = panels(1, 7)
    fine = np.geomspace(fit.critical_dose, data.dose.max() * 1.1, 50)
    axes.plot(data.dose, data.depth, "o", color=BLUE, label="measured")
    axes.plot(fine, fit.depth(fine), color=ORANGE, label="Jacobs' working curve")
    axes.set(xlabel="dose (mJ/cm²)", xscale="log", ylabel="cure depth (mm)", title="The fit")
    axes.legend()
    return figure


def plates_fit(data: Appearances, fit: OxygenFit) -> Figure:
    figure, (curve, residuals) = panels(2)
    fine, label = np.geomspace(data.widths.min(), data.widths.max(), 60), "the plate's width (mm)"
    blur, light = data.blurs.mean(), data.lights.mean()
    curve.plot(data.widths, data.seconds * data.lights, "o", color=BLUE, label="measured")
    for side, style, name in ((0, "-", "fitted"), (-1, ":", "one standard error"), (1, ":", None)):
        shifted = replace(fit, diffusion=fit.diffusion + side * fit.errors[1])
        doses = [light * shifted.seconds(width, blur, light) for width in fine]
        curve.plot(fine, doses, style, color=ORANGE, label=name)
    title = f"D = {fit.diffusion:.2g} ± {fit.errors[1]:.1g} mm²/s"
    curve.set(xlabel=label, xscale="log", ylabel="dose when it appeared (mJ/cm²)", title=title)
    curve.legend()
    residuals.axhline(0, color=GREY)
    residuals.plot(data.widths, 100 * (data.seconds / fit.times(data) - 1), "o", color=BLUE)
    residuals.set(xlabel=label, xscale="log", ylabel="later than fitted (%)", title="Residuals")
    return figure


def pin_fit(fit: PinFit) -> Figure:
    figure, (path, residuals, axis) = panels(3)
    track, row = fit.track, int(np.abs(fit.track.heights).argmin())
    path.plot(track.times, track.places[:, row], ".", color=BLUE, markersize=2, label="measured")
    path.plot(track.times, fit.fitted[:, row], color=ORANGE, linewidth=0.8, label="fitted")
    path.set(xlabel="seconds", ylabel="pixels to the right", title="The pin, near the middle")
    path.legend(loc="upper right")
    residuals.axhline(0, color=GREY)
    residuals.plot(track.times, fit.residuals[:, row], ".", color=BLUE, markersize=2)
    residuals.set(xlabel="seconds", ylabel="measured less fitted pixels", title="Residuals")
    line = fit.offset + np.tan(fit.tilt) * track.heights
    axis.plot(line, track.heights, color=ORANGE)
    axis.plot(line + np.nanmean(fit.residuals, axis=0), track.heights, "o", color=BLUE)
    axis.set(xlabel="pixels to the right", ylabel="pixels up", title="The axis")
    return figure


def white_fit(fit: WhiteFit) -> Figure:
    figure, axes = panels(3)
    most = np.abs(fit.residuals).max()
    light = {"vmin": fit.table.min(), "vmax": 1, "cmap": "viridis"}
    shown: list[tuple[str, Array, dict[str, Any]]] = [
        ("Measured, as a share of white", fit.measured, light),
        ("Fitted", fit.table, light),
        ("Residuals", fit.residuals, {"vmin": -most, "vmax": most, "cmap": "RdBu_r"}),
    ]
    for panel, (title, values, scale) in zip(axes, shown, strict=True):
        figure.colorbar(panel.imshow(values, **scale), ax=panel)
        panel.set(title=title, xticks=[], yticks=[])
    return figure
