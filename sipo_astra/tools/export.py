"""Write a result for a printer or a peer, and score what was really written."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.exposure_plan import doubts_about, plan_exposure, same_time
from ..analysis.scoring import Shown
from ..analysis.words import HALF_A_LAMP
from ..backends.cpu import CpuBackend
from ..errors import InputError
from ..files import refuse_to_overwrite, replacing
from ..job.export import Export
from ..job.loading import load_printer
from ..job.printer import Alignment, Playback, Printer
from ..job.resin import lamp_of
from ..model.inputs import OUTDATED_DIFFUSION
from ..model.optics import block_of
from ..outputs import peers
from ..outputs.exposure import exposure
from ..outputs.printer_files import opencal_name, remove_played, speed_in, speed_warnings
from ..pipeline.prepare import Model, build_model
from ..result import Result
from .frame_files import Showing, write_frames
from .simulated import SimulatedResult

_NOTABLE_LOSS = 0.02
_MESH_SAMPLES = 16_000_000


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
    measure: str = "separation"  # or "window": what the two figures are


def export_result(result: Result, path: Path, options: dict[str, Any], overwrite: bool) -> Exported:
    other, job = options.pop("printer", None), result._job
    printer = load_printer(other) if other else job.printer
    played = _played(printer, printer) if printer and other else _played(job.playback, job)
    opencal = bool(printer and printer.player == "opencal")
    named = {"rpm": speed} if opencal and (speed := speed_in(path)) else {}
    settings = Export.checked(played | named | options)
    kind, path = _destination(result, path, settings, opencal)
    refuse_to_overwrite(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    model = build_model(result._inputs)
    plan, notes = _plan(result, model, settings)
    seconds = plan["seconds"] if plan else settings.print_seconds or model.inputs.seconds
    simulated = result.simulated if result.window is not None else None
    doses = _doses(result.metrics, simulated)
    before, after = doses.separation, None
    if kind in ("mp4", "png"):
        showing = Showing(settings.turns, plan["brightness"] if plan else 1.0)
        if plan and "turns" not in options:
            showing = Showing.outlasting(plan, settings, None)
        elif kind == "mp4" and opencal and "turns" not in options:
            notes.append(
                "A player slips at each loop, so give --turns enough to outlast the print."
            )
        written = write_frames(
            result, path, kind, printer=printer, settings=settings, showing=showing
        )
        doses = _read_back(result, model, seconds, *written)
        before, after = (
            simulated["window"] if simulated else result.metrics["psr_f_vial"],
            doses.separation,
        )
        notes += speed_warnings(printer, settings, len(result.angles_deg), kind == "mp4")
        notes += _mismatches(result, printer)
    else:
        with replacing(path) as partial:
            notes += (_write_npz if kind == "npz" else _write_stl)(result, partial, settings)
    measure = "window" if simulated else "separation"
    notes += _changes(model, seconds, measure, before, after)
    times, advice = (plan, []) if plan else _exposure(result, settings, doses)
    return Exported(path, before, after, times, notes + advice, measure)


def write_played_file(result: Result, path: Path) -> list[str]:
    """The job's own printer's file. A failure is told, since the result is safe either way."""
    job = result._job
    settings = Export.checked(_played(job.playback, job))
    remove_played(path)
    if not result.summary["limits_met"]:
        return []
    showing = Showing.outlasting(result.summary.get("exposure"), settings, job.print_seconds)
    try:
        if path.suffix:
            opencal_name(path, settings.rpm)
        write_frames(
            result,
            path,
            path.suffix[1:] or "png",
            printer=job.printer,
            settings=settings,
            showing=showing,
        )
    except InputError as error:
        return [f"No file was written for the printer: {error}"]
    return [f"Wrote {path}"]


def _played(playback: Playback | None, measured: Alignment) -> dict[str, Any]:
    own = playback.model_dump(include=set(Playback.model_fields)) if playback else {}
    return own | measured.model_dump(include=set(Alignment.model_fields))


def _destination(result: Result, path: Path, settings: Export, opencal: bool) -> tuple[str, Path]:
    """The format, and the path with any name that it needs."""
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
    if settings.exposure != 1 and kind != "stl":
        raise InputError("exposure: is for the cured part; for frames, give --print-seconds")
    return kind, path


def _plan(
    result: Result, model: Model, settings: Export
) -> tuple[dict[str, Any] | None, list[str]]:
    """The result's own, unless the lamp, the resin, the speed or the time is another."""
    inputs, asked = model.inputs, settings.print_seconds
    lamp = lamp_of(settings, settings.resin_dose or inputs.resin_dose)
    if asked and not (inputs.plans_exposure and (lamp or inputs.job.diffusion)):
        why = "needs intensity and resin_dose" if inputs.plans_exposure else "is for a new slice"
        raise InputError(f"print_seconds: {why}")
    if not (lamp and inputs.plans_exposure and result.simulated):
        return None, []
    if lamp == inputs.lamp and not asked:
        return result.summary["exposure"], []
    plan = plan_exposure(
        inputs,
        model.setup,
        patterns=lambda rows: result.projections[:, rows],
        simulated=result.simulated,
        lamp=lamp,
        wanted=asked or inputs.seconds,
        host=CpuBackend(),
    )
    return plan, doubts_about(plan, asked, lamp)


