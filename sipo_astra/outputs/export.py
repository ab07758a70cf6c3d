"""Write a result for a printer or a peer, and score what was really written."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, os_message
from ..files import replacing
from ..job.export import Export
from ..job.loading import load_printer
from ..job.printer import Alignment, Playback, Printer
from ..job.resin import lamp_of
from ..job.settings import Job
from ..migrations import OTHER_PHYSICS
from ..printing.exposure_plan import Played, in_order, same_time
from ..printing.judging import verdict_for
from ..printing.plain_exposure import exposure
from ..printing.played_frames import CanvasFrames
from ..printing.scoring import Shown
from ..printing.simulation import curing_of, simulate_curing
from ..printing.verdict import Finding, Verdict
from ..printing.words import HALF_A_LAMP, STOP_THE_PLAYER
from ..setup.model import Model, build_model
from ..store.ownership import Ledger, claim, claim_folder
from ..store.result import Result
from .frame_files import FrameFiles
from .peer_files import write_npz
from .printer_files import check_playable, check_playback, opencal_name, speed_in
from .showing import Showing, plan_for
from .simulated_result import SimulatedResult

_NOTABLE_LOSS = 0.02
_MESH_SAMPLES = 16_000_000


@dataclass(frozen=True)
class Exported:
    """What `export` wrote. Separations are in dose, over the whole vial.

    For a result of `slice` they are simulated exposure windows.
    """

    path: Path
    verdict: Verdict  # for frames or a video, on what was read back from the file
    separation_before: float | None
    separation_after: float | None  # of the frames as read back; None for npz and stl
    exposure: dict[str, float | None] | None = None
    warnings: list[str] = field(default_factory=list)
    measure: str = "separation"  # or "window": what the two figures are
    dark_seconds: float = 0.0  # at the end of a video, in which to stop the player
    instructions: list[str] = field(default_factory=list)  # on how to play a folder of frames


def export_result(result: Result, path: Path, options: dict[str, Any], overwrite: bool) -> Exported:
    other = options.pop("printer", None)
    printer = load_printer(other) if other else result._job.printer
    opencal = bool(printer and printer.player == "opencal")
    named = {"rpm": speed} if opencal and (speed := speed_in(path)) else {}
    settings = Export.checked(_played(result._job, printer) | named | options)
    kind, path = _destination(result, path, settings, opencal)
    if kind == "png":
        claim_folder(path, overwrite)
    else:
        claim([path], overwrite)
    if kind in ("mp4", "png"):
        check_playback(printer, settings, result.angles_deg, kind == "mp4")
        return _export_frames(result, path, printer, settings.model_copy(update={"format": kind}))
    model, doses = build_model(result._inputs), _doses(result.metrics, _simulated(result))
    plan, notes = plan_for(result, model, settings, None)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        notes += (write_npz if kind == "npz" else _write_stl)(result, partial, settings)
    notes += _changes(model, _seconds(model, settings, plan), _measure(result), None, None)
    times, advice = (plan, []) if plan else _exposure(result, settings, doses)
    return Exported(
        path, result.verdict, doses.separation, None, times, notes + advice, _measure(result)
    )


def _export_frames(
    result: Result, path: Path, printer: Printer | None, settings: Export
) -> Exported:
    model, simulated, is_video = (
        build_model(result._inputs),
        _simulated(result),
        settings.format == "mp4",
    )
    files = FrameFiles(result, model, path, printer, settings)
    plan, notes = plan_for(result, model, settings, files.frames)
    seconds, solved = _seconds(model, settings, plan), _doses(result.metrics, simulated)
    undimmed = _exposure(result, settings, replace(solved, white=files.frames.peak))[0]
    if plan:
        showing = Showing.planned(plan)
    elif undimmed and (is_video or settings.turns):
        showing = Showing.within(undimmed, settings)
    else:
        showing = (
            Showing(settings.turns)
            if settings.turns
            else Showing.unplanned(model.inputs, settings, seconds)
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    files.write(showing)
    shown, white = files.read(showing), files.frames.peak / showing.brightness
    mismatches = _mismatches(result, printer)
    if simulated:
        played = _played_back(result, files.frames, settings, plan, (shown, white))
        figures = played.summary(model.inputs.target, result.summary)
        doses, plan = replace(_doses({}, figures), white=white), played.plan
        summary = result.summary | {"simulated": figures, "exposure": plan}
        before, after = simulated["window"], figures["window"]
    else:
        doses = _doses(shown.metrics(model.host, model.specification, None, white), None)
        summary, before, after = result.summary, result.metrics["psr_f_vial"], doses.separation
    verdict = verdict_for(model, summary, mismatches)
    if printer and result.voxel_size is None:
        size = f"one pixel of {printer.pixel_size:g} mm"
        notes.append(f"The target has no size in mm, so a voxel became {size}.")
    notes += _changes(model, seconds, _measure(result), before, after)
    turns = showing.turns if showing.dark_seconds else None
    times, advice = (plan, []) if plan else _exposure(result, settings, doses, turns)
    dark = showing.dark_seconds * is_video
    return Exported(
        path,
        verdict,
        before,
        after,
        times,
        notes + advice,
        _measure(result),
        dark,
        files.instructions,
    )


def write_played_file(result: Result, path: Path, ledger: Ledger) -> list[str]:
    """The job's own printer's file, and what to say of it."""
    job, plan = result._job, result.exposure
    settings = Export.checked(
        _played(job, job.printer) | {"format": "mp4" if path.suffix else "png"}
    )
    showing = (
        Showing.planned(plan)
        if plan
        else Showing.unplanned(result._inputs, settings, job.print_seconds)
    )
    try:
        check_playable(job)
        files = FrameFiles(result, build_model(result._inputs), path, job.printer, settings)
        files.write(showing, ledger.enter)
    except (InputError, OSError) as error:
        cause = os_message(error) if isinstance(error, OSError) else error
        raise InputError(
            f"no file was written for the printer: {cause}. The result is safe in {path.parent}; "
            "'sipo resume' tries again, and 'sipo export' takes other settings"
        ) from None
    return [f"Wrote {path}", *files.instructions, *[STOP_THE_PLAYER] * bool(plan and path.suffix)]


def _played(job: Job, printer: Printer | None) -> dict[str, Any]:
    """The job's own lamp and speed hold on another printer too, unless that has others."""
    playback, measured = job.playback, printer if printer and not _is_own(job, printer) else job
    if printer and measured is printer:
        kept = {
            name: getattr(playback, name)
            for name in ("intensity", "rpm")
            if name not in printer.model_fields_set
            or getattr(printer, name) in (None, getattr(job.printer, name, None))
        }
        playback = printer.model_copy(update=kept)
    shown = playback.model_dump(include=set(Playback.model_fields))
    return shown | measured.model_dump(include=set(Alignment.model_fields))


