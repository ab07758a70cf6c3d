"""What a printer's motor, display and driver ask of the frames."""

from collections.abc import Iterator

from ..errors import InputError
from .printer import Playback, Printer

_USUAL_DISPLAY = 60.0  # frames a second
_FEWEST_ANGLES = 12
_ALP_SIDES = {768, 1024}


def check_frames(printer: Printer | None, playback: Playback, angles: int, is_video: bool) -> None:
    if printer and printer.max_rpm and playback.rpm > printer.max_rpm:
        raise InputError(
            f"rpm: this printer's motor reaches {printer.max_rpm:g} rpm, not {playback.rpm:g}, so "
            "the vial would fall behind the frames; lower --rpm"
        )
    is_alp = bool(printer and printer.player == "alp")
    if (playback.bits == 1 and is_video) or (playback.bits != 8 and is_alp):
        raise InputError(f"bits: {'ALP' if is_alp else 'a video'} takes 8, not {playback.bits}")
    if printer and is_alp and {printer.width, printer.height} != _ALP_SIDES:
        raise InputError("printer: the driver of an ALP takes frames of 1024 by 768 pixels")
    for fault in _faults(printer, playback, angles, is_video):
        other = suitable_angles(printer, playback, angles, is_video)
        raise InputError(fault + f"; or take --angles {other}" * bool(other))


def suitable_angles(
    printer: Printer | None, playback: Playback, wanted: int, is_video: bool
) -> int | None:
    """The count that is nearest to the wanted one, by their ratio."""
    counts = sorted(range(_FEWEST_ANGLES, 2 * wanted), key=lambda n: max(n / wanted, wanted / n))
    return next((n for n in counts if not any(_faults(printer, playback, n, is_video))), None)


def _faults(
    printer: Printer | None, playback: Playback, angles: int, is_video: bool
) -> Iterator[str]:
    """A video is taken to go to an ordinary display, unless the printer says otherwise."""
    frames, rpm = angles * playback.frames_an_angle, playback.rpm
    limit = "binary_rate" if playback.bits == 1 else "display_rate"
    most = getattr(printer, limit, None) or (_USUAL_DISPLAY if is_video else None)
    if most and (rate := frames / playback.turn_seconds) > 1.001 * most:
        yield (
            f"rpm: {angles} angles at {rpm:g} rpm are {rate:.4g} frames a second, and a display of "
            f"{most:g} Hz would drop some; take --rpm {int(100 * rpm * most / rate) / 100:g}, or a "
            f"printer file with a higher {limit}"
        )
    least = printer.least_lit_time if printer else 0.0
    if playback.lit_share(angles) * playback.turn_seconds / frames <= least:
        yield f"rpm: at {rpm:g} rpm, dark_time leaves a frame too little time to be lit; lower it"
    if printer and printer.max_frames and frames > printer.max_frames:
        yield f"angles: a turn has {frames} frames, and this printer holds {printer.max_frames}"
    if printer and printer.steps_per_turn and printer.steps_per_turn % (2 * frames):
        yield (
            f"angles: the stage triggers each frame with two edges, so twice the {frames} frames "
            f"must divide its {printer.steps_per_turn} steps_per_turn; check that"
        )
