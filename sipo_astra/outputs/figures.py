"""Matplotlib figures of a result. No window opens, and no global style changes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from ..arrays import Array
from ..arrays.runs import slabs
from ..job.resin import resin_of
from ..store.result import Result
from ..voxels.regions import BAND, EXTERIOR, GEL, NO_RESIN, PROTECTED

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY, PINK = "#0072B2", "#E69F00", "#777777", "#CC79A7"
DOSE_COLOURS = "cividis"
_REGIONS = {
    GEL: ("gel", BLUE),
    BAND: ("band", ORANGE),
    EXTERIOR: ("exterior", GREY),
    PROTECTED: ("protected", PINK),
}
_DOSE_LABEL = "dose (all-ones patterns give 1)"


def panels(count: int, width: float = 4.6) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * count, 3.8), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


class Figures:
    """One pass over the result's slabs gathers what all the figures need."""

    def __init__(self, result: Result, z: int | None = None) -> None:
        self.result, self.resin = result, resin_of(result._job)
        self.size, self.unit = result.voxel_size or 1.0, "mm" if result.voxel_size else "voxels"
        self.count, self.n, _ = result.summary["shape"]
        metrics: dict[str, Any] = result.metrics
        self.top = max(metrics["gel_dose_max"], metrics["void_dose_max"], 1e-9)
        self.spread = 100 * max(
            1 - metrics["response_ratio_min"], metrics["response_ratio_max"] - 1, 1e-4
        )
        self._dose_bins = np.linspace(0, self.top * 1.001, 201)
        self._miss_bins = np.linspace(-self.spread, self.spread, 82) * 1.001
        self._doses = {region: np.zeros(200) for region in _REGIONS}
        self._misses, self._multiplier_sums = np.zeros(81), np.zeros(self.count)
        gel_voxels = np.zeros(self.count)
        for slab in slabs(self.count, self.n**2):
            dose, target, regions, multipliers = self._read(slab)
            for region, counts in self._doses.items():
                counts += np.histogram(dose[regions == region], 200, (0, self._dose_bins[-1]))[0]
            gel = regions == GEL
            self._misses += np.histogram(self._miss(dose[gel], target[gel]), self._miss_bins)[0]
            self._multiplier_sums[slab], gel_voxels[slab] = (
                np.abs(multipliers).sum(axis=(1, 2)),
                gel.sum(axis=(1, 2)),
            )
        self.z = (
            int(np.argmax((self._multiplier_sums + 1e-12) * (gel_voxels > 0))) if z is None else z
        )
        self._dose, self._target, self._regions, self._multipliers = self._read(self.z)

    def all(self) -> dict[str, Figure]:
        names = "dose_and_response", "deviation", "dose_histograms", "convergence", "limits"
        return {name: getattr(self, name)() for name in names}

    def dose_and_response(self) -> Figure:
        figure, (wanted, dose, response) = panels(3, 4.2)
        low, high = self.resin.alpha, max(float(self.resin.response(self.top)), self._target.max())
        self._map(wanted, self._target, "Target", "response", cmap="viridis", vmin=low, vmax=high)
        self._map(dose, self._dose, "Dose", _DOSE_LABEL, cmap=DOSE_COLOURS, vmin=0, vmax=self.top)
        got = self.resin.response(self._dose)
        self._map(response, got, "Response", "response", cmap="viridis", vmin=low, vmax=high)
        return figure

    def deviation(self) -> Figure:
        figure, (place, spread) = panels(2)
        gel, label = self._regions == GEL, "response over target, less 1 (%)"
        miss = np.full(gel.shape, np.nan)
        miss[gel] = self._miss(self._dose[gel], self._target[gel])
        self._map(
            place, miss, "Signed deviation", label, cmap="PuOr_r", norm=CenteredNorm(0, self.spread)
        )
        place.set_facecolor("#bbbbbb")
        spread.stairs(self._misses, self._miss_bins, fill=True, color=BLUE)
        spread.set(xlabel=label, ylabel="gel voxels", title="Over the whole part")
        return figure

    def dose_histograms(self) -> Figure:
        figure, (axes,) = panels(1, 9.2)
        for region, (name, colour) in _REGIONS.items():
            if self._doses[region].any():
                axes.stairs(
                    self._doses[region],
                    self._dose_bins,
                    fill=True,
                    alpha=0.7,
                    color=colour,
                    label=name,
                )
        metrics: dict[str, Any] = self.result.metrics
        if metrics["gel_dose_min"] > metrics["void_dose_max"]:
            window = metrics["void_dose_max"], metrics["gel_dose_min"]
            axes.axvspan(
                *window,
                facecolor="none",
                edgecolor=GREY,
                hatch="//",
                linewidth=0,
                label="process window",
            )
        axes.set(xlabel=_DOSE_LABEL, ylabel="voxels", yscale="log", title="Dose by region")
        axes.legend()
        return figure

    def convergence(self) -> Figure:
        figure, (bounds, gap) = panels(2)
        history = self.result.read("history")
        iterations, _, objective, bound, _ = history[
            history[:, 4] == history[:, 4].max(initial=0)
        ].T
        name, power = ("window", -1) if "window" in self.result.summary else ("objective", 1)
        bounds.plot(iterations, objective**power, color=BLUE, marker=".", label="best patterns")
        bounds.plot(iterations, bound**power, color=ORANGE, linestyle="--", label="proved bound")
        bounds.set(xlabel="iterations", ylabel=name, title="The two bounds")
        bounds.legend()
        gaps = 100 * (1 - bound / np.maximum(objective, 1e-30))
        gap.axhline(100 * self.result._job.gap, color=GREY, linestyle=":", label="asked for")
        gap.plot(iterations, gaps.clip(1e-4), color=BLUE)
        gap.set(xlabel="iterations", ylabel="gap (%)", yscale="log", title="The gap between them")
        gap.legend()
        return figure

    def limits(self) -> Figure:
        figure, (place, heights) = panels(2)
        strongest = float(np.abs(self._multipliers).max()) or 1.0
        shown = np.sign(self._multipliers) * np.sqrt(np.abs(self._multipliers) / strongest)
        label = "too little light  <  >  too much"
        self._map(place, shown, "What limits the print", label, cmap="PuOr_r", vmin=-1, vmax=1)
        place.contour(
            self._regions == GEL,
            [0.5],
            colors="black",
            linewidths=0.4,
            extent=self._extent,
            origin="lower",
        )
        share = 100 * self._multiplier_sums / (self._multiplier_sums.sum() or 1)
        heights.stairs(
            share,
            np.arange(self.count + 1) * self.size,
            fill=True,
            color=BLUE,
            orientation="horizontal",
        )
        heights.set(
            xlabel="share of what limits it (%)", ylabel=f"z ({self.unit})", title="By height"
        )
        return figure

    @property
    def _extent(self) -> tuple[float, float, float, float]:
        half = self.n * self.size / 2
        return -half, half, -half, half

    def _read(self, index: slice | int) -> list[Array]:
        return [
            self.result.read(name, index) for name in ("dose", "target", "regions", "multipliers")
        ]

    def _miss(self, dose: Array, target: Array) -> Array:
        return np.asarray(100 * (self.resin.response(dose) / target - 1))

    def _map(self, axes: Axes, values: Array, title: str, label: str, **style: Any) -> None:
        values = np.ma.masked_where(self._regions == NO_RESIN, values)
        image = axes.imshow(
            values, origin="lower", extent=self._extent, interpolation="nearest", **style
        )
        where = f", z = {(self.z + 0.5) * self.size:.3g} {self.unit}" if self.count > 1 else ""
        axes.set(xlabel=f"x ({self.unit})", ylabel=f"y ({self.unit})", title=title + where)
        axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)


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
