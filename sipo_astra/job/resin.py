"""A job's resin and lamp, as the physics takes them."""

from dataclasses import fields

from ..physics.resin.curve import Resin
from ..physics.resin.lamp import Lamp
from .printer import Playback
from .settings import Curve


def resin_of(curve: Curve) -> Resin:
    return Resin(*(getattr(curve, f"resin_{field.name}") for field in fields(Resin)))


def lamp_of(playback: Playback, resin_dose: float | None) -> Lamp | None:
    if not (playback.intensity and resin_dose):
        return None
    turn = 60 / (playback.rpm * playback.speed_factor)
    return Lamp(resin_dose / playback.intensity, turn, playback.direction)
