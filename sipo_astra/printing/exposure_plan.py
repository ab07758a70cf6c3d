"""An exposure that a printer can play: whole turns, with the frames dimmed to suit."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log, sqrt
from typing import Any, Protocol

from ..geometry.volume import Target
from ..physics.resin.lamp import Lamp
from ..setup.conditions import Conditions
from ..setup.frames import Display
from ..setup.inputs import Inputs
from ..setup.model import Model
from .curing import Rows
from .frame_order import Order
from .simulated import Simulated
from .simulation import SETTLED, curing_of, simulate, simulate_curing

_DIM = 0.25  # of white, under which the frames have too few grey levels
_BRIGHT = 0.5  # of white. Above it, the grey levels move no dose by a thousandth.
_SAME_TIME, _MOST_ROUNDS = 0.02, 4
_NEAR_MIDDLE = 0.1  # of the window, from which dim frames are not simulated again


class Frames(Protocol):
    @property
    def peak(self) -> float:
        """The dose that white stands for, at full brightness."""

    @property
    def known(self) -> Simulated | None:
        """Their print at full brightness and in the job's own time, if one is at hand."""

    def light(self, brightness: float, turns: int) -> tuple[Conditions, Rows]:
        """What they give, in the patterns' unit, once they are dimmed and rounded."""

    def order(self, simulated: Simulated, direction: str) -> Order: ...

    def whole_print(self, turns: int) -> dict[str, float]:
        """What a plan adds, if the print lasts longer than the turns that light each height."""


@dataclass(frozen=True)
class Played:
    """A print of frames as they are played."""

    simulated: Simulated
    plan: dict[str, Any] | None = None
    safe_turns: tuple[float, float] | None = None

    def summary(self, target: Target, solved: dict[str, Any]) -> dict[str, Any]:
        """With a plan, its window is that of the frames in order. No window passes the bound."""
        figures = self.simulated.summary(target, with_shape="window" in solved)
        even = min(figures["window"], solved.get("window_bound") or figures["window"])
        in_order = self.safe_turns[1] / max(self.safe_turns[0], 1e-9) if self.safe_turns else even
        return figures | {"window": min(in_order, even), "even_window": even}


def play(
    model: Model, frames: Frames, threshold: float, lamp: Lamp | None, wanted: float | None
) -> Played:
    """As near the `wanted` seconds as can be, and in the middle of the safe range.

    `threshold` is a guess at the best one.
    """
    inputs, peak, host = model.inputs, frames.peak, model.host
    if lamp is None:
        if not (found := frames.known):
            conditions, rows = frames.light(1.0, inputs.turns)
            conditions = model.on_device(conditions)
            found = simulate(conditions, rows, peak=peak, gel_dose=threshold, host=host)
        return Played(found.checked())
    if inputs.is_graded and inputs.job.dose_unit and inputs.resin_dose:
        # The curve says what each region needs, and the resin gels somewhere under that.
        share = inputs.job.dose_unit * threshold / inputs.resin_dose
        lamp = replace(lamp, white_seconds=lamp.white_seconds * share)
    last = frames.known and _Print(frames, frames.known, 1.0, inputs.seconds, lamp)
    for _ in range(_MOST_ROUNDS):
        turns = lamp.turns(peak / threshold, wanted)
        seconds = turns * lamp.turn_seconds
        brightest = peak * lamp.white_seconds / seconds  # the threshold of undimmed frames
        planned, brightness = threshold, min(1.0, brightest / threshold)
        if not (last and last.stands_for(inputs, brightness, seconds, planned)):
            conditions, rows = frames.light(brightness, turns)
            conditions = model.on_device(replace(conditions, oxygen=inputs.oxygen_over(seconds)))
            found = simulate_curing(curing_of(conditions, rows, planned, host), conditions, peak)
            last = _Print(frames, found, brightness, seconds, lamp)
        best = planned if inputs.is_graded else last.simulated.threshold
        if lamp.turns(peak / best, wanted) != turns:
            threshold, wanted = best, max(wanted or 0, seconds) if best < planned else wanted
            continue
        threshold = best if inputs.is_graded else max(brightest, last.middle(turns))
        near = (
            1e-3 if brightness >= _BRIGHT else _NEAR_MIDDLE * abs(log(last.simulated.window + 1e-9))
        )
        if abs(log(threshold / planned)) <= near:
            break
    assert last
    played = in_order(last.simulated, last.order, (turns, brightness), planned, lamp)
    return replace(played, plan=(played.plan or {}) | frames.whole_print(turns))


