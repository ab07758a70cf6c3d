"""Write a result for a printer or a peer, and score what was really written."""

import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..analysis.scoring import Shown, with_columns
from ..arrays import Array
from ..errors import InputError
from ..files import refuse_to_overwrite, replacing
from ..job.export import Export
from ..job.loading import load_printer
from ..job.printer import Playback, Printer
from ..optics.model import Optics
from ..outputs import video
from ..outputs.canvas import Canvas, playing_order
from ..outputs.exposure import exposure
from ..outputs.rounding import light_of, rounded
from ..problem.specification import Specification
from ..resin import Resin
from ..result import Result

_NOTABLE_LOSS = 0.01


@dataclass(frozen=True)
class Exported:
    """What `export` wrote. Separations are in dose, over the whole vial."""

    path: Path
    separation_before: float | None
    separation_after: float | None  # of the frames as read back; None for npz and stl
    exposure: dict[str, float | None] | None = None
    warnings: list[str] = field(default_factory=list)


def export_result(result: Result, path: Path, options: dict[str, Any], overwrite: bool) -> Exported:
    source = options.pop("printer", None) or result._job.printer
    printer = load_printer(source) if source else None
    played = printer.model_dump(include=set(Playback.model_fields)) if printer else {}
    settings = Export.checked(played | options)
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
        speed = f"_{settings.rpm:g}rpm" if kind == "mp4" else ""
        path = path / f"{Path(result._job.target).stem}{speed}.{kind}"
    if kind == "mp4" and printer and printer.player == "opencal":
        path = video.opencal_name(path, settings.rpm)
    refuse_to_overwrite(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    before = result.metrics["psr_f_vial"]
    if kind in ("mp4", "png"):
        return _export_frames(result, path, kind, printer, settings)
    with replacing(path) as partial:
        (_write_npz if kind == "npz" else _write_stl)(result, partial, settings)
    metrics = result.metrics
    return Exported(path, before, None, *_exposure(result, settings, metrics))


def _write_npz(result: Result, path: Path, settings: Export) -> None:
    patterns = result.projections
    laid_out = {"patterns": patterns[:, ::-1]}
    if settings.layout == "vamtoolbox":
        laid_out = {"sinogram": patterns.transpose(2, 0, 1)}
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, angles_deg=result.angles_deg, **laid_out)


def _write_stl(result: Result, path: Path, _: Export) -> None:
    from ..outputs.cured import write_cured_part  # its libraries are slow to import

    least, most = (result.metrics[name] or 0.0 for name in ("gel_dose_min", "void_dose_max"))
    write_cured_part(path, result.dose, (least + min(least, most)) / 2, result.voxel_size or 1.0)


def canvas_for(
    optics: Optics,
    rows: int,
    voxel_size: float | None,
    printer: Printer | None,
    playback: Playback,
    even: bool,
) -> Canvas:
    """Without a printer, a frame has the pattern's own pixels."""
    shape, directed = (rows, optics.beams.columns), optics.beams.medium is not None
    if printer is None:
        frame = [
            side + 2 * abs(shift) for side, shift in zip(shape, playback.offset[::-1], strict=True)
        ]
        height, width = (
            side + side % 2 * even for side in (frame[::-1] if playback.turn % 180 else frame)
        )
        return Canvas(shape, (1.0, 1.0), (height, width), playback, directed)
    if even and (printer.width % 2 or printer.height % 2):
        raise InputError("printer: a video needs an even width and height")
    zoom = (voxel_size or printer.pixel_size) / printer.pixel_size
    zooms = zoom * (optics.rows.pitch if optics.rows else 1), zoom * optics.beams.pitch
    return Canvas(shape, zooms, (printer.height, printer.width), playback, directed)


