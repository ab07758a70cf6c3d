"""The commands around a solve."""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

import sipo_astra as sipo

from ..printing import words
from ..printing.verdict import FAILS, Verdict
from . import display
from .flags import Command
from .job_commands import WILL_NOT_PRINT, output_flag, overwrite_flag


def printer_flag(text: str, **more: Any) -> Any:
    return click.option("--printer", metavar="NAME|FILE", help=text, **more)


@click.command(cls=Command, settings=["settings.Part", "printer.Vial"])
@click.argument("target", metavar="MESH")
@output_flag("T.npz", "The file for the voxels.")
@printer_flag("Take the voxel size and the vial from this printer.")
@overwrite_flag
def voxelize(target: str, output: str, printer: str | None, **settings: Any) -> None:
    """Turn a mesh, or any other target, into voxels."""
    voxels = sipo.voxelize(target, output, printer=printer, **settings)
    count, size = int((voxels.target > 0).sum()), voxels.voxel_size
    volume = f" of {size:.4g} mm, {count * size**3:.5g} mm^3" if size else ""
    display.say(
        f"{output}: {' x '.join(map(str, voxels.target.shape))}; "
        f"the part has {count} voxels{volume}"
    )
    display.warn(voxels.warnings)


@click.command(cls=Command)
@click.argument("mesh")
@click.option("--units", metavar="um|mm|cm|m|in|ft", help="Its unit of length [the file's, or mm].")
def bodies(mesh: str, units: str | None) -> None:
    """List a file's bodies, to name the part, the insert and the protected region."""
    rows = sipo.bodies(mesh, units=units)
    for row in rows:
        row |= {
            name: " ".join(f"{value:.4g}" for value in row[name]) for name in ("centre", "size")
        }
    display.records(rows)
    display.say("Lengths are in mm. See --part-bodies, --insert-bodies and --protect-bodies.")


@click.command(cls=Command, settings=["export.Export"])
@click.argument("folder")
@output_flag("PATH", "The file, or for png the folder.")
@printer_flag("Place the frames for this printer [the job's].")
@overwrite_flag
def export(folder: str, output: str, **settings: Any) -> int:
    """Write frames, a video, a peer's file or the cured part."""
    done = sipo.export(folder, output, **settings)
    display.say(f"Wrote {done.path}")
    display.tell(done.verdict)
    before, after, times = done.separation_before, done.separation_after, done.exposure
    if before and after:
        display.say(
            f"{done.measure.capitalize()} {before:.4f} as solved, "
            f"and {after:.4f} as written ({after / before - 1:+.2%})."
        )
    if times:
        display.say(words.exposure(times))
    for line in done.instructions:
        display.say(line)
    if done.dark_seconds:
        display.say(words.STOP_THE_PLAYER)
    display.warn(done.warnings)
    is_played = done.measure == "window" and done.path.suffix.lower() != ".stl"
    return WILL_NOT_PRINT if is_played and done.verdict.outcome == FAILS else 0


@click.command(cls=Command)
@click.argument("folder")
@output_flag("FILE", "Where to write it [report.html in the folder].", default=None)
@overwrite_flag
def report(folder: str, output: str | None, overwrite: bool) -> None:
    """Write a result's report."""
    display.say(f"Open {sipo.report(folder, output, overwrite=overwrite)} in a browser.")


@click.command(cls=Command, settings=["settings.Job"])
@click.argument("patterns")
@click.argument("target", required=False)
@click.option(
    "--against",
    metavar="DIR",
    help="Use this result's target and model, and compare with its bound.",
)
@click.option("--json", "as_json", is_flag=True, help="Print every metric as JSON.")
def evaluate(patterns: str, target: str | None, as_json: bool, **settings: Any) -> None:
    """Score a result, a folder of frames or a peer's npz for a target."""
    scores = sipo.evaluate(patterns, target, **settings)
    if as_json:
        display.say(json.dumps(scores))
        return
    peers = [
        (name.replace("_", " "), scores["metrics"][name])
        for name in ("process_window", "voxel_error_rate", "iou")
    ]
    if share := scores.get("exposure_as_given"):
        peers.append(("exposure as given", f"{share:.3g} times the best"))
    display.tell(Verdict.of(scores))
    display.table([*words.key_figures(scores), *peers])
    if scores.get("gap") is not None:
        display.say(f"These patterns lie {scores['gap']:.2%} from the proved bound.")
    display.warn(scores["warnings"])


