"""A printer: its projector, its motor and its vial."""

from typing import Annotated, Literal

from .fields import Count, Index, NotNegative, Number, Positive, Settings, Share, Two, Word, setting


class Vial(Settings):
    """The optics between projector and part. A job's own values win over its printer's."""

    vial: Annotated[Literal["round", "square"], Word] = setting(
        "round", "The vial's shape.", "round|square"
    )
    vial_diameter: Positive | None = setting(None, "Its inner diameter or width.", "MM")
    vial_wall: NotNegative = setting(0.0, "Its wall's thickness.", "MM")
    wall_index: Index | None = setting(None, "The wall's refractive index [the resin's].", "N")
    resin_index: Index | None = setting(None, "The resin's index. Turns refraction on.", "N")
    bath_index: Index = setting(1.0, "The index around the vial; 1 is air.", "N")
    attenuation: NotNegative = setting(0.0, "Beer-Lambert attenuation in the resin.", "PER_MM")
    black_level: Share = setting(0.0, "A dark pixel's light, as a share of white.", "SHARE")


class Playback(Settings):
    """How frames are shown. An export's own values win over its printer's."""

    gamma: Positive = setting(1.0, "Light grows as the pixel value to this power.", "G")
    offset: Annotated[tuple[int, int], Two] = setting(
        (0, 0), "Move the picture right and up, in pixels, before mirror and turn.", "RIGHT UP"
    )
    mirror: bool = setting(False, "Flip the picture left to right.")
    turn: Annotated[Number, Word] = setting(
        0, "Turn the picture counter-clockwise.", "0|90|180|270", multiple_of=90
    )
    direction: Annotated[Literal["ccw", "cw"], Word] = setting(
        "cw", "Which way the vial turns, seen from above.", "ccw|cw"
    )
    rpm: Positive = setting(9.0, "The vial's turns a minute.", "RPM", le=600)
    intensity: Positive | None = setting(None, "A white pixel's light at the vial.", "MW_PER_CM2")


class Printer(Vial, Playback):
    name: str = "printer"
    width: Count = setting(..., "Pixels across a frame.", le=16384)
    height: Count = setting(..., "Pixels down a frame.", le=16384)
    pixel_size: Positive = setting(..., "A pixel at the vial's axis, in mm.")
    player: Literal["any", "opencal"] = setting("any", "Whose rules a video must follow.")

    @property
    def upright(self) -> tuple[int, int]:
        """The frame's pixels along the vial's axis, and across it."""
        return (self.width, self.height) if self.turn % 180 else (self.height, self.width)
