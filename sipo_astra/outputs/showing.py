"""How bright the frames are, and for how long they are shown, so that the dose is right."""

from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Any

from ..errors import InputError
from ..job.export import Export
from ..job.printer import Playback
from ..job.resin import lamp_of
from ..printing.exposure_plan import Frames, doubts_about, play
from ..printing.played_frames import frames_for_printer
from ..printing.words import count, is_safe
from ..setup.frames import Display
from ..setup.inputs import Inputs
from ..setup.model import Model
from ..store.result import Result

_DARK_SECONDS = 600.0  # after the print, in which to stop a player that loops
_UNKNOWN_SECONDS = 120.0
_SAME_LIGHT = 0.005


@dataclass(frozen=True)
class Showing:
    turns: int
    brightness: float = 1.0
    dark_seconds: float = 0.0

    @classmethod
    def planned(cls, plan: dict[str, Any]) -> "Showing":
        return cls(plan["turns"], plan["brightness"], _DARK_SECONDS)

    @classmethod
    def outlasting(cls, playback: Playback, guess: float | None) -> "Showing":
        """For an unknown time. No player has to loop it: each loop slips against the vial."""
        return cls(ceil(max(_UNKNOWN_SECONDS, 2 * (guess or 0)) / playback.turn_seconds))

    @classmethod
    def unplanned(cls, inputs: Inputs, playback: Playback, guess: float | None) -> "Showing":
        """On a helix the turns are fixed, and the lamp must be set to suit them."""
        return cls(inputs.turns) if inputs.helix else cls.outlasting(playback, guess)

    @classmethod
    def within(cls, times: dict[str, Any], settings: Export) -> "Showing":
        """For patterns with no plan of their own, from their `times` at full brightness."""
        shortest, longest = times["shortest_seconds"], times["longest_seconds"]
        middle, turn = sqrt(shortest * (longest or shortest)), settings.turn_seconds
        turns = settings.turns or times["turns"] or ceil(middle / turn)
        if turns * turn < min(shortest, middle):
            raise _too_few(turns, ceil(shortest / turn))
        is_safe = shortest <= turns * turn <= (longest or shortest)
        return cls(turns, 1.0 if is_safe else middle / (turns * turn), _DARK_SECONDS)


def plan_for(
    result: Result, model: Model, settings: Export, frames: Frames | None
) -> tuple[dict[str, Any] | None, list[str]]:
    """The result's own plan, unless the lamp, the resin, the speed or the time is another.

    `frames` are those that will be played, if they are not the job's own.
    """
    inputs, asked, stored = model.inputs, settings.print_seconds, result.exposure
    lamp = lamp_of(settings, settings.resin_dose or inputs.resin_dose, inputs.job.angle_count)
    if asked and settings.turns and lamp:
        raise InputError("turns and print_seconds: give only one of these")
    if asked and not (inputs.is_slice and (lamp or inputs.job.diffusion)):
        why = "needs intensity and resin_dose" if inputs.is_slice else "is for a new slice"
        raise InputError(f"print_seconds: {why}")
    if not (lamp and inputs.is_slice and (simulated := result.simulated)):
        return None, []
    time = frames.peak / simulated["threshold"] if frames else simulated["time"]
    same_light = lamp == inputs.lamp and abs(time / simulated["time"] - 1) < _SAME_LIGHT
    if stored and same_light and not asked and settings.turns in (None, stored["turns"]):
        return stored | (frames.whole_print(stored["turns"]) if frames else {}), []
    peak = time * simulated["threshold"]
    frames = frames or frames_for_printer(
        model, lambda rows: result.projections[:, rows], peak, None
    )
    wanted = settings.turns * lamp.turn_seconds if settings.turns else asked or inputs.seconds
    if inputs.job.diffusion and not (settings.turns or asked or inputs.job.print_seconds):
        wanted = inputs.seconds if inputs.lamp else None  # a guess at the time is no wish
    plan = play(model, frames, simulated["threshold"], lamp, wanted).plan
    assert plan
    if settings.turns and plan["turns"] != settings.turns:
        raise _too_few(settings.turns, plan["turns"])
    if settings.turns and simulated["window"] > 1 and not is_safe(plan):
        raise InputError(
            f"turns: in {count(settings.turns, 'turn')}, no brightness keeps the surface within "
            "the tolerance; leave --turns out, or slice again with --print-seconds"
        )
    return plan, doubts_about(plan, asked, lamp, replace(Display.of(inputs.job), playback=settings))


def _too_few(turns: int, fewest: int) -> InputError:
    return InputError(
        f"turns: this lamp cannot cure the part in {count(turns, 'turn')}; it needs {fewest}"
    )
