"""An exposure that a printer can play: whole turns, with the frames dimmed to suit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..arrays import Array
from ..backends.cpu import CpuBackend
from ..model.frames import rounded_rows
from ..model.inputs import Inputs
from ..physics.resin.lamp import Lamp
from .curing import Turns
from .simulation import Setup, simulate, simulate_curing

_DIM = 0.25  # of white, under which the frames have too few grey levels
_SAME_TIME, _MOST_ROUNDS = 0.02, 3


def plan_exposure(
    inputs: Inputs,
    setup: Setup,
    *,
    patterns: Callable[[slice], Array],
    simulated: dict[str, Any],
    lamp: Lamp,
    wanted: float | None,
    host: CpuBackend,
) -> dict[str, Any]:
    """As near the `wanted` seconds as can be. Its range is simulated with the frames in order.

    `patterns` gives the (angle, row, column) light of some rows.
    """
    threshold, whites = simulated["threshold"], inputs.placement.whites
    if inputs.is_graded and inputs.job.dose_unit and inputs.resin_dose:
        # The curve says what each region needs, and the resin gels somewhere under that.
        share = inputs.job.dose_unit * threshold / inputs.resin_dose
        lamp = replace(lamp, white_seconds=lamp.white_seconds * share)
    peak, known = simulated["time"] * threshold, inputs.seconds
    for _ in range(_MOST_ROUNDS):
        # Over another time the oxygen spreads otherwise, and the part needs another dose.
        seconds = lamp.turns(peak / threshold, wanted) * lamp.turn_seconds
        if not (inputs.oxygen.spread and known) or same_time(seconds, known):
            break
        even, known = replace(setup, oxygen=inputs.oxygen_over(seconds)), seconds
        frames = rounded_rows(patterns, peak, inputs.job, whites)
        threshold = simulate(even, frames, peak=peak, gel_dose=threshold, host=host).threshold
    turns = lamp.turns(peak / threshold, wanted)
    seconds = turns * lamp.turn_seconds
    brightness = min(1.0, peak / threshold * lamp.white_seconds / seconds)
    frames = rounded_rows(patterns, peak / brightness, inputs.job, whites)
    setup = replace(setup, oxygen=inputs.oxygen_over(seconds))
    curing = setup.curing(frames, threshold, host, Turns(turns, lamp.direction))
    played = simulate_curing(curing, setup, peak)
    ends = [
        seconds * threshold / max(dose, 1e-9) for dose in (played.least.min(), played.most.max())
    ]
    prints = ends[0] < ends[1]
    return {
        "seconds": seconds,
        "turns": turns,
        "brightness": brightness,
        "shortest_seconds": float(ends[0]) if prints else None,
        "longest_seconds": float(ends[1]) if prints else None,
        "turns_seconds": seconds,
    }


def doubts_about(plan: dict[str, Any], asked: float | None, lamp: Lamp) -> list[str]:
    notes, seconds = [], plan["seconds"]
    if asked and seconds > asked + lamp.turn_seconds / 2:
        notes.append(
            f"This lamp cannot print these patterns in {asked:g} s, so the plan is {seconds:.4g} s."
        )
    elif asked and not same_time(seconds, asked):
        notes.append(f"The nearest whole turns to {asked:g} s take {seconds:.4g} s.")
    if plan["brightness"] < _DIM:
        notes.append(
            f"The frames are dimmed to {plan['brightness']:.0%} of white, which leaves them few "
            "grey levels. Turn the lamp down instead, and give its new --intensity."
        )
    return notes


def same_time(one: float, other: float) -> bool:
    return abs(one / other - 1) < _SAME_TIME
