"""A printer: its projector, its motor and its vial."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from .fields import (
    Count,
    File,
    Index,
    Listed,
    NotNegative,
    Number,
    Positive,
    Range,
    Settings,
    Share,
    Two,
    Word,
    setting,
)
from .flat_field import FlatFieldSetting

Bits = Annotated[Literal[1, 8, 16], BeforeValidator(int)]
# EPFL's TVAM-code takes under 290 frames and up to 120 degrees a second, and pauses in each frame.
_ALP = {"display_rate": 289.0, "max_rpm": 20.0, "dark_time": 0.0004}
Anisotropy = Annotated[Number, Field(gt=-1, lt=1)]


class Turbidity(Settings):
    """What the resin does to light."""

    attenuation: NotNegative = setting(0.0, "How much light the resin absorbs.", "PER_MM")
    scattering: NotNegative = setting(0.0, "How much light the resin scatters.", "PER_MM")
    anisotropy: Annotated[Anisotropy | Literal["rayleigh"], Word] = setting(
        0.0, "The mean cosine by which that turns it, or Rayleigh's law.", "G|rayleigh"
    )


class Vial(Turbidity):
    """The optics between projector and part. A job's own values win over its printer's."""

    vial: Annotated[Literal["round", "square"], Word] = setting(
        "round", "The vial's shape.", "round|square"
    )
    vial_diameter: Positive | None = setting(None, "Its inner diameter or width.", "MM")
    vial_wall: NotNegative = setting(0.0, "Its wall's thickness.", "MM")
    wall_index: Index | None = setting(None, "The wall's refractive index [the resin's].", "N")
    resin_index: Index | None = setting(None, "The resin's index. Turns refraction on.", "N")
    bath_index: Index = setting(1.0, "The index around the vial; 1 is air.", "N")
    corner_margin: NotNegative = setting(
        0.0, "No ray enters a square vial this near to a corner.", "MM"
    )
    corner_place: Positive | None = None  # the corners' x and y, if they are not the wall's
    inner_tube: Annotated[tuple[Positive, Positive], Listed] | None = setting(
        None, "A glass tube on the axis, by its two diameters in mm.", "OUTER INNER"
    )
    tube_index: Index | None = setting(None, "That tube's index [the wall's].", "N")
    tube_fill_index: Index = setting(1.0, "The index of what fills it.", "N")
    black_level: Share = setting(0.0, "A dark pixel's light, as a share of white.", "SHARE")


class Errors(Settings):
    """What is uncertain about a printer. Patterns are judged on the whole range."""

    lens_blur: Range | None = setting(
        None, "The lens's blur, as a sigma: S or LEAST,MOST [0.3 to 0.5 pixels].", "MM"
    )
    lens_blur_along: Range | None = setting(None, "The same along the axis, if it differs.", "MM")
    axis_error: NotNegative | None = setting(
        None, "How far the axis may be off, either way [a pixel].", "MM"
    )
    start_error: NotNegative | None = setting(
        None, "How far the vial's angle may be off as the frames start [0].", "DEGREES", le=45
    )
    rise_error: NotNegative = setting(
        0.0005, "The share by which a lift's speed may be off.", "SHARE", le=0.05
    )
    frame_turn: NotNegative | None = setting(
        None,
        "The share of its step that the vial turns under a frame: 0 if it stops [1].",
        "SHARE",
        le=1,
    )


class ProjectorLens(Settings):
    throw_distance: Positive | None = setting(
        None, "The light diverges from a lens this far from the axis [it is parallel].", "MM"
    )
    aperture: NotNegative = setting(0.0, "The lens's radius, for a finite depth of focus.", "MM")
    focus_distance: Positive | None = setting(
        None, "From the lens to the focus, where pixels are measured [the axis].", "MM"
    )


class Alignment(Settings):
    """What was measured of a printer, as seen along the light. The frames are corrected for it."""

    axis_offset: Number = setting(0.0, "The axis lies this far right of the picture's.", "MM")
    axis_tilt: Number = setting(0.0, "Its top leans to the right.", "DEGREES", ge=-10, le=10)
    wobble: NotNegative = setting(0.0, "The vial swings this far to each side.", "MM")
    wobble_phase: Number = setting(
        0.0, "Its swing is the sine of the turn since the start, plus this.", "DEGREES"
    )
    flat_field: FlatFieldSetting = setting(None, "A photograph of a white frame.", "FILE")


class PrinterOptics(Vial, ProjectorLens, Errors, Alignment):
    """All that a printer file can tell a job."""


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
    speed_factor: Number = setting(
        1.0, "The vial's true speed over that. Videos keep pace with it.", "X", ge=0.8, le=1.25
    )
    intensity: Positive | None = setting(None, "A white pixel's light at the vial.", "MW_PER_CM2")
    bits: Bits = setting(8, "The depth of a PNG frame; 1 is for a DMD's pattern mode.", "1|8|16")
    sub_frames: Count = setting(24, "With 1 bit: the frames for each angle.", "N", le=255)
    dark_time: NotNegative = setting(0.0, "The pause in each frame.", "S")

    @property
    def turn_seconds(self) -> float:
        return 60 / (self.rpm * self.speed_factor)

    @property
    def frames_an_angle(self) -> int:
        return self.sub_frames if self.bits == 1 else 1

    def lit_share(self, angles: int) -> float:
        """Of the time, at full brightness."""
        return 1 - self.dark_time * angles * self.frames_an_angle / self.turn_seconds


class Printer(PrinterOptics, Playback):
    name: str = "printer"
    width: Count = setting(..., "Pixels across a frame.", le=16384)
    height: Count = setting(..., "Pixels down a frame.", le=16384)
    pixel_size: Positive = setting(..., "A pixel at the vial's axis, or at a lens's focus, in mm.")
    player: Literal["any", "opencal", "alp"] = setting(
        "any", "What plays its frames.", "any|opencal|alp"
    )
    max_rpm: Positive | None = setting(None, "The fastest that its motor turns.")
    display_rate: Positive | None = setting(None, "The most frames a second that it shows.")
    binary_rate: Positive = setting(9523.0, "The same for frames of 1 bit.")
    max_frames: Count | None = setting(None, "The most frames that its memory holds.")
    least_lit_time: NotNegative = setting(0.0, "The shortest that a frame can be lit, in seconds.")
    steps_per_turn: Count | None = setting(None, "Those of a stage that triggers the frames.")
    max_rise: Positive | None = setting(
        None, "The most that its lift raises the vial in a turn, in mm."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_its_players_limits(cls, values: Any) -> Any:
        return (
            _ALP | dict(values)
            if isinstance(values, dict) and values.get("player") == "alp"
            else values
        )

    @property
    def upright(self) -> tuple[int, int]:
        """The frame's pixels along the vial's axis, and across it."""
        return (self.width, self.height) if self.turn % 180 else (self.height, self.width)


class Footage(Settings):
    """What was filmed of a printer."""

    pin: File | None = setting(None, "A film of a pin's shadow, or a folder of its frames.", "FILM")
    white: File | None = setting(None, "A photograph of white.png.", "PHOTO")
    frame_rate: Positive | None = setting(None, "The film's frames a second [its own].", "N")
    facing_projector: bool = setting(False, "The camera looked into the light, through a screen.")
