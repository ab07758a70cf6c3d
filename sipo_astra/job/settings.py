"""The job: what to print, under which model, and how long to try."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ModelWrapValidatorHandler,
    field_validator,
    model_validator,
)

from ..migrations import upgraded_job
from .fields import (
    Bytes,
    Count,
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
from .part import STOCKS, Part
from .picture import Picture
from .printer import Playback, Printer, PrinterOptics
from .resin import Gelling, Timing
from .sections import SLICE_DEFAULTS

MOST_ANGLES = 7200
_DEFAULT_TOLERANCE = USUAL_DOSE_TOLERANCE = 0.1
_FOR_SURFACE = (
    "min_window", "oxygen", "transition", "dose_tolerance", "insert_error", "orient", "least_dose",
)  # fmt: skip
_PAPERS = "general", "tolerance", "inhibition", "two-stage"
FormulationName = Literal["general", "tolerance", "inhibition", "two-stage", "surface"]
BackendName = Literal["auto", "cpu", "cuda", "astra-cpu"]


def _odd(size: int) -> int:
    if size % 2 == 0 or size > 101:
        raise ValueError("expected an odd number of voxels, up to 101")
    return size


Sigmas = Annotated[tuple[NotNegative, NotNegative, NotNegative], Three]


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
        8.0,
        "The brightest pixel, over the gel's dose. A slice raises its own while that pays.",
        "X|none",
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


class SurfaceSettings(Settings):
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

    @property
    def angle_count(self) -> int:
        return self.angles if isinstance(self.angles, int) else len(self.angles)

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
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError(f"expected a count from 1 to {MOST_ANGLES}, or a list of degrees")


class Job(
    Detector, Blur, Formulation, SurfaceSettings, Budget, PrinterOptics, Timing, Gelling, Part
):
    target: Source = None
    printer: Printer | None = setting(None, "A preset's name, or a printer file.", "NAME|FILE")
    # What a Dr.TVAM job brings: its projector, its sensor's box in mm, and what was passed over.
    picture: Picture | None = None
    oxygen_box: tuple[Positive, Positive, Positive] | None = None
    drtvam_time: Positive = 1.0  # a factor on its doses
    drtvam_gel_dose: Positive | None = None  # in its unit
    vial_height: Positive | None = None  # of the resin, about the origin
    within_picture: bool = False  # its patterns end at the edges of its printer's picture
    remarks: tuple[str, ...] = ()
    # The settings that nobody gave. A peak cap is among them until its solve has settled it.
    guesses: tuple[Literal["diffusion", "print_seconds", "peak_cap"], ...] = ()

    @model_validator(mode="wrap")
    @classmethod
    def _with_defaults(cls, values: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """A gap that was not given stays unset, since a graded part may take a narrower one."""
        job = validate(cls._implied(values))
        if "gap" not in values:
            job.model_fields_set.discard("gap")
        return job

    @classmethod
    def checked(cls, values: Mapping[str, Any], origin: object = None) -> Self:
        return super().checked(upgraded_job(dict(values)), origin)

    @classmethod
    def _implied(cls, values: dict[str, Any]) -> dict[str, Any]:
        if str(values.get("formulation")).strip().lower() == "surface":
            return SLICE_DEFAULTS | {"guesses": ("peak_cap",) * ("peak_cap" not in values)} | values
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
            ("scale", "height", "fit", "box_size"),
            ("orient", "as_placed"),
            ("copies", "as_placed"),
            ("parts", "as_placed"),
            ("insert", "insert_bodies"),
            STOCKS,
            ("responses", "body"),
            ("orient", "place"),
            ("protect", "protect_bodies"),
            ("psf", "psf_sigma", "psf_sigma_mm", *["diffusion"] * bool(self.diffusion)),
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
            ("resin_index", "vial_meshes" if self.vial_meshes else "vial_diameter"),
            ("glass", "resin_index"),
            ("vial_meshes", "resin_index"),
            ("inner_tube", "resin_index"),
            ("tube_index", "inner_tube"),
            ("tube_fill_index", "inner_tube"),
            ("wall_index", "resin_index"),
            ("bath_index", "resin_index"),
            ("fit", "vial_meshes" if self.vial_meshes else "vial_diameter"),
            ("black_level", "peak_cap"),
            ("aperture", "throw_distance" if self.throw_distance else "focus_distance"),
        ):
            if given(name) and getattr(self, needs) is None:
                raise ValueError(f"{name}: needs {needs} as well")
        self._check_scene()
        if self.spacing and not (self.parts or self.copies > 1):
            raise ValueError("spacing: needs several parts, or copies")
        plans = self.formulation == "surface" and bool(self.has_lamp or self.printer)
        if self.diffusion and not (self.print_seconds or plans):
            other = ", or intensity and resin_dose" * (self.formulation == "surface")
            raise ValueError(f"diffusion: needs print_seconds as well{other}")
        if self.print_seconds and not (self.diffusion is not None or plans):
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
        if len(self.column_offset) not in (1, self.angle_count):
            raise ValueError(f"column_offset: expected one value or {self.angle_count}")
        return self

    def _check_scene(self) -> None:
        if self.anisotropy and not self.scattering:
            raise ValueError("anisotropy: needs scattering as well")
        if self.scattering and not (self.vial_diameter or self.vial_meshes):
            raise ValueError("scattering: needs vial_diameter as well")
        if self.corner_margin and not (self.corner_place or self.vial == "square"):
            raise ValueError("corner_margin: is for a square vial")
        if len(self.vial_meshes) not in (0, 2):
            raise ValueError("vial_meshes: expected two, the outer surface and the inner one")
        if (tube := self.inner_tube) and not tube[1] < tube[0] < (self.vial_diameter or 1e9):
            raise ValueError(
                "inner_tube: expected its outer and inner diameters, within the vial's"
            )
        placed = self.box_centre or self.box_size or self.picture or self.vial_height
        if placed and not self.as_placed:
            raise ValueError("as_placed: a Dr.TVAM job keeps its meshes where they are")

    @property
    def playback(self) -> Playback:
        """The printer's, with the job's own lamp and speed."""
        given = {
            name: value
            for name in ("intensity", "rpm", "bits", "sub_frames")
            if (value := getattr(self, name))
        }
        return (self.printer or Playback()).model_copy(update=given)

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
