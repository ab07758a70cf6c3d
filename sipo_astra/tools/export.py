"""Write a result for a printer or a peer, and score what was really written."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..analysis.scoring import Shown
from ..arrays import Array
from ..errors import InputError
from ..files import refuse_to_overwrite, replacing
from ..job.export import Export
from ..job.loading import load_printer
from ..job.printer import Alignment, Playback, Printer
from ..optics.rounding import VIDEO_VALUES, light_of, rounded
from ..outputs import peers, video
from ..outputs.canvas import playing_order
from ..outputs.exposure import exposure, exposure_lines
from ..outputs.printer_files import opencal_name, speed_in
from ..pipeline.prepare import build_model
from ..resin import Resin
from ..result import Result
from .frames import canvas_for, shown_by
from .simulated import SimulatedResult

_NOTABLE_LOSS = 0.02
_MESH_SAMPLES = 16_000_000
_FRAMES = "image[0-9][0-9][0-9][0-9].png"


@dataclass(frozen=True)
class Exported:
    """What `export` wrote. Separations are in dose, over the whole vial.

    For a result of `slice` they are simulated exposure windows.
    """

    path: Path
    separation_before: float | None
    separation_after: float | None  # of the frames as read back; None for npz and stl
    exposure: dict[str, float | None] | None = None
    warnings: list[str] = field(default_factory=list)


def export_result(result: Result, path: Path, options: dict[str, Any], overwrite: bool) -> Exported:
    other = options.pop("printer", None)
    printer = load_printer(other) if other else result._job.printer
    played = _played(printer, printer if printer and other else result._job)
    opencal = bool(printer and printer.player == "opencal")
    named = {"rpm": speed} if opencal and (speed := speed_in(path)) else {}
    settings = Export.checked(played | named | options)
    # A dot before digits is part of a folder's name, as in frames-0.05.
    extension = path.suffix.lower()[1:] if path.suffix[1:2].isalpha() else ""
    kind = settings.format or extension or "png"
    if kind not in ("mp4", "png", "npz", "stl"):
        raise InputError(
            f"{path}: its extension names no format; give --format mp4, png, npz or stl"
        )
    if result.status == "infeasible" or not result.summary["limits_met"]:
        raise InputError(
            f"{result.path}: its patterns break the job's hard limits, so they are not exported"
        )
    if kind != "png" and (path.is_dir() or not extension):
        speed_name = f"_{settings.rpm:g}rpm" if kind == "mp4" else ""
        path = path / f"{Path(result._job.target).stem}{speed_name}.{kind}"
    if kind == "mp4" and opencal:
        path = opencal_name(path, settings.rpm)
    refuse_to_overwrite(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    if kind in ("mp4", "png"):
        return _scored(
            result, path, *_write_frames(result, path, kind, printer, settings), printer, settings
        )
    with replacing(path) as partial:
        notes = (_write_npz if kind == "npz" else _write_stl)(result, partial, settings)
    doses = _doses(result.metrics, result.simulated if result.window is not None else None)
    times, advice = _exposure(result, settings, doses)
    return Exported(path, doses.separation, None, times, notes + advice)


def write_played_file(result: Result, path: Path) -> list[str]:
    """The job's own printer's file. A failure is told, since the result is safe either way."""
    printer = result._job.printer
    assert printer and result.simulated
    settings = Export.checked(_played(printer, result._job))
    for stale in path.glob(_FRAMES) if path.is_dir() else [path]:
        stale.unlink(missing_ok=True)
    if not result.summary["limits_met"]:
        return []
    try:
        if path.suffix:
            opencal_name(path, settings.rpm)
        _write_frames(result, path, path.suffix[1:] or "png", printer, settings)
    except InputError as error:
        return [f"No file was written for the printer: {error}"]
    times, advice = _exposure(result, settings, _doses(result.metrics, result.simulated))
    return [f"Wrote {path}", *(exposure_lines(times) if times else []), *advice[: bool(times)]]


def _played(printer: Printer | None, measured: Alignment) -> dict[str, Any]:
    playback = printer.model_dump(include=set(Playback.model_fields)) if printer else {}
    return playback | measured.model_dump(include=set(Alignment.model_fields))


def _write_npz(result: Result, path: Path, settings: Export) -> list[str]:
    convert = peers.to_vamtoolbox if settings.layout == "vamtoolbox" else peers.to_drtvam
    patterns, beams = result.projections, result._inputs.optics.beams
    if beams.medium and beams.light_reversed:
        patterns, beams = patterns[..., ::-1], beams.mirrored()
    arrays, notes = convert(patterns, beams.angles_deg)
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)
    return notes


def _write_stl(result: Result, path: Path, _: Export) -> list[str]:
    from ..outputs.cured import write_cured_part  # its libraries are slow to import

    volume, slices = SimulatedResult(result).volume(_MESH_SAMPLES), result.summary["shape"][0]
    write_cured_part(path, volume, slices, result.voxel_size or 1.0)
    return []


def _write_frames(
    result: Result, path: Path, kind: str, printer: Printer | None, settings: Export
) -> tuple[Callable[[], Shown], float]:
    """Gives the way to read them back, and the dose that white stands for."""
    inputs, patterns = result._inputs, result.projections
    optics = inputs.optics
    black = inputs.job.black_level or (printer.black_level if printer else 0.0)
    if kind == "mp4" and printer is None and patterns.shape[2] % 2:
        # A video's width is even. One more dark column keeps the others on whole pixels.
        patterns = np.pad(patterns, [(0, 0), (0, 0), (0, 1)])
        beams = replace(optics.beams, columns=patterns.shape[2], offsets=optics.beams.offsets - 0.5)
        optics = replace(optics, beams=beams)
    canvas = canvas_for(
        optics,
        patterns.shape[1],
        result.voxel_size,
        printer,
        settings,
        settings,
        even=kind == "mp4",
    )
    canvas = replace(canvas, square_pixels=result.window is not None)
    canvas.check_fits(patterns.max(axis=0) > 0, printer.pixel_size if printer else None)
    white = canvas.placement.white_for(patterns)
    values = VIDEO_VALUES if kind == "mp4" else np.linspace(0, 1, 1 << settings.bits)

    def turn() -> Iterator[Array]:
        order = playing_order(len(patterns), settings.direction)
        windows = (
            canvas.corrected(canvas.window(patterns[angle] / white), (frame + 0.5) / len(order))
            for frame, angle in enumerate(order)
        )
        return rounded(windows, light_of(values, settings.gamma, black))

    if kind == "png":
        dtype = np.uint8 if settings.bits == 8 else np.uint16
        files = _write_pngs(path, (canvas.paste(window.astype(dtype)) for window in turn()))
        return lambda: shown_by(
            (np.asarray(Image.open(f)) for f in files), canvas, optics, black
        ), white
    _check_even_turn(result.angles_deg)
    rate = Fraction(len(patterns)) * Fraction(settings.rpm).limit_denominator(1000) / 60
    if settings.speed_factor != 1:  # players keep small denominators exactly
        rate = (rate * Fraction(settings.speed_factor)).limit_denominator(1000)
    windows = chain.from_iterable(turn() for _ in range(settings.turns))
    with replacing(path) as partial:
        frames = (canvas.paste((w + video.BLACK).astype(np.uint8), video.BLACK) for w in windows)
        video.write_video(partial, frames, canvas.frame_shape, rate)
    return lambda: shown_by(
        video.read_video(path, canvas.frame_shape), canvas, optics, black
    ), white


def _scored(
    result: Result, path: Path, read_back: Callable[[], Shown], white: float,
    printer: Printer | None, settings: Export,
) -> Exported:  # fmt: skip
    """A surface result is judged by its simulated print, and the others at their voxels."""
    shown, model = replace(read_back(), white=1.0), build_model(result._inputs)
    if result.window is None:
        before, doses = (
            result.metrics["psr_f_vial"],
            _doses(shown.metrics(model.specification, None, white), None),
        )
    else:
        assert result.simulated
        simulated = shown.simulated(model.setup_for_frames, result.simulated["threshold"], white).summary(
            model.inputs.target
        )
        before, doses = result.simulated["window"], _doses({}, simulated)
    after, (times, notes) = doses.separation, _exposure(result, settings, doses)
    notes += _mismatches(result, printer)
    if before and (after or 0) < before * (1 - _NOTABLE_LOSS):
        notes.append(
            f"The frames lose {1 - (after or 0) / before:.1%} of the separation. "
            "Solving with --printer "
            "puts the patterns on its pixels, and a lower --peak-cap spares the grey levels."
        )
    if after is not None and after <= 1:
        notes.append("These frames will not print cleanly: their separation is 1 or less.")
    return Exported(path, before, after, times, notes)


def _check_even_turn(angles: Array) -> None:
    if np.abs((np.diff(angles) - 360 / len(angles) + 180) % 360 - 180).max(initial=0) > 1e-6:
        raise InputError(
            "export: a video needs angles that rise evenly over one turn; use --format png"
        )


def _write_pngs(folder: Path, frames: Iterator[Array]) -> list[Path]:
    """All are written before any takes its place. Only earlier frames are removed."""
    staging = Path(tempfile.mkdtemp(prefix=".frames-", dir=folder.parent))
    try:
        for number, frame in enumerate(frames):
            Image.fromarray(frame).save(staging / f"image{number:04}.png", compress_level=1)
        folder.mkdir(exist_ok=True)
        for old in folder.glob(_FRAMES):
            old.unlink()
        return [Path(shutil.move(file, folder / file.name)) for file in sorted(staging.iterdir())]
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _mismatches(result: Result, printer: Printer | None) -> list[str]:
    notes, job = [], result._job
    if printer and result.voxel_size is None:
        notes.append(
            "The target has no size in mm, "
            f"so a voxel became one pixel of {printer.pixel_size:g} mm."
        )
    if printer and (
        (printer.resin_index and not job.resin_index)
        or (printer.attenuation and not job.attenuation)
    ):
        notes.append(
            "These patterns were solved, and scored, "
            "without this printer's refraction or attenuation, "
            "and will print wrongly in its vial. Solve with --printer."
        )
    if (
        printer
        and (printer.throw_distance or printer.aperture)
        and not result._inputs.optics.beams.lens
    ):
        notes.append(
            "These patterns were solved, and scored, without this printer's lens. "
            "Solve with --printer."
        )
    return notes


@dataclass(frozen=True)
class _Doses:
    white: float
    least: float  # in the part
    most: float  # outside it
    threshold: float | None  # the best, if it is not the resin's own

    @property
    def separation(self) -> float | None:
        return self.least / self.most if self.most > 0 else None


def _doses(metrics: dict[str, Any], simulated: dict[str, Any] | None) -> _Doses:
    if simulated is None:
        least = metrics["gel_dose_min"]
        return _Doses((metrics["peak"] or 0) * least, least, metrics["void_dose_max"], None)
    threshold, ends = (
        simulated["threshold"],
        (simulated["core_dose_min"], simulated["outside_dose_max"]),
    )
    return _Doses(simulated["time"] * threshold, *ends, threshold)


def _exposure(
    result: Result, settings: Export, doses: _Doses
) -> tuple[dict[str, float | None] | None, list[str]]:
    job = result._job
    gel_point = float(Resin.of(job).dose(result._inputs.target.responses[0]))
    resin_dose = settings.resin_dose or (job.dose_unit and job.dose_unit * gel_point)
    if not (resin_dose and settings.intensity and doses.least > 0):
        wanted = bool(settings.resin_dose or settings.intensity)
        return None, ["An exposure time needs both --intensity and --resin-dose."] * wanted
    times = exposure(
        doses.white, doses.threshold or gel_point, doses.least, doses.most, resin_dose,
        settings.intensity, settings.rpm * settings.speed_factor,
    )  # fmt: skip
    advice = "No whole number of turns lies in the safe window; change --rpm or the intensity."
    return times, [advice] * (times["turns"] is None and doses.least > doses.most)
