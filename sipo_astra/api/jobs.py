"""Solve, resume, load, sweep and voxelise."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..arrays.grid import box_of
from ..device.communicator import Communicator
from ..device.failures import shared_errors
from ..errors import InputError
from ..files import replacing
from ..formats.limits import MESH_SUFFIXES, within_memory
from ..geometry.demo import twisted_tower
from ..job.part import Part
from ..job.settings import Budget, Job
from ..part.implicit import job_for
from ..run import jobs
from ..run.solving import RunContext
from ..run.sweep import sweep_job
from ..run.watching import Status, Watcher
from ..setup import toolboxes
from ..setup.loading import load_inputs
from ..setup.memory import available_bytes
from ..store import folder as folders
from ..store.names import CHECKPOINT, JOB, PREVIOUS, REPORT, RESULT, played_files, played_name
from ..store.ownership import claim
from ..store.request import check_same, request_of
from ..store.result import Result

PathLike = str | os.PathLike[str]
Progress = Callable[[Status], None] | Watcher | None


class Voxels(NamedTuple):
    target: Array  # (z, y, x), bool or the response wanted
    voxel_size: float | None  # mm
    warnings: list[str]


class _Scratch:
    """A folder that goes when its owner does."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="sipo-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def solve(
    target: Any,
    output: PathLike | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress = None,
    astra_geometry: tuple[Any, Any] | None = None,
    tigre_geometry: tuple[Any, Any] | None = None,
    start_from: PathLike | Result | None = None,
    **settings: Any,
) -> Result:
    """Find the best patterns for `target`: an array, a file, a folder of slices or a job file.

    It may also be a function of (x, y, z) in mm that is negative inside the part, with
    `bounds=((x0, y0, z0), (x1, y1, z1))`.

    `settings` are the flags of `sipo solve`, with underscores. With `output`, that folder gets the
    result, checkpoints and the report. `progress` is called with the running figures.
    `astra_geometry` is (vol_geom, proj_geom), and `tigre_geometry` is (geo, angles).

    With `resume`, a folder that holds this very job is returned if it is finished, and otherwise
    gone on with. One that holds another job is refused, unless `overwrite` is given too.

    Bad input raises `InputError`. A specification that cannot be met is no error: the result's
    `status` says so. Under `mpiexec`, every rank calls this with the same `output`.
    """
    ranks = Communicator.launched()
    with shared_errors(ranks):
        job = _job(target, settings, astra_geometry, tigre_geometry)
        if output is None and ranks.size > 1:
            raise InputError("output: under MPI, the ranks need a folder that they all can see")
    scratch = _Scratch() if output is None else None
    folder = scratch.path if scratch else as_path(output)
    earlier = None if start_from is None else as_path(getattr(start_from, "path", start_from))
    with shared_errors(ranks):
        request = None if scratch else request_of(job)
        is_begun = bool(resume and request and _holds(folder, request, overwrite))
        is_finished = is_begun and jobs.is_finished(folder, job.gap)
    with _watcher(progress).following_loops() as watcher:
        place = RunContext(folder, ranks, watcher)
        if is_finished:
            watcher.say(f"{folder} holds this job, and it is finished.")
        elif is_begun:
            limits = job.model_dump(
                include=Budget.model_fields.keys() - ({"gap"} - job.model_fields_set)
            )
            jobs.resume_job(place, limits, False, earlier)
        else:
            jobs.solve_job(
                job,
                place,
                overwrite=overwrite,
                keep=not scratch,
                start_from=earlier,
                request=request,
            )
        result = Result(folder / RESULT, scratch)
        if scratch is None and ranks.leads:
            _add_files(result, job.report, watcher, overwrite=False)
    return result


def _holds(folder: Path, request: dict[str, Any], may_differ: bool) -> bool:
    if not any((folder / name).exists() for name in (JOB, CHECKPOINT, RESULT)):
        return False
    try:
        check_same(folder, request)
    except InputError:
        if may_differ:
            return False
        raise
    return True


