"""playback.json: how to play a folder of frames."""

import shlex
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..job.printer import Printer
from ..printing.sequence import Rise, Turn
from ..printing.words import count
from ..setup.frames import Display
from ..setup.inputs import Inputs
from ..store.names import ALP_FRAMES, frame_name
from .showing import Showing

_Table = dict[str, Any]


def light_source(sequence: Turn) -> float:
    """Where the light comes from in the middle of the first frame: degrees from +x towards +y."""
    beams = sequence.optics.beams
    return float(beams.angles_deg[0] + (90 if beams.runs_left else 270)) % 360


def part_height(inputs: Inputs, sequence: Turn, pixel: float) -> float:
    """Of the part's middle over the picture's, in mm, when a frame's height is 0."""
    rows, size = inputs.optics.rows, inputs.size
    above = inputs.target.shift[0] + (rows.offset * rows.pitch if rows else 0)
    canvas = sequence.whole if isinstance(sequence, Rise) else sequence.canvas
    return float(above * size + (canvas.playback.offset[1] + canvas.row_shift) * pixel)


def playback_table(
    inputs: Inputs, sequence: Turn, showing: Showing, display: Display, printer: Printer | None
) -> _Table:
    playback, beams, parts = (
        display.playback,
        sequence.optics.beams,
        display.playback.frames_an_angle,
    )
    sense, angles = 1 if playback.direction == "cw" else -1, len(beams.angles_deg)
    row = (inputs.optics.rows.pitch if inputs.optics.rows else 1) * inputs.size
    pixel = row / (sequence.whole if isinstance(sequence, Rise) else sequence.canvas).zoom[0]
    rise = sequence.helix.rise * pixel if isinstance(sequence, Rise) else 0.0
    within = ((np.arange(parts) + 0.5) / parts - 0.5) / angles  # turns, from an angle's middle
    turned = sense * (beams.angles_deg[sequence.angles] - beams.angles_deg[0])
    turned = (turned[:, None] + 360 * within).ravel() % 360
    heights = (
        sequence.heights[:, None] * pixel - rise * within - part_height(inputs, sequence, pixel)
    )
    seconds, duty = playback.turn_seconds / angles / parts, display.duty(showing.brightness)
    return {
        "frame_seconds": seconds,
        "lit_seconds": (seconds - playback.dark_time) * duty,
        "rpm": playback.rpm * playback.speed_factor,
        "direction": playback.direction,
        "turns": len(sequence.heights) / angles if rise else showing.turns,
        "repeats": 1 if rise else showing.turns,
        "turns_per_height": showing.turns,
        "is_planned": bool(showing.dark_seconds),
        "rise_mm_per_turn": rise,
        "start": {
            "angle_deg": -180 / angles,
            "height_mm": float(heights[0].mean() + rise / angles / 2),
            "light_from_deg": (light_source(sequence) - sense * 180 / angles) % 360,
        },
        "brightness": showing.brightness,
        "duty_cycle": duty,
        "intensity": playback.intensity,
        "pixel_size_mm": printer.pixel_size if printer else pixel,
        **playback.model_dump(include={"bits", "gamma", "mirror", "turn"}),
        "sub_frames": parts,
        "sequence": [
            {"file": frame_name(k, len(turned)), "angle_deg": round(a, 6), "height_mm": round(h, 6)}
            for k, (a, h) in enumerate(zip(turned.tolist(), heights.ravel().tolist(), strict=True))
        ],
    }


def for_alp(table: _Table, brightest: int) -> _Table:
    """That driver stretches the brightest pixel to 255, which the duty cycle must take back."""
    share = (max(brightest, 1) / 255) ** table["gamma"]
    return table | {name: table[name] * share for name in ("duty_cycle", "lit_seconds")}


def check_lit_time(table: _Table, printer: Printer | None) -> None:
    if printer and table["lit_seconds"] <= printer.least_lit_time:
        raise InputError(
            f"intensity: a frame would be lit for {1e3 * table['lit_seconds']:.3g} ms, which is "
            "under this printer's least_lit_time; turn the lamp down, and give its new --intensity"
        )


def alp_command(table: _Table, folder: Path) -> str:
    """The driver takes every file of a folder for a frame, so it gets them as one array."""
    flags = {
        "velocity": 6 * table["rpm"],
        "num_turns": table["turns"],
        "duty_cycle": table["duty_cycle"],
    }
    numbers = " ".join(f"--{flag} {value:.6g}" for flag, value in flags.items())
    return f"python tvam_code.py --path {shlex.quote(str(folder / ALP_FRAMES))} {numbers}"


def in_words(table: _Table) -> str:
    way = "clockwise" if table["direction"] == "cw" else "counter-clockwise"
    told = (
        f"Show the {len(table['sequence'])} frames in order, each for "
        f"{1e3 * table['frame_seconds']:.5g} ms, of which {1e3 * table['lit_seconds']:.5g} ms are "
        f"lit. The vial turns {way}, seen from above, at {table['rpm']:g} rpm."
    )
    if rise := table["rise_mm_per_turn"]:
        return (
            f"{told} It rises by {rise:.5g} mm a turn, and starts with the part's middle "
            f"{table['start']['height_mm']:.2f} mm under the picture's. Play the frames once."
        )
    if table["is_planned"]:
        return f"{told} Play them for {count(table['turns'], 'turn')}, and then stop the light."
    return f"{told} Play them for whole turns, until the part has cured."
