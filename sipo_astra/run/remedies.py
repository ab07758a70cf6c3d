"""The one change that gives a job a usable window, found by short solves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..job.settings import USUAL_DOSE_TOLERANCE, Job
from ..printing.words import NARROW
from ..proof.surface_audit import SurfaceAudit
from ..setup.domain import WIDEST_TOLERANCE
from ..surface.grading import Grading
from ..surface.program import margin_of
from ..surface.sampling import Domain
from ..voxels.diagnosis import rounded_up

_MOST_SOLVES, _MOST_CAP = 6, 1000
_WIDEST_DOSE_TOLERANCE = 0.8
_SPARE_CAP = 1.3  # over the least that the bound allows


@dataclass(frozen=True)
class Attempt:
    window: float | None  # simulated, if it reached its goal
    audit: SurfaceAudit


def find_remedy(
    job: Job,
    domain: Domain,
    size: float | None,
    *,
    audit: SurfaceAudit,
    feature_width: float | None,
    grading: Grading | None,
    attempt: Callable[[dict[str, float], float], Attempt],
) -> dict[str, Any] | None:
    """`feature_width` is that of a feature that decides the window, in voxels."""
    wanted, last = max(job.min_window or 0, NARROW), audit

    def changes() -> Iterator[tuple[str, float]]:
        if grading:
            share = max(USUAL_DOSE_TOLERANCE, 1.5 * grading.tolerance)
            for factor in (1, 2):
                if factor * share < _WIDEST_DOSE_TOLERANCE:
                    yield "dose_tolerance", rounded_up(factor * share, 2)
                if size:
                    yield "transition", rounded_up((1 + factor) * grading.transition * size, 2)
        cap = job.peak_cap or 0
        while audit.cap_is_cause or last.cap_share > 2 * _short(last, wanted) > 0:
            # The bound on the margin is a straight line in the cap.
            rise = _short(last, wanted) / last.cap_share if last.cap_share else 0
            cap = rounded_up(cap * max(1.5, _SPARE_CAP * (1 + rise)), 2)
            if cap > _MOST_CAP or job.black_level * cap >= 1:
                break
            yield "peak_cap", cap
        if size is None or audit.cap_is_cause:
            return
        if feature_width:
            for width in (feature_width, 2 * domain.tolerance):
                yield "min_feature", rounded_up(1.15 * width * size, 2)
        tolerance = max(1.0, 1.5 * domain.tolerance)
        while (value := rounded_up(tolerance * size, 2)) <= WIDEST_TOLERANCE * size:
            yield "surface_tolerance", value
            tolerance *= 1.5

    for _, (setting, value) in zip(range(_MOST_SOLVES), changes(), strict=False):
        tried = attempt({setting: value}, wanted)
        if tried.window:
            return {"setting": setting, "value": value, "window": tried.window}
        last = tried.audit
    return None


def _short(audit: SurfaceAudit, wanted: float) -> float:
    """The margin that the bound lacks."""
    return margin_of(wanted) - margin_of(min(audit.bound, wanted))