def slice_part(
    target: Any,
    output: PathLike | None = None,
    *,
    overwrite: bool = False,
    progress: Progress = None,
    **settings: Any,
) -> Result:
    """Find the patterns with the widest exposure window for the real surface, on a real printer.

    This is `solve` with the `surface` formulation, and `settings` are the flags of `sipo slice`.
    With a printer and an `output`, that folder also gets the file that the printer plays.
    `start_from` is an earlier result, for a part or a printer that has changed a little.
    """
    if settings.setdefault("formulation", "surface") != "surface":
        raise InputError("formulation: slice always takes 'surface'; use solve for the others")
    return solve(target, output, overwrite=overwrite, progress=progress, **settings)


def resume(
    folder: PathLike,
    *,
    overwrite: bool = False,
    progress: Progress = None,
    start_from: PathLike | None = None,
    **limits: Any,
) -> Result:
    """Go on from a folder's checkpoint. `limits` replace the job's: `gap`, `max_iterations`,
    `max_seconds`, `checkpoint_seconds`, `memory_limit`, `backend`, `device`, `threads`, `report`.

    With `overwrite` it also replaces files of your own that have the names of its outputs.
    `start_from` is as for `slice`, and counts only where there is no checkpoint yet.
    """
    ranks, path = Communicator.launched(), as_path(folder)
    path = path.parent if path.name in (CHECKPOINT, PREVIOUS) else path
    with _watcher(progress).following_loops() as watcher:
        jobs.resume_job(
            RunContext(path, ranks, watcher),
            limits,
            overwrite,
            as_path(start_from) if start_from else None,
        )
        result = Result(path / RESULT)
        if ranks.leads:
            report = Budget.checked({"report": limits.get("report", result._job.report)}).report
            _add_files(result, report, watcher, overwrite)
    return result


def load(source: PathLike | Result) -> Result:
    """A folder's result, or the best patterns so far if its checkpoint is further on."""
    if isinstance(source, Result):
        return source
    path = as_path(source)
    if path.name in (CHECKPOINT, PREVIOUS) or (path.is_dir() and jobs.is_behind(path)):
        scratch = _Scratch()
        jobs.result_from_checkpoint(path, scratch.path, Watcher())
        return Result(scratch.path / RESULT, scratch)
    return Result(path / RESULT if path.is_dir() else path)