def in_order(
    simulated: Simulated,
    order: Order,
    showing: tuple[int, float],
    threshold: float,
    lamp: Lamp,
) -> Played:
    """For these turns and this brightness, under which the resin gels at the `threshold`."""
    (turns, brightness), checked = showing, simulated.checked()
    first, last = order.safe_turns(turns, threshold)
    first *= max(simulated.least.min(), 1e-9) / max(checked.least.min(), 1e-9)
    last *= max(simulated.most.max(), 1e-9) / max(checked.most.max(), 1e-9)
    plan = {
        "seconds": turns * lamp.turn_seconds,
        "turns": turns,
        "brightness": brightness,
        "shortest_seconds": float(first * lamp.turn_seconds) if first < last else None,
        "longest_seconds": float(last * lamp.turn_seconds) if first < last else None,
    }
    return Played(replace(checked, planned=threshold), plan, (float(first), float(last)))


@dataclass(frozen=True, eq=False)
class _Print:
    frames: Frames
    simulated: Simulated
    brightness: float
    seconds: float | None
    lamp: Lamp

    @cached_property
    def order(self) -> Order:
        return self.frames.order(self.simulated, self.lamp.direction)

    def stands_for(self, inputs: Inputs, brightness: float, seconds: float, gel: float) -> bool:
        """Over another time the oxygen spreads otherwise, and dim frames are rounded otherwise."""
        is_bright = min(brightness, self.brightness) >= _BRIGHT and not inputs.job.black_level
        if not (is_bright or brightness == self.brightness):
            return False
        same_dose = abs(gel / self.simulated.curing.gel_dose - 1) < 2 * SETTLED
        return not inputs.oxygen.spread or (same_dose and same_time(seconds, self.seconds or 1e9))

    def middle(self, turns: int) -> float:
        """The threshold that puts the turns midway in their range, well within the even window."""
        if self.simulated.window <= 1:
            return self.simulated.threshold
        low, high = self.simulated.safe_thresholds
        while high > low * 1.002:
            first, last = self.order.safe_turns(turns, middle := sqrt(low * high))
            low, high = (middle, high) if first * last < turns**2 else (low, middle)

        def room(threshold: float) -> float:
            first, last = self.order.safe_turns(turns, threshold)
            return min(turns / max(first, 1e-9), last / turns)

        return max(low, high, key=room)  # the range's ends move in jumps, and one may lie between


def doubts_about(
    plan: dict[str, Any], asked: float | None, lamp: Lamp, display: Display
) -> list[str]:
    notes, seconds = [], plan["seconds"]
    if asked and seconds > asked + lamp.turn_seconds / 2:
        notes.append(
            f"This lamp cannot print these patterns in {asked:g} s, so the plan is {seconds:.4g} s."
        )
    elif asked and not same_time(seconds, asked):
        notes.append(f"The nearest whole turns to {asked:g} s take {seconds:.4g} s.")
    if plan["brightness"] < _DIM * display.duty(plan["brightness"]):
        notes.append(
            f"The frames are dimmed to {plan['brightness']:.0%} of white, which leaves them few "
            "grey levels. Turn the lamp down instead, and give its new --intensity."
        )
    return notes


def same_time(one: float, other: float) -> bool:
    return abs(one / other - 1) < _SAME_TIME
