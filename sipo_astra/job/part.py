"""The settings that make files into a part in a vial."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..formats.limits import LARGEST_GRID
from .fields import Count, File, Listed, Number, Positive, Settings, Source, Sources, Word, setting
from .inserts import GlassInsert, MetalInsert

DEFAULT_RESOLUTION = 128
STOCKS = "block", "cylinder"
Units = Literal["um", "mm", "cm", "m", "in", "ft"]


def _body(value: Any) -> Any:
    if isinstance(value, dict) and set(value) == {"mesh", "response"}:
        value = value["mesh"], value["response"]
    pair = value.rsplit("=", 1) if isinstance(value, str) else value
    if isinstance(pair, dict) or len(pair) != 2:
        raise ValueError("expected MESH=RESPONSE")
    return int(pair[0]) if str(pair[0]).isdecimal() else pair[0], pair[1]


Body = Annotated[tuple[Count | File, Positive], BeforeValidator(_body)]
Numbers = Annotated[tuple[Count, ...], Listed]


def _one_of_several(value: Any) -> Any:
    return value if isinstance(value, dict | PlacedPart) else {"mesh": value}


Turn = Annotated[tuple[Number, Number, Number], Listed]


class PlacedPart(Settings):
    """One of several parts in a vial."""

    mesh: File
    place: Turn | None = None  # in mm: its middle from the axis, and its bottom
    rotate: Turn = (0.0, 0.0, 0.0)
    scale: Positive = 1.0
    response: Positive | None = None
    copies: Count = Field(1, le=500)


class Arrangement(Settings):
    """Stock to cut from, and where things go in the vial."""

    block: Annotated[tuple[Positive, Positive, Positive], Listed] | None = setting(
        None, "The part is a block of this size, in mm.", "X Y Z"
    )
    cylinder: Annotated[tuple[Positive, Positive], Listed] | None = setting(
        None, "Or an upright cylinder.", "WIDTH HEIGHT"
    )
    subtract: tuple[File, ...] = setting((), "Take this mesh out of the part.", "MESH")
    parts: tuple[Annotated[PlacedPart, BeforeValidator(_one_of_several)], ...] = ()
    copies: Count = setting(1, "Print this many at once.", "N", le=500)
    spacing: Positive | None = setting(None, "The least room between parts [8 pixels].", "MM")
    place: Annotated[tuple[Number, Number], Listed] = setting(
        (0.0, 0.0), "Move it all off the axis, in mm.", "X Y"
    )
    orient: bool = setting(False, "Try many ways up, and places off the axis, and take the best.")
    as_placed: bool = setting(False, "The meshes' origin is the vial's centre: move nothing.")
    # With that, these two move and scale the part alone, by its bounding box.
    box_centre: Turn | None = None
    box_size: Positive | None = None
    vial_meshes: tuple[File, ...] = setting((), "Any vial, as its two surfaces.", "OUTER INNER")


class Part(Arrangement):
    """How a file becomes voxels."""

    resolution: Count | None = setting(
        None, "Voxels across the vial, for a mesh [128].", "N", ge=8, le=LARGEST_GRID
    )
    voxel_size: Positive | None = setting(None, "A voxel's edge.", "MM")
    units: Annotated[Units | None, Word] = setting(
        None, "A mesh's unit of length [the file's, or mm].", "um|mm|cm|m|in|ft"
    )
    scale: Positive | None = setting(None, "Scale a mesh by this factor.", "X")
    height: Positive | None = setting(None, "Scale a mesh to this height.", "MM")
    fit: bool = setting(False, "Scale a mesh to the width that the vial's light can reach.")
    rotate: Annotated[tuple[Number, Number, Number], Listed] = setting(
        (0.0, 0.0, 0.0), "Turn a mesh about x, then y, then z, in degrees.", "X Y Z"
    )
    response: Positive = setting(0.5, "The response wanted of a binary target.", "M")
    body: tuple[Body, ...] = setting(
        (),
        "Another mesh, or a body's number, with its own response. Later ones win overlaps.",
        "MESH=RESPONSE",
    )
    responses: Source = setting(None, "An array of the response wanted at each voxel.", "FILE")
    depths: Source = None  # where the target was a function: its distances, on a grid of their own
    invert: bool | None = setting(
        None, "The part is the dark, or the lower values [as the border suggests]."
    )
    threshold: Number | None = setting(
        None, "The part is from this value on: in the file's units, or 0 to 1 of white.", "T"
    )
    white_response: Positive = setting(1.0, "The response that white means in a grey image.", "M")
    key: str | None = setting(
        None, "The array, or the DICOM series, to take among several.", "NAME"
    )
    channel: Count | None = setting(None, "The channel to take from a stack, counted from 1.", "N")
    axes: Annotated[Literal["zyx", "yxz", "xyz"], Word] = setting(
        "zyx", "A volume's order of axes.", "zyx|yxz|xyz"
    )
    insert: Sources = setting(None, "A black body to print around. There may be several.", "MESH")
    glass: tuple[GlassInsert, ...] = setting(
        (), "A clear insert, and the index of what fills it if it is hollow.", "MESH=INDEX[,FILL]"
    )
    metal: tuple[MetalInsert, ...] = setting(
        (), "An insert that reflects this share of the light.", "MESH=SHARE[,ROUGHNESS]"
    )
    scale_inserts: bool = setting(False, "Scale inserts with the part [they keep their true size].")
    protect: Source = setting(None, "A region with a dose ceiling of its own.", "MESH")
    part_bodies: Numbers = setting((), "The file's bodies that are the part [all the rest].", "N,M")
    insert_bodies: Numbers = setting((), "Those that are the insert; see 'sipo bodies'.", "N,M")
    protect_bodies: Numbers = setting((), "Those that are the protected region.", "N,M")

    @property
    def inserts(self) -> tuple[Any, ...]:
        """The black ones, each a path or an array."""
        return (
            self.insert
            if isinstance(self.insert, tuple)
            else (self.insert,) * (self.insert is not None)
        )

    @property
    def body_responses(self) -> dict[int, float]:
        """Of the target's own bodies, by their numbers."""
        return {body: response for body, response in self.body if isinstance(body, int)}

    @property
    def body_meshes(self) -> list[tuple[Path, float]]:
        return [(body, response) for body, response in self.body if isinstance(body, Path)]