def _is_own(job: Job, printer: Printer) -> bool:
    solved_for = job.printer and job.printer.model_dump(exclude={"name"})
    return solved_for == printer.model_dump(exclude={"name"})


def _simulated(result: Result) -> dict[str, Any] | None:
    """A surface result is judged by its simulated print, and the others at their voxels."""
    return result.simulated if result.window is not None else None


def _measure(result: Result) -> str:
    return "window" if _simulated(result) else "separation"


def _seconds(model: Model, settings: Export, plan: dict[str, Any] | None) -> float | None:
    return plan["seconds"] if plan else settings.print_seconds or model.inputs.seconds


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


def _write_stl(result: Result, path: Path, settings: Export) -> list[str]:
    from .cured import write_cured_part  # its libraries are slow to import

    volume = SimulatedResult(result).volume(_MESH_SAMPLES)
    write_cured_part(path, volume, result._inputs.target, settings.exposure, result._job.shrinkage)
    return []


def _played_back(
    result: Result,
    frames: CanvasFrames,
    settings: Export,
    plan: dict[str, Any] | None,
    light: tuple[Shown, float],
) -> Played:
    """`light` is what was read back from the file, and the dose that its white stands for."""
    model = frames.model
    (shown, white), inputs, seconds = light, model.inputs, _seconds(model, settings, plan)
    conditions = replace(model.conditions_for_frames, oxygen=inputs.oxygen_over(seconds))
    lamp = lamp_of(settings, settings.resin_dose or inputs.resin_dose, inputs.job.angle_count)
    threshold = result.summary["simulated"]["threshold"]
    if not (plan and lamp):
        return Played(shown.simulated(model.host, conditions, threshold, white))
    if not inputs.is_graded:
        threshold = white * lamp.white_seconds / plan["seconds"]
    conditions, rows = shown.within(conditions, white)
    found = simulate_curing(curing_of(conditions, rows, threshold, model.host), conditions, white)
    order = frames.order(found, lamp.direction)
    played = in_order(found, order, (plan["turns"], plan["brightness"]), threshold, lamp)
    return replace(played, plan=plan | (played.plan or {}))


def _changes(
    model: Model, seconds: float | None, measure: str, before: float | None, after: float | None
) -> list[str]:
    inputs, notes = model.inputs, [OTHER_PHYSICS] * (OTHER_PHYSICS in model.inputs.target.warnings)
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
    if measure == "separation" and after is not None and after <= 1:
        notes.append("These frames will not print cleanly: their separation is 1 or less.")
    return notes


def _mismatches(result: Result, printer: Printer | None) -> list[Finding]:
    """What this printer does to the light, and the patterns were neither solved nor judged for."""
    job, has_lens = result._job, bool(result._inputs.optics.beams.lens)
    if printer is None:
        return []
    is_other = not _is_own(job, printer)
    missing = {
        "refraction or attenuation": (printer.resin_index and not job.resin_index)
        or (is_other and printer.attenuation and not job.attenuation),
        "lens": is_other and (printer.throw_distance or printer.aperture) and not has_lens,
    }
    text = "these patterns were solved, and judged, without this printer's {}"
    return [
        Finding("other_printer", text.format(name), None, "Solve with --printer.")
        for name, is_missing in missing.items()
        if is_missing
    ]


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
    result: Result, settings: Export, doses: _Doses, turns: int | None = None
) -> tuple[dict[str, float | None] | None, list[str]]:
    """`turns` are those of a video, where it is written already."""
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
        settings.intensity * settings.lit_share(len(result.angles_deg)),
        settings.rpm * settings.speed_factor,
    )
    if turns:
        return times | {"turns": turns, "seconds": turns * settings.turn_seconds}, []
    advice = "No whole number of turns lies in the safe window; change --rpm or the intensity."
    return times, [advice] if times["turns"] is None and doses.least > doses.most else []
