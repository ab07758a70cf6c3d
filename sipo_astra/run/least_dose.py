"""Where the window of a graded part lies, against the dose of its softest region.

A higher top leaves the stiff regions' edges more room to fall, and the softest core less to vary.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..job.settings import USUAL_DOSE_TOLERANCE, Job
from ..setup.inputs import Inputs
from .hardware import Hardware
from .method import WindowEstimate
from .surface_method import SurfaceMethod

_STEPS = 0.0, 1 / 3, 2 / 3  # from the softest dose, in tolerances. The first is -1.
_SLAB_STEPS = 120  # an estimate of the window then moves by under 0.005
_GAP_SHARE, _LEAST_GAP = 0.06, 0.01  # of the window's width over 1


def with_least_dose(
    given: Inputs, hardware: Hardware, folder: Path, say: Callable[[str], None]
) -> Inputs:
    """Collective. The top is raised for as long as the window gains by more than the gap."""
    job = given.job

    def outlook_of(inputs: Inputs) -> WindowEstimate:
        return SurfaceMethod(inputs, hardware, folder, 0).window_estimate(_SLAB_STEPS)

    def with_top(least: float | None, window: float) -> Inputs:
        changes = {"least_dose": least, "gap": _gap_for(job, window)}
        return replace(given, job=job.model_copy(update=changes))

    say("Placing the window against the softest region's dose.")
    kept, best = None, outlook_of(given)
    for step in _STEPS:
        least = round(1 + step * (job.dose_tolerance or USUAL_DOSE_TOLERANCE), 6)
        found = outlook_of(with_top(least, best.estimate))
        if found.estimate <= best.estimate * (1 + _gap_for(job, best.estimate)):
            break
        kept, best = least, found
    # Advice may change the tolerance, so a job that is refuted anyway keeps its top tied to that.
    return with_top(kept, best.estimate) if best.bound > 1 else given


def _gap_for(job: Job, window: float) -> float:
    """Several doses leave a narrow window, of which the usual gap would give away a fifth."""
    if "gap" in job.model_fields_set:
        return job.gap
    return round(min(job.gap, max(_LEAST_GAP, _GAP_SHARE * (window - 1))), 3)