@click.command(cls=Command, settings=["printer.Footage", "printer.Playback"])
@output_flag("DIR", "The folder for the patterns, or for the printer file.")
@printer_flag("The printer to align [opencal].", default="opencal")
@overwrite_flag
def calibrate(output: str, **settings: Any) -> None:
    """Write test patterns, or fit a printer file to what you filmed of them."""
    folder = sipo.calibrate(output, **settings)
    if not {"pin", "white"} & settings.keys():
        display.say(f"Follow {folder / 'README.txt'}")
        return
    from ..calibration.printer_file import FIGURES, PRINTER

    figures = json.loads((folder / FIGURES).read_text())
    warnings = figures.pop("warnings")
    display.table([(name, f"{value:.6g}") for name, value in figures.items()])
    display.say(f"Look at the plots in {folder}, and slice with --printer {folder / PRINTER}")
    display.warn(warnings)


@click.command(cls=Command, settings=["comparison.ScanSettings"])
@click.argument("folder")
@click.argument("scans", metavar="SCAN...", nargs=-1, required=True)
@output_flag("DIR", "The folder for the figures, the page and the next slice's files.")
@overwrite_flag
def compare(folder: str, scans: tuple[str, ...], output: str, **settings: Any) -> None:
    """Measure a scan of a print, and fit the printer and the resin to it."""
    found = sipo.compare(folder, scans, output, say=display.say, **settings)
    for scan in found["scans"]:
        display.say(
            f"{scan['scan']}: {scan['wrong']:.1%} of the volume is wrong. The surface is off by "
            f"{scan['mean_error_mm']:.2g} mm on average, and {scan['worst_error_mm']:.2g} mm at "
            "most. "
            f"Sealed gaps: {len(scan['sealed'])}. Lost walls: {len(scan['lost'])}."
        )
    display.table(
        [
            (name, cause["value"], f"± {cause['error']:.2g}" if cause["is_fitted"] else "as it was")
            for name, cause in found["fitted"].items()
        ]
    )
    display.warn(found["warnings"])
    display.say(f"Open {Path(output, 'comparison.html')} in a browser. To slice again:")
    display.say(found["command"])


@click.command("fit-resin", cls=Command)
@click.argument("data", metavar="DATA.csv|xlsx")
@output_flag(
    "RESIN.toml", "The resin file, with its plot beside it [DATA-resin.toml].", default=None
)
@click.option(
    "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if the file leaves it open."
)
@click.option("--resin", metavar="FILE", help="An earlier resin file, whose other values are kept.")
@click.option("--gel-response", type=float, metavar="M", help="The response at which it gels.")
@overwrite_flag
def fit_resin(data: str, output: str | None, **settings: Any) -> None:
    """Fit a resin to its responses, its cure depths, or the times of the test print."""
    path = Path(output or f"{Path(data).stem}-resin.toml")
    fitted = sipo.fit_resin(data, path, **settings)
    display.table(list(fitted.items()))
    if "assumed_gel_response" in fitted:
        display.say(
            f"The resin is assumed to gel at a response of {fitted['assumed_gel_response']:g}. "
            "If you know its gel point, give --gel-response."
        )
    display.say(f"Slice with --resin {path}; the plot is {path.with_suffix('.png')}")


@click.command(cls=Command)
@click.argument("folder")
def verify(folder: str) -> int:
    """Check a slice's bound from result.h5 alone, by tracing rays."""
    found = sipo.verify(folder)
    display.say(
        f"The result states a bound of {words.number(found['stated_bound'])}. Rays traced to its "
        f"{found['points']} points give {words.number(found['traced_bound'])}."
    )
    if found["difference"] is not None:
        display.say(f"The two differ by {abs(found['difference']):.2%}.")
    display.warn([*found["faults"], *found["notes"]])
    display.say("The certificate holds." if found["holds"] else "The certificate does not hold.")
    return int(not found["holds"])


@click.command(cls=Command)
def doctor() -> int:
    """Check this install, and each backend against the CPU's."""
    from ..run.doctor import examine

    faults = 0
    for name, finding, sound in examine():
        display.say(f"{name:18} {finding}")
        faults += not sound
    return int(faults > 0)


@click.command(cls=Command)
@click.option(
    "--folder", metavar="DIR", default="sipo-jobs", help="Where it keeps all [sipo-jobs]."
)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="Its port [any that is free]."
)
@click.option("--browser/--no-browser", default=True, help="Open the page [it is opened].")
def app(folder: str, port: int, browser: bool) -> None:
    """Set up and slice jobs in a browser."""
    if find_spec("flask") is None:
        raise sipo.InputError('app: needs Flask; in the checkout, run pip install ".[app]"')
    from ..app.server import serve

    serve(Path(folder).expanduser(), port, browser, display.say)