def sweep(
    target: Any,
    output: PathLike | None = None,
    *,
    over: str = "tolerance",
    values: Sequence[float] | None = None,
    points: int = 10,
    overwrite: bool = False,
    progress: Progress = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Solve for each of `values` of `over` ("tolerance" or "inhibit"), or for `points` usual ones.

    Returns a row for each. With `output`, that folder gets sweep.csv and sweep.png.
    """
    scratch = _Scratch()
    folder = scratch.path if output is None else as_path(output)
    job = job_for(target, settings)
    return sweep_job(
        job,
        over,
        values=values,
        points=points,
        folder=folder,
        keep=output is not None,
        overwrite=overwrite,
        watcher=_watcher(progress),
    )


def voxelize(
    target: Any, output: PathLike | None = None, *, overwrite: bool = False, **settings: Any
) -> Voxels:
    """The voxels that `solve` would work on. `output` is an .npz file that `solve` can read."""
    job = job_for(target, settings)
    path = None if output is None else as_path(output)
    if path and path.suffix.lower() != ".npz":
        raise InputError(f"{path}: expected a name that ends in .npz")
    if path:
        claim([path], overwrite)
    part = load_inputs(job).target
    if path:
        size: dict[str, Any] = {"voxel_size": part.voxel_size} if part.voxel_size else {}
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez_compressed(file, target=part.values, **size)
    return Voxels(part.values, part.voxel_size, list(part.warnings))


def bodies(mesh: PathLike, *, units: str | None = None) -> list[dict[str, Any]]:
    """A file's bodies, with the numbers that `part_bodies` and its kin take. Lengths are in mm."""
    from ..geometry.mesh_files import read_bodies  # its libraries are slow to import
    from ..part.labels import as_labels, described
    from ..part.scan_files import read_scan

    path, part = as_path(mesh), Part.checked({"units": units})
    with within_memory(available_bytes()):
        if path.suffix.lower() not in MESH_SUFFIXES:
            if (labels := as_labels(read_scan(path, part, []))) is None:
                raise InputError(f"{path}: is no mesh and holds no labels, so it has no bodies")
            return described(labels)
        found = read_bodies(path, part.units, [])
    rows = []
    for number, body in enumerate(found, 1):
        low, high = box_of(body.triangles)
        place = {"centre": ((low + high) / 2).tolist(), "size": (high - low).tolist()}
        rows.append({"number": number, "name": body.name, "volume": body.volume, **place})
    return rows


def demo(
    output: PathLike | None = None, *, overwrite: bool = False, progress: Progress = None
) -> Result:
    """Slice a twisted tower, 10 mm high."""
    settings = {"voxel_size": 0.25, "angles": 72}
    return slice_part(twisted_tower(40), output, overwrite=overwrite, progress=progress, **settings)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a path, got {path!r:.60}")
    return Path(path).expanduser()


def _watcher(progress: Progress) -> Watcher:
    if isinstance(progress, Watcher):
        return progress
    if progress and not callable(progress):
        raise InputError(f"progress: expected a function, such as print, got {progress!r}")
    return Watcher(show=progress) if progress else Watcher()


def _add_files(result: Result, report: bool, watcher: Watcher, overwrite: bool) -> None:
    """The file that the printer plays, and the report, where the folder lacks them."""
    figures = result.iterations, result.seconds, result.objective, result.lower_bound
    folder, name = result.path.parent, played_name(result._job)
    played, page = played_files(folder, result._job), folder / REPORT
    with folders.locked(folder), ThreadPoolExecutor(1) as helper:
        ledger, drawn = folders.ledger_of(folder), None
        if report := report and not (page.is_file() and folders.is_own_report(page)):
            from ..outputs.report.writing import Report  # its libraries are slow to import
        if name and result.summary["limits_met"] and len(ledger.holds(played)) < len(played):
            from ..outputs.export import write_played_file

            folders.claim_derived(folder, played, overwrite)
            watcher.show(Status(f"writing {name}", *figures))
            _ = result._inputs, result.projections  # both threads need them
            drawn = helper.submit(Report, result) if report else None  # while the encoder works
            for line in write_played_file(result, folder / name, ledger):
                watcher.say(line)
        if report:
            claim([page], overwrite)
            watcher.show(Status("writing the report", *figures))
            (drawn.result() if drawn else Report(result)).write(page)


def _job(target: Any, settings: dict[str, Any], astra: Any, tigre: Any) -> Job:
    if astra is None and tigre is None:
        return job_for(target, settings)
    name, pair = ("astra_geometry", astra) if tigre is None else ("tigre_geometry", tigre)
    if (
        (astra is not None and tigre is not None)
        or not isinstance(pair, tuple | list)
        or len(pair) != 2
    ):
        raise InputError(
            f"{name}: expected one pair: ASTRA's (vol_geom, proj_geom) or TIGRE's (geo, angles)"
        )
    imported = (toolboxes.from_astra if tigre is None else toolboxes.from_tigre)(*pair)
    for setting in imported.settings.keys() & settings.keys():
        raise InputError(f"{setting}: is already set by {name}")
    job = job_for(target, settings | imported.settings)
    shape = getattr(job.target, "shape", None)
    if (
        shape not in (imported.shape, (1, *imported.shape))
        and (1, *(shape or ())) != imported.shape
    ):
        raise InputError(
            f"{name}: its volume is {imported.shape}, so the target must be an array of that shape"
        )
    if imported.light_alternates and (job.attenuation or job.resin_index or job.insert is not None):
        raise InputError(
            f"{name}: a detector that is mirrored in some views, and not in others, "
            "is not modelled with attenuation, refraction or inserts"
        )
    if len(imported.shape) == 3:
        return job
    arrays = {s: getattr(job, s) for s in ("target", "insert", "protect", "voxel_weights", "psf")}
    # In ASTRA's 2D, as in a picture, y falls as the row rises.
    return job.model_copy(
        update={s: a[..., ::-1, :] for s, a in arrays.items() if isinstance(a, np.ndarray)}
    )
