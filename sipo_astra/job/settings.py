"""The job: what to print, under which model, and how long to try."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from .fields import (
    Bytes,
    Count,
    File,
    Listed,
    NotNegative,
    Number,
    OrNone,
    Positive,
    Settings,
    Share,
    Source,
    Three,
    Two,
    Word,
    setting,
)
from .printer import Playback, Printer, PrinterOptics
from .sections import SLICE_DEFAULTS

MOST_ANGLES, LARGEST_GRID = 7200, 4096
DEFAULT_RESOLUTION = 128
_DEFAULT_TOLERANCE = USUAL_DOSE_TOLERANCE = 0.1
STOCKS = "block", "cylinder"
_FOR_SURFACE = (
    "min_window", "oxygen", "transition", "dose_tolerance", "insert_error", "orient", "least_dose",
)  # fmt: skip
_PAPERS = "general", "tolerance", "inhibition", "two-stage"
FormulationName = Literal["general", "tolerance", "inhibition", "two-stage", "surface"]
Units = Literal["um", "mm", "cm", "m", "in", "ft"]
BackendName = Literal["auto", "cpu", "cuda", "astra-cpu"]


def _body(value: Any) -> Any:
    if isinstance(value, dict) and set(value) == {"mesh", "response"}:
        return value["mesh"], value["response"]
    pair = value.rsplit("=", 1) if isinstance(value, str) else value
    if isinstance(pair, dict) or len(pair) != 2:
        raise ValueError("expected MESH=RESPONSE")
    return pair


def _odd(size: int) -> int:
    if size % 2 == 0 or size > 101:
        raise ValueError("expected an odd number of voxels, up to 101")
    return size


Body = Annotated[tuple[Source, Positive], BeforeValidator(_body)]
Numbers = Annotated[tuple[Count, ...], Listed]
Sigmas = Annotated[tuple[NotNegative, NotNegative, NotNegative], Three]


def _numbered(value: Any) -> Any:
    return value.split("=") if isinstance(value, str) else value


def _one_of_several(value: Any) -> Any:
    return value if isinstance(value, dict | PlacedPart) else {"mesh": value}


Turn = Annotated[tuple[Number, Number, Number], Listed]
NumberedBody = Annotated[tuple[Count, Positive], BeforeValidator(_numbered)]


class PlacedPart(Settings):
    """One of several parts in a vial."""

    mesh: File
    place: Turn | None = None  # in mm: its middle from the axis, and its bottom
    rotate: Turn = (0.0, 0.0, 0.0)
    scale: Positive = 1.0
    response: Positive | None = None
    copies: Count = Field(1, le=500)


class Layout(Settings):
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


class Part(Layout):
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
        (), "Another mesh, or a body's number, with its own response. Later ones win overlaps.",
        "MESH=RESPONSE",
    )  # fmt: skip
    body_responses: tuple[NumberedBody, ...] = ()
    responses: Source = setting(None, "An array of the response wanted at each voxel.", "FILE")
    invert: bool | None = setting(
        None, "An image's part is dark on light [as its border suggests]."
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
    insert: Source = setting(None, "An opaque body to print around. There may be several.", "MESH")
    more_inserts: tuple[File, ...] = ()
    scale_inserts: bool = setting(True, "Inserts are scaled with the part [they are].")
    protect: Source = setting(None, "A region with a dose ceiling of its own.", "MESH")
    part_bodies: Numbers = setting((), "The file's bodies that are the part [all the rest].", "N,M")
    insert_bodies: Numbers = setting((), "Those that are the insert; see 'sipo bodies'.", "N,M")
    protect_bodies: Numbers = setting((), "Those that are the protected region.", "N,M")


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


class Chemistry(Curve):
    resin_dose: Positive | None = setting(
        None, "The dose at which a large volume of it gels.", "MJ_PER_CM2"
    )
    diffusion: Positive | None = setting(
        None, "The diffusion coefficient of its oxygen.", "MM2_PER_S"
    )
    polymer_dose: NotNegative = setting(
        0.1, "The dose that gels it once the oxygen is gone, over that which uses it up.", "SHARE",
        le=10,
    )  # fmt: skip


class ResinValues(Chemistry):
    """All that a resin file can tell a job."""

    attenuation: NotNegative = setting(0.0, "Its attenuation, in place of the printer's.", "PER_MM")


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


class Budget(Settings):
    """What may change when a solve is resumed."""

    gap: Positive = setting(0.01, "Stop once proved this near the optimum.", "SHARE", ge=1e-6, lt=1)
    max_iterations: Annotated[Count | None, OrNone] = setting(
        None, "Stop after this many iterations in all.", "N|none"
    )
    max_seconds: Annotated[Positive | None, OrNone] = setting(
        None, "Stop iterating after this long in one run.", "S|none"
    )
    checkpoint_seconds: NotNegative = setting(600.0, "Time between checkpoints.", "S")
    memory_limit: Annotated[Bytes | None, OrNone] = setting(
        None, "Memory for each process, such as 4G [what is free].", "SIZE"
    )
    backend: Annotated[BackendName, Word] = setting(
        "auto", "What computes.", "auto|cpu|cuda|astra-cpu"
    )
    device: int | None = setting(None, "Which GPU [the one with most free memory].", "I", ge=0)
    threads: Count | None = setting(None, "CPU threads for each process [all].", "N", le=1024)
    report: bool = setting(True, "Write report.html.")


class Formulation(Settings):
    formulation: Annotated[FormulationName, Word] = setting(
        "general", "The linear program.", "general|tolerance|inhibition|two-stage|surface"
    )
    weights: Annotated[tuple[Positive, Positive], Listed] = setting(
        (1.0, 1.0), "general: the weights of spill and of unevenness.", "W1 W2"
    )
    tolerance: Share | None = setting(None, "The response may miss by this share.", "EPS")
    tolerance_lower: Share | None = setting(None, "The same, below only.", "EPS")
    tolerance_upper: NotNegative | None = setting(None, "The same, above only.", "EPS")
    inhibit: Number | None = setting(None, "The band's response stays under this.", "M_CRIT")
    stage_margin: Share = setting(0.01, "two-stage: the separation given up for evenness.", "SHARE")
    protect_response: Number | None = setting(None, "The ceiling in a protected region.", "M")
    band: Literal["all", "psf"] | NotNegative = setting(
        "all",
        "The resin to keep liquid: all of it, the PSF's reach, or a width in voxels.",
        "all|psf|N",
    )
    peak_cap: Annotated[Positive | None, OrNone] = setting(
        8.0, "The brightest pixel, over the gel's dose.", "X|none"
    )
    scaling: Annotated[Literal["dose", "response"], Word] = setting(
        "dose", "What the post-scaling fits by least squares.", "dose|response"
    )
    voxel_weights: Source = setting(None, "An array of weights for that fit.", "FILE")

    @field_validator("band", mode="plain")
    @classmethod
    def _band(cls, value: Any) -> Any:
        word = str(value).strip().lower()
        if word in ("all", "psf"):
            return word
        if not word.replace(".", "", 1).isdigit() or float(word) < 1:
            raise ValueError("expected 'all', 'psf' or a width of at least 1 voxel")
        return float(word)


class Surface(Settings):
    surface_tolerance: Positive | None = setting(
        None,
        "How far the cured surface may lie from the true one [a voxel; more under blur].",
        "MM",
    )
    min_feature: NotNegative | None = setting(
        None,
        "Walls, struts, gaps and channels this wide must print [1.15 pixels; more under blur].",
        "MM",
    )
    transition: Positive | None = setting(
        None, "With several responses: how far from a boundary each must hold [3 pixels].", "MM"
    )
    dose_tolerance: Positive | None = setting(
        None, "And the share by which each one's dose may miss [0.1].", "SHARE", lt=1
    )
    least_dose: Positive | None = setting(
        None, "And the top of the window, over the softest one's dose [chosen].", "SHARE"
    )
    insert_error: NotNegative = setting(0.0, "An insert may lie this far off, any way.", "MM")
    min_window: Number | None = setting(
        None, "surface: the best fit that keeps this exposure window, not the widest.", "W", ge=1
    )


class Blur(Settings):
    psf_sigma: Sigmas | None = setting(None, "A Gaussian PSF, in voxels: S or Z,Y,X.", "S")
    psf_sigma_mm: Sigmas | None = setting(None, "The same in mm.", "MM")
    psf_size: Annotated[Count, AfterValidator(_odd)] | None = setting(
        None, "The Gaussian's width in voxels [5, or 3 sigma each way if given in mm].", "N"
    )
    psf: Source = setting(None, "A measured kernel, in voxels.", "FILE")
    oxygen: Source = setting(
        None, "The oxygen at the start, by height or as a volume [1 all over].", "FILE"
    )


class Detector(Settings):
    angles: int | tuple[float, ...] = setting(
        360, "How many views over a turn, or a list in degrees.", "N|A,B,..."
    )
    pixel_size: Annotated[tuple[Positive, Positive], Two] | None = setting(
        None, "A pattern's pixel: W or W,H [a voxel].", "MM"
    )
    columns: Count | None = setting(None, "Pixels across a pattern.", "N", le=16384)
    rows: Count | None = setting(None, "Pixels up a pattern.", "N", le=16384)
    column_offset: Annotated[tuple[Number, ...], Listed, Field(min_length=1)] = setting(
        (0.0,), "Where the grid's centre falls, from a pattern's: one, or one an angle.", "PIXELS"
    )
    row_offset: Number = setting(0.0, "The same, upwards.", "PIXELS")
    light_reversed: bool = setting(False, "The light runs the other way, as in a CT's cone.")

    @field_validator("angles", mode="plain")
    @classmethod
    def _angles(cls, value: Any) -> int | tuple[float, ...]:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, str) and "," in value:
            value = value.strip(", ").split(",")
        try:
            if isinstance(value, list | tuple):
                angles = tuple(float(angle) for angle in value)
                if 0 < len(angles) <= MOST_ANGLES and all(abs(angle) < 1e6 for angle in angles):
                    return angles
            elif value is not True and float(value) in range(1, MOST_ANGLES + 1):
                return int(float(value))
        except (TypeError, ValueError):
            pass
        raise ValueError(f"expected a count from 1 to {MOST_ANGLES}, or a list of degrees")


class Job(Detector, Blur, Formulation, Surface, Budget, PrinterOptics, Timing, Chemistry, Part):
    target: Source = None
    printer: Printer | None = setting(None, "A preset's name, or a printer file.", "NAME|FILE")

    @model_validator(mode="before")
    @classmethod
    def _imply_formulation(cls, values: dict[str, Any]) -> dict[str, Any]:
        if str(values.get("formulation")).strip().lower() == "surface":
            return SLICE_DEFAULTS | values
        if any(values.get(f"tolerance{side}") is not None for side in ("", "_lower", "_upper")):
            return {"formulation": "tolerance"} | values
        return values if values.get("inhibit") is None else {"formulation": "inhibition"} | values

    @model_validator(mode="after")
    def _agree(self) -> Self:
        def given(*names: str) -> list[str]:
            fields = type(self).model_fields
            return [name for name in names if _differs(getattr(self, name), fields[name].default)]

        for rivals in (
            ("resolution", "voxel_size"),
            ("scale", "height", "fit"),
            ("insert", "insert_bodies"),
            STOCKS,
            ("responses", "body", "body_responses") if self.responses is not None else (),
            ("orient", "place"),
            ("protect", "protect_bodies"),
            ("psf", "psf_sigma", "psf_sigma_mm", "diffusion"),
        ):
            if len(given(*rivals)) > 1:
                raise ValueError(f"{' and '.join(given(*rivals))}: give only one of these")
        tolerances = "tolerance", "tolerance_lower", "tolerance_upper"
        for names, users in (
            (tolerances, ("tolerance", "two-stage")),
            (("inhibit",), ("inhibition",)),
            (("weights",), ("general",)),
            (_FOR_SURFACE, ("surface",)),
            (("band", "psf_size", "scaling", "voxel_weights"), _PAPERS),
        ):
            if given(*names) and self.formulation not in users:
                raise ValueError(
                    f"{given(*names)[0]}: not used by the {self.formulation} formulation"
                )
        for name, needs in (
            ("protect", "protect_response"),
            ("protect_bodies", "protect_response"),
            ("protect_response", "protect_bodies" if self.protect_bodies else "protect"),
            ("resin_index", "vial_diameter"),
            ("wall_index", "resin_index"),
            ("bath_index", "resin_index"),
            ("fit", "vial_diameter"),
            ("black_level", "peak_cap"),
            ("aperture", "throw_distance" if self.throw_distance else "focus_distance"),
        ):
            if given(name) and getattr(self, needs) is None:
                raise ValueError(f"{name}: needs {needs} as well")
        if self.spacing and not (self.parts or self.copies > 1):
            raise ValueError("spacing: needs several parts, or copies")
        plans = self.formulation == "surface" and self.has_lamp
        if self.diffusion and not (self.print_seconds or plans):
            other = ", or intensity and resin_dose" * (self.formulation == "surface")
            raise ValueError(f"diffusion: needs print_seconds as well{other}")
        if self.print_seconds and not (self.diffusion or plans):
            raise ValueError("print_seconds: needs diffusion as well, or intensity and resin_dose")
        if self.focus_distance and not (self.throw_distance or self.aperture):
            raise ValueError("focus_distance: needs aperture or throw_distance as well")
        if (
            self.throw_distance
            and not 0.5 <= (self.focus_distance or self.throw_distance) / self.throw_distance <= 2
        ):
            raise ValueError("focus_distance: is from the lens, so it lies near throw_distance")
        if (self.throw_distance or self.aperture) and self.columns == 1:
            raise ValueError("columns: a lens needs at least 2")
        if self.formulation == "inhibition" and self.inhibit is None:
            raise ValueError("inhibit: the inhibition formulation needs this threshold")
        if self.formulation == "surface":
            if self.peak_cap is None or self.peak_cap <= 1:
                raise ValueError("peak_cap: the surface formulation needs a cap above 1")
            if len({*(self.psf_sigma or self.psf_sigma_mm or (0, 0))[1:]}) > 1:
                raise ValueError("psf_sigma: the vial turns, so y and x need the same value")
        if self.band == "psf" and not given("psf", "psf_sigma", "psf_sigma_mm", "diffusion"):
            raise ValueError("band: 'psf' needs a PSF")
        if sum(self.tolerances) < 1e-4:
            raise ValueError("tolerance: expected a window of at least 0.0001")
        if self.tolerances[0] >= 1:
            raise ValueError("tolerance_lower: needed, since tolerance_upper is 1 or more")
        if self.resin_k <= self.resin_alpha:
            raise ValueError("resin_k: expected a value above resin_alpha")
        count = self.angles if isinstance(self.angles, int) else len(self.angles)
        if len(self.column_offset) not in (1, count):
            raise ValueError(f"column_offset: expected one value or {count}")
        return self

    @property
    def playback(self) -> Playback:
        """The printer's, with the job's own lamp and speed."""
        own = {name: value for name in ("intensity", "rpm") if (value := getattr(self, name))}
        return (self.printer or Playback()).model_copy(update=own)

    @property
    def has_lamp(self) -> bool:
        """Whether both the light and the dose that the resin needs are known."""
        return bool(self.playback.intensity and (self.resin_dose or self.dose_unit))

    @property
    def tolerances(self) -> tuple[float, float]:
        """Below and above. A side that is not given follows `tolerance`, or else the other side."""

        def first(*choices: float | None) -> float:
            return next((c for c in choices if c is not None), _DEFAULT_TOLERANCE)

        below, both, above = self.tolerance_lower, self.tolerance, self.tolerance_upper
        return first(below, both, above), first(above, both, below)


def _differs(value: Any, default: Any) -> bool:
    return hasattr(value, "shape") or bool(value != default)
