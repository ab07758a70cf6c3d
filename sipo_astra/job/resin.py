"""The settings of a resin and its exposure, and what the physics takes of them."""

from dataclasses import fields

from ..physics.resin.curve import Resin
from ..physics.resin.lamp import Lamp
from .fields import Count, NotNegative, Number, Positive, Settings, setting
from .printer import Bits, Playback, Turbidity


class Curve(Settings):
    """Richards' curve, as a resin file holds it."""

    resin_alpha: Number = setting(0.0, "Richards' curve: the least response.", "A")
    resin_k: Number = setting(1.0, "Richards' curve: the greatest response.", "K")
    resin_beta: Positive = setting(10.0, "Richards' curve: its steepness.", "B")
    resin_f0: Number = setting(0.5, "Richards' curve: the dose where it rises.", "F0")
    resin_gamma: Positive = setting(1.0, "Richards' curve: its asymmetry.", "G")
    dose_unit: Positive | None = setting(
        None, "What a dose of 1 is, for exposure times.", "MJ_PER_CM2"
    )


class Gelling(Curve):
    resin_dose: Positive | None = setting(
        None, "The dose at which a large volume of it gels.", "MJ_PER_CM2"
    )
    diffusion: NotNegative | None = setting(
        None,
        "Its oxygen's diffusion coefficient: 0 for none [0.00015 in a slice with a printer].",
        "MM2_PER_S",
    )
    shrinkage: NotNegative = setting(
        0.0,
        "The share of each length that a print loses. The part is enlarged to suit.",
        "SHARE",
        le=0.2,
    )
    polymer_dose: NotNegative = setting(
        0.1,
        "The dose that gels it once the oxygen is gone, over that which uses it up.",
        "SHARE",
        le=10,
    )


class ResinValues(Gelling, Turbidity):
    """All that a resin file can tell a job. It wins over the printer's file."""


class Timing(Settings):
    """With the resin's dose, these plan the exposure."""

    intensity: Positive | None = setting(
        None, "A white pixel's light at the vial [the printer's].", "MW_PER_CM2"
    )
    print_seconds: Positive | None = setting(
        None, "How long the print takes [as short as the lamp allows].", "S"
    )
    rpm: Positive | None = setting(
        None, "The vial's turns a minute [the printer's, or 9].", "RPM", le=600
    )
    bits: Bits | None = setting(
        None, "The frames' depth; 1 is for a DMD's pattern mode [the printer's, or 8].", "1|8|16"
    )
    sub_frames: Count | None = setting(
        None, "With 1 bit: the frames for each angle [the printer's, or 24].", "N", le=255
    )


def resin_of(curve: Curve) -> Resin:
    return Resin(*(getattr(curve, f"resin_{field.name}") for field in fields(Resin)))


def lamp_of(playback: Playback, resin_dose: float | None, angles: int) -> Lamp | None:
    if not (playback.intensity and resin_dose):
        return None
    light = playback.intensity * playback.lit_share(angles)
    return Lamp(resin_dose / light, playback.turn_seconds, playback.direction)
