"""The peak cap of a slice that was given none.

A higher cap widens the window where light is short. But the print takes as much longer, and the
oxygen has that much more time to spread.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..printing.words import NARROW
from ..setup.inputs import Inputs
from .hardware import Hardware
from .method import WindowEstimate
from .surface_method import SurfaceMethod

_WORTH_DOUBLING = 1.05  # the window must gain this much
_LEAST_PRICE = 0.1  # the margin rises ever more slowly, and from less it gains too little
_AMPLE = 1.3  # a window that is easy to hit. A wider one costs time, and roughens the surface.
_HIGHEST, _SLAB_STEPS = 64, 160


def with_settled_cap(
    given: Inputs,
    window_estimate: WindowEstimate,
    hardware: Hardware,
    folder: Path,
    say: Callable[[str], None],
) -> Inputs:
    """Collective. `outlook` is that of the job as it is. The cap doubles while that pays."""
    guesses = tuple(name for name in given.job.guesses if name != "peak_cap")
    kept = tried = replace(given, job=given.job.model_copy(update={"guesses": guesses}))
    best = window_estimate.estimate
    while window_estimate.cap_price >= _LEAST_PRICE and _may_double(tried, window_estimate):
        tried, before = _doubled(tried), window_estimate.estimate
        say(f"Light is short, so a peak cap of {tried.job.peak_cap:g} is tried.")
        window_estimate = SurfaceMethod(tried, hardware, folder, 0).window_estimate(_SLAB_STEPS)
        if window_estimate.estimate < before * _WORTH_DOUBLING and before >= NARROW:
            break
        if window_estimate.estimate > max(best, 1):
            kept, best = tried, window_estimate.estimate
    return kept


def _may_double(inputs: Inputs, window_estimate: WindowEstimate) -> bool:
    """A time that was asked for, or a window, gives way only where nothing would print."""
    job, lamp = inputs.job, inputs.lamp
    cap = 2 * (job.peak_cap or _HIGHEST)
    if (
        cap > _HIGHEST
        or job.black_level * cap >= 1
        or window_estimate.estimate >= max(_AMPLE, job.min_window or 0)
    ):
        return False
    is_late = lamp and job.print_seconds and cap * lamp.white_seconds > job.print_seconds
    return window_estimate.estimate < max(NARROW, job.min_window or 0) or not (
        is_late or job.min_window
    )


def _doubled(inputs: Inputs) -> Inputs:
    job = inputs.job
    changes: dict[str, object] = {"peak_cap": 2 * (job.peak_cap or 0)}
    is_guessed = not job.print_seconds or "print_seconds" in job.guesses
    if inputs.seconds and not inputs.lamp and is_guessed:
        guesses = tuple(dict.fromkeys((*job.guesses, "print_seconds")))
        changes |= {"print_seconds": 2 * inputs.seconds, "guesses": guesses}
    return replace(inputs, job=job.model_copy(update=changes))
