"""The peak cap of a slice that was given none.

A higher cap widens the window where light is short. But the print takes as much longer, and the
oxygen has that much more time to spread.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..analysis.words import NARROW
from ..model.inputs import Inputs
from ..runtime.hardware import Hardware
from .method import Outlook
from .surface_method import SurfaceMethod

_WORTH_DOUBLING = 1.05  # the window must gain this much
_LEAST_PRICE = 0.1  # the margin rises ever more slowly, and from less it gains too little
_AMPLE = 1.3  # a window that is easy to hit. A wider one costs time, and roughens the surface.
_HIGHEST, _SLAB_STEPS = 64, 160


def with_settled_cap(
    given: Inputs, outlook: Outlook, hardware: Hardware, folder: Path, say: Callable[[str], None]
) -> Inputs:
    """Collective. `outlook` is that of the job as it is. The cap doubles while that pays."""
    guesses = tuple(name for name in given.job.guesses if name != "peak_cap")
    kept = tried = replace(given, job=given.job.model_copy(update={"guesses": guesses}))
    best = outlook.estimate
    while outlook.cap_price >= _LEAST_PRICE and _may_double(tried, outlook):
        tried, before = _doubled(tried), outlook.estimate
        say(f"Light is short, so a peak cap of {tried.job.peak_cap:g} is tried.")
        outlook = SurfaceMethod(tried, hardware, folder, 0).outlook(_SLAB_STEPS)
        if outlook.estimate < before * _WORTH_DOUBLING and before >= NARROW:
            break
        if outlook.estimate > max(best, 1):
            kept, best = tried, outlook.estimate
    return kept


def _may_double(inputs: Inputs, outlook: Outlook) -> bool:
    """A time that was asked for, or a window, gives way only where nothing would print."""
    job, lamp = inputs.job, inputs.lamp
    cap = 2 * (job.peak_cap or _HIGHEST)
    if (
        cap > _HIGHEST
        or job.black_level * cap >= 1
        or outlook.estimate >= max(_AMPLE, job.min_window or 0)
    ):
        return False
    is_late = lamp and job.print_seconds and cap * lamp.white_seconds > job.print_seconds
    return outlook.estimate < max(NARROW, job.min_window or 0) or not (is_late or job.min_window)


def _doubled(inputs: Inputs) -> Inputs:
    job = inputs.job
    changes: dict[str, object] = {"peak_cap": 2 * (job.peak_cap or 0)}
    is_guessed = not job.print_seconds or "print_seconds" in job.guesses
    if inputs.seconds and not inputs.lamp and is_guessed:
        guesses = tuple(dict.fromkeys((*job.guesses, "print_seconds")))
        changes |= {"print_seconds": 2 * inputs.seconds, "guesses": guesses}
    return replace(inputs, job=job.model_copy(update=changes))