def shown_by(frames: Iterator[Array], canvas: Canvas, optics: Optics, black: float) -> Shown:
    """The light of frames whose values run from 0 to 1, or over all of an integer type."""
    order = playing_order(len(optics.beams.angles_deg), canvas.playback.direction)
    patterns = np.zeros((len(order), canvas.pattern_shape[0], canvas.window_shape[1]), np.float32)
    for angle, frame in zip(order, frames, strict=False):
        values = canvas.cut(frame) / (np.iinfo(frame.dtype).max if frame.dtype.kind == "u" else 1)
        patterns[angle] = canvas.pattern_rows(light_of(values, canvas.playback.gamma, black))
    return Shown(
        patterns, with_columns(optics, patterns.shape[2], optics.beams.pitch / canvas.zoom[1])
    )


def _export_frames(
    result: Result, path: Path, kind: str, printer: Printer | None, settings: Export
) -> Exported:
    inputs, patterns = result._inputs, result.projections
    optics, white = inputs.optics, float(patterns.max())
    black = inputs.job.black_level or (printer.black_level if printer else 0.0)
    if kind == "mp4" and printer is None and patterns.shape[2] % 2:
        # A video's width is even. One more dark column keeps the others on whole pixels.
        patterns = np.pad(patterns, [(0, 0), (0, 0), (0, 1)])
        beams = replace(optics.beams, columns=patterns.shape[2], offsets=optics.beams.offsets - 0.5)
        optics = replace(optics, beams=beams)
    canvas = canvas_for(
        optics, patterns.shape[1], result.voxel_size, printer, settings, even=kind == "mp4"
    )
    canvas.check_fits(patterns.max(axis=0) > 0, printer.pixel_size if printer else None)
    values = video.SHOWN if kind == "mp4" else np.linspace(0, 1, 1 << settings.bits)

    def turn() -> Iterator[Array]:
        windows = (
            canvas.window(patterns[a] / white)
            for a in playing_order(len(patterns), settings.direction)
        )
        return rounded(windows, light_of(values, settings.gamma, black))

    if kind == "mp4":
        _check_even_turn(result.angles_deg)
        rate = Fraction(len(patterns)) * Fraction(settings.rpm).limit_denominator(1000) / 60
        windows = chain.from_iterable(turn() for _ in range(settings.turns))
        with replacing(path) as partial:
            frames = (
                canvas.paste((w + video.BLACK).astype(np.uint8), video.BLACK) for w in windows
            )
            video.write_video(partial, frames, canvas.frame_shape, rate)
        written = video.read_video(path, canvas.frame_shape)
    else:
        dtype = np.uint8 if settings.bits == 8 else np.uint16
        files = _write_pngs(path, (canvas.paste(window.astype(dtype)) for window in turn()))
        written = (np.asarray(Image.open(file)) for file in files)
    spec = Specification(inputs.target, result.read("regions"), Resin.of(inputs.job))
    metrics = shown_by(written, canvas, optics, black).metrics(spec, None, white)
    before, after = result.metrics["psr_f_vial"], metrics["psr_f_vial"]
    times, notes = _exposure(result, settings, metrics)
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
        for old in folder.glob("image[0-9][0-9][0-9][0-9].png"):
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
    return notes


def _exposure(
    result: Result, settings: Export, metrics: dict[str, Any]
) -> tuple[dict[str, float | None] | None, list[str]]:
    job = result._job
    gel_point = float(Resin.of(job).dose(result._inputs.target.responses[0]))
    resin_dose = settings.resin_dose or (job.dose_unit and job.dose_unit * gel_point)
    if not (resin_dose and settings.intensity and metrics["gel_dose_min"]):
        wanted = bool(settings.resin_dose or settings.intensity)
        return None, ["An exposure time needs both --intensity and --resin-dose."] * wanted
    least, most = metrics["gel_dose_min"], metrics["void_dose_max"]
    times = exposure(
        metrics["peak"] * least,
        gel_point,
        least,
        most,
        resin_dose,
        settings.intensity,
        settings.rpm,
    )
    advice = "No whole number of turns lies in the safe window; change --rpm or the intensity."
    return times, [advice] * (times["turns"] is None and least > most)
