"""Score any patterns for a target, under any of the models."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import existing
from ..formats.arrays import array_names, read_array
from ..job.loading import with_changes
from ..job.settings import Job
from ..operators.optics import Optics
from ..outputs import peers
from ..outputs.frame_folders import light_of_folder
from ..printing.judging import verdict_for
from ..printing.scoring import Shown
from ..setup.loading import load_inputs
from ..setup.model import Model, build_model
from ..setup.optics import block_of
from ..setup.unit_slips import check_units
from ..store.result import Result
from ..voxels.context import LitRays
from ..voxels.levels import LevelProgram, general
from ..voxels.regions import GEL
from ..voxels.scaling import ScaleFit
from ..voxels.summaries import Reached
from .voxel_method import stages_of

_ROUNDING = 1e-3  # by which frames may pass a limit
_FAINT = 1e-4  # of white


def model_of_result(result: Result, options: dict[str, Any]) -> Model:
    """Its own target and job, with other optics or another resin if wanted."""
    inputs = replace(result._inputs, job=with_changes(result._job, options))
    if options:
        check_units(inputs.job, inputs.target)
    return build_model(inputs)


def model_of_job(job: Job) -> Model:
    return build_model(load_inputs(job))


def evaluate_patterns(
    source: Result | Path | Array, model: Model, against: Result | None
) -> dict[str, Any]:
    spec, job = model.specification, model.inputs.job
    shown, count = _shown(source, model), len(spec.regions)
    stages = against.summary["stages"] if against else [0.0]
    program = (
        general(spec, (1, 1)) if job.formulation == "surface" else stages_of(job, spec)[-1](stages)
    )
    fit, parts, lit, masked = (
        ScaleFit(spec.resin),
        [],
        LitRays(shown.optics, spec.regions, model.host),
        False,
    )
    for part in shown.doses(model.host, count):
        gel = spec.regions[part.slab] == GEL
        fit.add(part.dose[gel], spec.target.response(part.slab)[gel], None, pool=False)
        parts.append(part.reached(program))
        dark = part.patterns[~lit.of(np.arange(count)[part.slab])]
        masked |= dark.max(initial=0) > (job.black_level + _FAINT) * shown.patterns.max()
    if not fit.has_light:
        raise InputError("patterns: none of their light reaches the target")
    conditions = (
        model.conditions_for_frames
        if isinstance(source, Path) and source.is_dir()
        else model.conditions
    )
    report: dict[str, Any] = {
        "metrics": shown.metrics(model.host, spec, program.reference, fit.in_dose()),
        "simulated": shown.simulated(model.host, conditions, model.gel_dose, fit.in_dose()).summary(
            spec.target
        ),
        "warnings": [],
    }
    report["verdict"] = verdict_for(model, report).table()
    if _is_drtvams(source) and (gel := peers.drtvam_gel_light(job, len(shown.patterns))):
        _as_given(report, gel * fit.in_dose())
    worst = Reached.stacked(parts).worst()
    if against and against.lower_bound is not None and (worst.floor > 0 or against.window):
        causes = [] if _same_rays(shown.optics, model.optics) else ["have other angles or pixels"]
        is_same = isinstance(source, Result) and source.path == against.path
        if job.flat_field and not is_same:
            causes.append("were not checked against the flat field's cap on each pixel")
        if against.window is None:
            _beside_objective(
                report,
                against,
                program=program,
                reached=worst / worst.floor,
                masked=masked,
                causes=causes,
            )
        else:
            _beside_window(report, against, causes)
        report["bound_holds"] = not causes
        if causes:
            report |= dict.fromkeys({"lower_bound", "window_bound", "gap"} & report.keys())
            report["warnings"].append(
                f"These patterns {', and '.join(causes)}, so the result's bound does not bind them."
            )
    elif against:
        report["warnings"].append(
            "No gap is given: the result has no bound, or some gel gets no dose."
        )
    return report


def _is_drtvams(source: Result | Path | Array) -> bool:
    is_npz = isinstance(source, Path) and source.suffix.lower() == ".npz"
    return is_npz and isinstance(source, Path) and array_names(source) == ["patterns"]


def _as_given(report: dict[str, Any], gel_dose: float) -> None:
    """Dr.TVAM's patterns have a unit, so their brightness may be wrong."""
    simulated = report["simulated"]
    report["exposure_as_given"] = share = simulated["threshold"] / gel_dose
    if not simulated["outside_dose_max"] <= gel_dose <= simulated["core_dose_min"]:
        report["warnings"].append(
            f"In Dr.TVAM's unit, these patterns give {share:.3g} times the best exposure, which "
            "does not print cleanly. The other figures are for the best."
        )


def _beside_objective(
    report: dict[str, Any],
    against: Result,
    *,
    program: LevelProgram,
    reached: Reached,
    masked: bool,
    causes: list[str],
) -> None:
    objective, bound = float(program.weights @ reached.levels), against.lower_bound or 0.0
    met = bool(program.violation(reached) <= _ROUNDING)
    gap = 1 - bound / objective if objective else 0.0
    report |= {"objective": objective, "lower_bound": bound, "gap": gap, "limits_met": met}
    causes += ["pass the result's peak cap or a hard limit"] * (not met)
    if masked and against._inputs.optics.psf:
        causes.append("light rays outside the ray mask, which the blur carries into the gel")
    elif masked:
        report["warnings"].append(
            "These patterns light rays outside the ray mask. With no blur that light only spills."
        )