def _write_npz(result: Result, path: Path, settings: Export) -> list[str]:
    convert = peers.to_vamtoolbox if settings.layout == "vamtoolbox" else peers.to_drtvam
    patterns, beams = result.projections, result._inputs.optics.beams
    if beams.medium and beams.light_reversed:
        patterns, beams = patterns[..., ::-1], beams.mirrored()
    arrays, notes = convert(patterns, beams.angles_deg)
    if (picture := result._job.picture) and settings.layout == "drtvam":
        block, rows = (
            block_of(result._job, beams.pitch * result._inputs.size),
            result._inputs.optics.rows,
        )
        offsets = float(beams.offsets[0]), rows.offset if rows else 0.0
        peers.write_on_picture(path, arrays["patterns"], picture, block, offsets)
        return notes
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)
    return notes


def _write_stl(result: Result, path: Path, settings: Export) -> list[str]:
    from ..outputs.cured import write_cured_part  # its libraries are slow to import

    volume = SimulatedResult(result).volume(_MESH_SAMPLES)
    write_cured_part(path, volume, result._inputs.target, settings.exposure)
    return []


def _read_back(
    result: Result, model: Model, seconds: float | None, read: Callable[[], Shown], white: float
) -> "_Doses":
    """A surface result is judged by its simulated print, and the others at their voxels."""
    shown = replace(read(), white=1.0)
    if result.window is None or result.simulated is None:
        return _doses(shown.metrics(model.specification, None, white), None)
    setup = replace(model.setup_for_frames, oxygen=model.inputs.oxygen_over(seconds))
    found = shown.simulated(setup, result.simulated["threshold"], white)
    return _Doses(found.peak, float(found.least.min()), float(found.most.max()), found.threshold)


def _changes(
    model: Model, seconds: float | None, measure: str, before: float | None, after: float | None
) -> list[str]:
    inputs, notes = model.inputs, [OUTDATED_DIFFUSION] * model.inputs.takes_oxygen_as_gaussian
    if (
        inputs.oxygen.spread
        and seconds
        and inputs.seconds
        and not same_time(seconds, inputs.seconds)
    ):
        change = (
            f" That takes the window from {before:.2f} to {after:.2f}." if before and after else ""
        )
        notes.append(
            f"These patterns were sliced for {inputs.seconds:.4g} s, and in {seconds:.4g} s the "
            f"oxygen spreads {'further' if seconds > inputs.seconds else 'less far'}.{change} "
            "Slice again with --intensity and --resin-dose, for patterns that suit this lamp."
        )
    elif before and after is not None and after < before * (1 - _NOTABLE_LOSS):
        notes.append(
            f"The frames lose {1 - after / before:.1%} of the {measure}. Solving with --printer "
            "puts the patterns on its pixels, and a lower --peak-cap spares the grey levels."
        )
    if after is not None and after <= 1:
        notes.append(f"These frames will not print cleanly: their {measure} is 1 or less.")
    return notes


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
    gel_point, resin_dose = (
        result._inputs.gel_dose,
        settings.resin_dose or result._inputs.resin_dose,
    )
    if not (resin_dose and settings.intensity and doses.least > 0):
        wanted = bool(settings.resin_dose or settings.intensity)
        return None, [HALF_A_LAMP] * wanted
    times = exposure(
        doses.white,
        doses.threshold or gel_point,
        doses.least,
        doses.most,
        resin_dose,
        settings.intensity,
        settings.rpm * settings.speed_factor,
    )
    advice = "No whole number of turns lies in the safe window; change --rpm or the intensity."
    return times, [advice] if times["turns"] is None and doses.least > doses.most else []
