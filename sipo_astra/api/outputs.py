"""Export, report, evaluate and calibrate. Each loads its own libraries when it is called."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..formats.limits import within_memory
from ..job.comparison import ScanSettings
from ..job.loading import load_printer
from ..job.printer import Footage, Playback, Printer
from ..part.implicit import job_for
from ..setup.memory import available_bytes
from ..store.folder import is_own_report
from ..store.names import CHECKPOINT, REPORT, RESULT
from ..store.ownership import claim, claim_folder
from ..store.result import Result
from .jobs import PathLike, as_path, load

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..outputs.export import Exported


def export(
    result: PathLike | Result, output: PathLike, *, overwrite: bool = False, **settings: Any
) -> "Exported":
    """Write frames, a video, a peer's npz or the cured part. `settings` are as the flags."""
    from ..outputs.export import export_result

    return export_result(load(result), as_path(output), settings, overwrite)


def report(
    result: PathLike | Result, output: PathLike | None = None, *, overwrite: bool = False
) -> Path:
    """Write the report, by default as report.html in the result's folder.

    Without `overwrite` it replaces only an earlier report that nobody has changed.
    """
    from ..outputs.report.writing import Report

    if output is None and isinstance(result, Result) and result._temporary:
        raise InputError("output: this result has no folder, so the report needs a path")
    source = result.path if isinstance(result, Result) else as_path(result)
    folder = source if source.is_dir() else source.parent
    path = folder / REPORT if output is None else as_path(output)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: expected a name that ends in .html")
    claim([path], overwrite, is_own_report)
    Report(load(result)).write(path)
    return path


def figures(result: PathLike | Result, *, z: int | None = None) -> dict[str, "Figure"]:
    """The report's figures by name. Maps show slice `z`, or else the most limiting one."""
    from ..outputs.figures import Figures

    loaded = load(result)
    if z is not None and z not in range(loaded.summary["shape"][0]):
        raise InputError(f"z: expected a slice from 0 to {loaded.summary['shape'][0] - 1}, got {z}")
    return Figures(loaded, z).all()


def evaluate(
    patterns: Any, target: Any = None, *, against: PathLike | Result | None = None, **settings: Any
) -> dict[str, Any]:
    """Score patterns: a result, a folder of frames, a peer's npz, or an (angle, z, u) array.

    The model is `target` with `settings` as for `solve`; or that of the result `against`, which
    adds the distance from its proved bound; or, for a result of ours, its own with `settings`.
    """
    from ..run import evaluate as evaluating

    source = patterns if isinstance(patterns, Result | np.ndarray) else as_path(patterns)
    if isinstance(source, Path) and any(
        source.name == n or (source / n).is_file() for n in (RESULT, CHECKPOINT)
    ):
        source = load(source)
    beside = None if against is None else load(against)
    if beside and (target is not None or settings):
        raise InputError("against: a bound holds for its own target and model, so give no others")
    if target is not None:
        model = evaluating.model_of_job(job_for(target, settings))
    elif beside or isinstance(source, Result):
        reference = beside or source
        assert isinstance(reference, Result)
        model, beside = (
            evaluating.model_of_result(reference, settings),
            None if settings else reference,
        )
    else:
        raise InputError(
            "target: name the target that these patterns are for, or a result with --against"
        )
    return evaluating.evaluate_patterns(source, model, beside)


def calibrate(output: PathLike, *, printer: Any, overwrite: bool = False, **settings: Any) -> Path:
    """Write patterns and a part for aligning `printer`. `settings` try out other playback.

    Given a film of a `pin` or a photograph of a `white` frame, fit those instead. The folder then
    gets printer.toml, calibration.json with the figures, and a plot of each fit.
    """
    filmed = {name: settings.pop(name) for name in Footage.model_fields if name in settings}
    footage, folder = Footage.checked(filmed), as_path(output)
    Playback.checked(settings)
    adjusted = Printer.checked(load_printer(printer).model_dump(exclude_unset=True) | settings)
    if footage.pin or footage.white:
        from ..calibration.printer_file import fit_footage

        fit_footage(folder, adjusted, footage, overwrite)
        return folder
    from ..calibration.patterns import write_calibration

    claim_folder(folder, overwrite)
    write_calibration(folder, adjusted)
    return folder


def compare(
    result: PathLike | Result,
    scans: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    overwrite: bool = False,
    say: Callable[[str], None] = lambda line: None,
    **settings: Any,
) -> dict[str, Any]:
    """Measure scans of a slice's print, and fit the printer and the resin to them.

    `output` gets comparison.json, which is also returned, a page, and the files for the next slice.
    `settings` are the flags of `sipo compare`. `say` is told of each stage.
    """
    from ..calibration.comparison.files import NAMES, write_comparison
    from ..calibration.comparison.stages import compare_scans

    paths = list(map(as_path, scans)) if isinstance(scans, list | tuple) else [as_path(scans)]
    folder, reading, loaded = as_path(output), ScanSettings.checked(settings), load(result)
    if not paths or loaded._temporary:
        raise InputError("compare: needs a scan, and the folder of a finished slice")
    if any((folder / name).exists() for name in (RESULT, CHECKPOINT)):
        raise InputError(f"{folder}: holds a job of its own; choose another folder")
    claim([folder / name for name in NAMES], overwrite)
    with within_memory(available_bytes()):
        return write_comparison(compare_scans(loaded, paths, reading, say), loaded, folder)


def fit_resin(
    data: PathLike,
    output: PathLike | None = None,
    *,
    decimal: str | None = None,
    overwrite: bool = False,
    resin: PathLike | None = None,
    gel_response: float | None = None,
) -> dict[str, Any]:
    """Fit a table of dose and response, of dose and cure depth, or of the test print's times.

    Returns `solve`'s resin settings, the `points` used, the fit's errors, and any `note`. `output`
    is a resin file for `resin=`, and its plot goes beside it. It also keeps what an earlier `resin`
    file holds. `gel_response` is the response at which the resin gels.
    """
    from ..calibration.resin_file import fit_table

    path, earlier = (None if given is None else as_path(given) for given in (output, resin))
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal: expected '.' or ',', got {decimal!r}")
    if path and path.suffix.lower() != ".toml":
        raise InputError(f"{path}: expected a name that ends in .toml")
    claim([path, path.with_suffix(".png")] if path else [], overwrite)
    return fit_table(as_path(data), path, decimal, earlier, gel_response)


def verify(result: PathLike | Result) -> dict[str, Any]:
    """Check a slice's bound from its result file alone, by tracing rays.

    Returns the `stated_bound`, the `traced_bound`, their `difference` as a share, any `faults` of
    the certificate, and whether it `holds`.
    """
    from ..run.verify import verify_result

    return verify_result(load(result))