def _beside_window(report: dict[str, Any], against: Result, causes: list[str]) -> None:
    simulated, bound = report["simulated"], against.window_bound or 0.0
    middle = (simulated["core_dose_min"] + simulated["outside_dose_max"]) / 2
    met = simulated["time"] * simulated["threshold"] <= 1.03 * middle * (against._job.peak_cap or 0)
    gap = 1 - simulated["window"] / bound if bound else 0.0
    report |= {"window": simulated["window"], "window_bound": bound, "gap": gap, "limits_met": met}
    causes += ["pass the result's peak cap"] * (not met)


def _same_rays(one: Optics, other: Optics) -> bool:
    """Whether the first one's rays are the second's, in any order and with any dark border."""

    def rays(optics: Optics) -> Array:
        beams, rows = optics.beams, optics.rows
        grids = [beams.pitch, *((rows.pitch, rows.offset) if rows else (1, 0))]
        phases = (
            np.broadcast_to(beams.offsets, beams.angles_deg.shape) + beams.columns / 2 + 1e-6
        ) % 1
        views = np.stack([(beams.angles_deg + 1e-6) % 360, phases])
        return np.r_[grids, views[:, np.argsort(views[0])].ravel()]

    ours, theirs = rays(one), rays(other)
    return ours.shape == theirs.shape and bool(np.allclose(ours, theirs, atol=1e-4))


def _shown(source: Result | Path | Array, model: Model) -> Shown:
    optics, count = model.optics, model.inputs.target.shape[0]
    size = model.inputs.target.voxel_size
    if isinstance(source, Result):
        solved_under = source._inputs.optics
        zoom = source.voxel_size / size if size and source.voxel_size else 1.0
        beams = replace(
            solved_under.beams,
            n=optics.beams.n,
            pitch=solved_under.beams.pitch * zoom,
            medium=optics.beams.medium,
            lens=optics.beams.lens,
        )
        pitch, offset = (
            (solved_under.rows.pitch, solved_under.rows.offset) if solved_under.rows else (1.0, 0.0)
        )
        patterns = source.projections
        return Shown(
            patterns,
            replace(optics, beams=beams).with_rows(count, patterns.shape[1], pitch * zoom, offset),
            source._inputs.placement.white_for(patterns),
        )
    if isinstance(source, Path) and existing(source).is_dir():
        return light_of_folder(source, model)
    patterns, angles = _from_array(source)
    if (picture := model.inputs.job.picture) and patterns.shape[:0:-1] == picture.pixels:
        return _on_picture(patterns, angles, model)
    optics = _with_angles(optics, len(patterns), angles)
    pitch = optics.rows.pitch if optics.rows else 1.0
    rows = (
        optics
        if optics.rows and optics.rows.count == patterns.shape[1]
        else optics.with_rows(count, patterns.shape[1], pitch)
    )
    return Shown(patterns, rows.with_columns(patterns.shape[2], optics.beams.pitch))


def _on_picture(patterns: Array, angles: Array | None, model: Model) -> Shown:
    """Frames on a Dr.TVAM job's own pixels. Those that light the grid are averaged in blocks."""
    inputs, optics, picture = model.inputs, model.optics, model.inputs.job.picture
    assert picture
    beams, rows, block = (
        optics.beams,
        optics.rows,
        block_of(inputs.job, optics.beams.pitch * inputs.size),
    )
    count = rows.count if rows else inputs.target.shape[0]
    left = picture.first_of(0, block, beams.columns, float(beams.offsets[0]))
    low = picture.first_of(1, block, count, rows.offset if rows else 0.0)
    cropped = patterns[:, low : low + count * block, left : left + beams.columns * block]
    cropped = cropped.reshape(len(cropped), count, block, beams.columns, block).mean(axis=(2, 4))
    if angles is not None:
        angles = (-180 - angles if picture.clockwise else angles) % 360
        cropped, angles = cropped[np.argsort(angles)], np.sort(angles)
    return Shown(cropped, _with_angles(optics, len(cropped), angles))


def _with_angles(optics: Optics, count: int, angles: Array | None = None) -> Optics:
    """The job's angles if it has as many, and otherwise an even turn."""
    beams = optics.beams
    if angles is None:
        angles = (
            beams.angles_deg if len(beams.angles_deg) == count else np.arange(count) * 360 / count
        )
    if angles.shape != (count,) or len(beams.offsets) not in (1, count):
        raise InputError(
            f"patterns: there are {count}, which does not match their angles or offsets"
        )
    return replace(optics, beams=replace(beams, angles_deg=angles.astype(float)))


def _from_array(source: Path | Array) -> tuple[Array, Array | None]:
    """Dr.TVAM's array is named `patterns`, and VAMToolbox's `sinogram`."""
    names = (
        array_names(source) if isinstance(source, Path) and source.suffix.lower() == ".npz" else []
    )
    usual = ("projections", "patterns", "sinogram")
    patterns = read_array(source, usual=usual) if isinstance(source, Path) else source
    layout = next((name for name in usual if name in names), "projections")
    if patterns.ndim == 2:
        patterns = patterns[:, :, None] if layout == "sinogram" else patterns[:, None]
    if (
        patterns.ndim != 3
        or not patterns.size
        or not np.isfinite(patterns).all()
        or patterns.min() < 0
    ):
        raise InputError("patterns: expected an (angle, z, u) array of finite values of 0 or more")
    angles = (
        read_array(source, "angles_deg")
        if isinstance(source, Path) and "angles_deg" in names
        else None
    )
    if layout == "sinogram":
        patterns, angles = peers.from_vamtoolbox(patterns, angles)
    elif layout == "patterns" and angles is None:
        patterns, angles = peers.from_drtvam(patterns)
    elif layout == "patterns":  # Dr.TVAM's files have no angles: this one has its top row first
        patterns = patterns[:, ::-1]
    return patterns.astype(np.float32), angles
