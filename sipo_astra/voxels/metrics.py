"""How good a dose is, in the paper's terms and in the peers'. Works slab by slab."""

from collections.abc import Callable, Iterable

import numpy as np

from ..arrays import Array
from ..physics.resin.curve import Resin
from .regions import BAND, GEL, NO_RESIN, PROTECTED

# Each item is a slab's dose, wanted response and regions.
DoseSlabs = Iterable[tuple[Array, Array, Array]]
Metrics = dict[str, float | None]
_BINS = 1 << 14


class Extremes:
    """The least and greatest of everything that the metrics are made of."""

    def __init__(self, resin: Resin) -> None:
        self.resin = resin
        self.least = dict.fromkeys(("dose", "ratio", "response_ratio", "wanted"), np.inf)
        self.most = dict.fromkeys((*self.least, "band", "protected", "void"), 0.0)
        self.gel_voxels = self.voxels = 0

    def add(self, dose: Array, target: Array, regions: Array) -> None:
        gel = regions == GEL
        self.gel_voxels, self.voxels = self.gel_voxels + int(gel.sum()), self.voxels + gel.size
        got, wanted = dose[gel].astype(np.float64), self.resin.dose(target[gel])
        for name, values in (
            ("dose", got),
            ("wanted", wanted),
            ("ratio", got / wanted),
            ("response_ratio", self.resin.response(got) / target[gel]),
        ):
            self.least[name] = min(self.least[name], float(values.min(initial=np.inf)))
            self.most[name] = max(self.most[name], float(values.max(initial=0)))
        void = ~gel & (regions != NO_RESIN)
        for name, where in (
            ("band", regions == BAND),
            ("protected", regions == PROTECTED),
            ("void", void),
        ):
            self.most[name] = max(self.most[name], float((dose * where).max()))

    def metrics(
        self, reference: float | None, again: Callable[[], DoseSlabs], peak: float, mean: float
    ) -> Metrics:
        """`reference` is f_crit. `again` is only read where gel and void overlap in dose.

        `peak` and `mean` are those of the patterns.
        """
        least, most, response = self.least, self.most, self.resin.response
        gel, band, void, top = (
            least["dose"],
            most["band"],
            most["void"],
            max(most["dose"], most["void"]),
        )
        reference = reference or least["wanted"]
        error_rate, iou = (0.0, 1.0) if gel > void else self._overlap(again(), top)
        metrics = {
            "dtvr_f": _ratio(most["ratio"], least["ratio"]),
            "dtvr_m": _ratio(most["response_ratio"], least["response_ratio"]),
            "dsr": _ratio(band / reference, least["ratio"]),
            "dsr_m": _ratio(
                _ratio(response(band), response(reference)) or 0, least["response_ratio"]
            ),
            "psr_f": _ratio(gel, band),
            "psr_m": _ratio(response(gel), response(band)) if band else None,
            "psr_f_vial": _ratio(gel, void),
            "psr_m_vial": _ratio(response(gel), response(void)) if void else None,
            "process_window": _ratio(gel - void, top),
            "in_part_dose_range": _ratio(most["dose"] - gel, top),
            "voxel_error_rate": error_rate,
            "iou": iou,
            "peak": _ratio(peak, gel),
            "efficiency": _ratio(mean, peak),
            "gel_dose_min": gel,
            "gel_dose_max": most["dose"],
            "void_dose_max": void,
            "response_ratio_min": least["response_ratio"],
            "response_ratio_max": most["response_ratio"],
            "band_response_max": float(response(band)),
        }
        if most["protected"]:
            metrics["protected_response_max"] = float(response(most["protected"]))
        return metrics

    def _overlap(self, slabs: DoseSlabs, top: float) -> tuple[float, float]:
        counts, wrong = np.zeros((2, _BINS + 1)), 0
        for dose, _, regions in slabs:
            gel, void = dose[regions == GEL], dose[(regions != GEL) & (regions != NO_RESIN)]
            wrong += int((void >= dose.dtype.type(self.least["dose"])).sum())
            for row, values in zip(counts, (gel, void), strict=True):
                bins = (values * (_BINS / (top or 1))).astype(int).clip(0, _BINS)
                row += np.bincount(bins, minlength=_BINS + 1)
        cured_gel, cured_void = counts[:, ::-1].cumsum(axis=1)
        return wrong / self.voxels, float((cured_gel / (self.gel_voxels + cured_void)).max())


def _ratio(above: Array | float, below: Array | float) -> float | None:
    """None where there is nothing to divide by, such as a band that does not exist."""
    return float(above / below) if below > 0 else None
