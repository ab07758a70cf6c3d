"""The settings of an export."""

from typing import Annotated, Literal

from .fields import Count, Positive, Word, setting
from .printer import Alignment, Playback

Format = Literal["mp4", "png", "npz", "stl"]


class Export(Playback, Alignment):
    format: Annotated[Format | None, Word] = setting(
        None, "What to write [by the path's extension].", "mp4|png|npz|stl"
    )
    layout: Annotated[Literal["drtvam", "vamtoolbox"], Word] = setting(
        "drtvam", "npz: whose order of axes.", "drtvam|vamtoolbox"
    )
    turns: Count | None = setting(
        None, "The lit turns [as planned; or two minutes, if the time is not known].", "N", le=1000
    )
    print_seconds: Positive | None = setting(
        None, "A slice's exposure, if it is to differ from its own.", "S"
    )
    exposure: Positive = setting(1.0, "stl: the exposure, over the best.", "SHARE", ge=0.2, le=1.5)
    resin_dose: Positive | None = setting(
        None, "The dose that gives the part's least wanted response.", "MJ_PER_CM2"
    )
