"""Where the window of a graded part lies, against the dose of its softest region.

A higher top leaves the stiff regions' edges more room to fall, and the softest core less to vary.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..job.settings import USUAL_DOSE_TOLERANCE
from ..model.inputs import Inputs
from ..runtime.hardware import Hardware
from .surface_method import SurfaceMethod

_STEPS = 0.0, 0.6  # from the softest dose, in tolerances. The first is -1.
_ITERATIONS = 400


def with_least_dose(
    given: Inputs, hardware: Hardware, folder: Path, say: Callable[[str], None]
) -> Inputs:
    """Collective. The top is raised for as long as the bound gains by more than the gap."""
    job = given.job

    def bound_of(inputs: Inputs) -> float:
        return SurfaceMethod(inputs, hardware, folder, 0).first_bound(_ITERATIONS)

    say("Placing the window against the softest region's dose.")
    kept, best = given, bound_of(given)
    for step in _STEPS:
        least = round(1 + step * (job.dose_tolerance or USUAL_DOSE_TOLERANCE), 6)
        raised = replace(given, job=job.model_copy(update={"least_dose": least}))
        if (bound := bound_of(raised)) <= best * (1 + job.gap):
            break
        kept, best = raised, bound
    # Advice may change the tolerance, so a job that is refuted anyway keeps its top tied to that.
    return kept if best > 1 else given
