"""The commands that solve."""

import os
from collections.abc import Callable
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import sipo_astra as sipo

from ..errors import InputError, os_message
from ..job.sections import NOT_FOR_SLICE, SLICE_DEFAULTS
from ..printing.verdict import FAILS
from . import display
from .flags import Command

if TYPE_CHECKING:
    from ..store.result import Result

BAD_INPUT, INFEASIBLE, LIMITS_UNMET, WILL_NOT_PRINT, INTERRUPTED = 2, 3, 4, 5, 130
Finder = Callable[..., "Result"]
overwrite_flag = click.option("--overwrite", is_flag=True, help="Replace what is there.")
resume_flag = click.option(
    "--resume", is_flag=True, help="Keep or finish this same job, if the folder holds it."
)
together_flag = click.option("--together", is_flag=True, help="Print several parts in one vial.")


def output_flag(name: str, text: str, **more: Any) -> Any:
    return click.option("-o", "--output", metavar=name, help=text, **(more or {"required": True}))


def _ended(result: "Result") -> int:
    display.summarise(result)
    if result.status == "infeasible":
        return INFEASIBLE
    if not result.summary["limits_met"]:
        return LIMITS_UNMET
    return WILL_NOT_PRINT if result.window is not None and result.verdict.outcome == FAILS else 0


@click.command(
    cls=Command,
    settings=["settings.Job"],
    first=[
        "output",
        "resume",
        "printer",
        "fit",
        "resolution",
        "voxel_size",
        "angles",
        "tolerance",
        "gap",
        "max_seconds",
    ],
)
@click.argument("targets", metavar="TARGET|JOB.toml...", nargs=-1)
@together_flag
@output_flag("DIR", "The folder for the result; with several targets, for a folder each.")
@resume_flag
@overwrite_flag
def solve(targets: tuple[str, ...], output: str, **settings: Any) -> int:
    """Solve the paper's linear programs at the voxel centres, with a proof."""
    return _run(sipo.solve, targets, output, settings)


@click.command(
    "slice",
    cls=Command,
    settings=["settings.Job"],
    first=[
        "output",
        "printer",
        "resin",
        "intensity",
        "resin_dose",
        "fit",
        "scale",
        "rotate",
        "voxel_size",
        "resume",
    ],
    without=NOT_FOR_SLICE,
    defaults=SLICE_DEFAULTS,
)
@click.argument("targets", metavar="PART|JOB.toml|DRTVAM.json...", nargs=-1)
@together_flag
@output_flag("DIR", "The folder for the result; with several parts, for a folder each.")
@click.option("--start-from", metavar="DIR", help="Begin with this earlier result's patterns.")
@resume_flag
@overwrite_flag
def slice_part(targets: tuple[str, ...], output: str, **settings: Any) -> int:
    """Find patterns that print a part's real surface, with a proved exposure window."""
    return _run(sipo.slice, targets, output, settings)


def _run(find: Finder, targets: tuple[str, ...], output: str, settings: dict[str, Any]) -> int:
    together = settings.pop("together")
    if not (targets or {"block", "cylinder"} & settings.keys()):
        raise click.UsageError("Missing argument: name a part, or give --block or --cylinder.")
    if len(targets) > 1 and not together:
        return _run_batch(find, targets, Path(output), settings)
    target = list(targets) if len(targets) > 1 else next(iter(targets), None)
    with display.watching() as watcher:
        result = find(target, output, progress=watcher, **settings)
    return _ended(result)


def _run_batch(
    find: Finder, targets: tuple[str, ...], output: Path, settings: dict[str, Any]
) -> int:
    from ..outputs.tables import write_table

    rows: list[dict[str, Any]] = []
    for target in targets:
        taken, stem = (
            {row["folder"].casefold() for row in rows},
            Path(target).stem.strip(".") or "part",
        )
        names = (stem, *(f"{stem}-{number}" for number in range(2, len(targets) + 2)))
        row: dict[str, Any] = {
            "target": target,
            "folder": next(n for n in names if n.casefold() not in taken),
        }
        row |= {
            "status": "failed",
            "exit": BAD_INPUT,
            "separation": None,
            "gap": None,
            "seconds": None,
            "window": None,
            "outcome": None,
            "verdict": None,
        }
        display.say(f"{target}:")
        try:
            with display.watching() as watcher:
                result = find(target, output / row["folder"], progress=watcher, **settings)
            row |= {"status": result.status, "exit": _ended(result), "gap": result.gap}
            row |= {"separation": result.metrics["psr_f_vial"], "seconds": result.seconds}
            row["window"] = result.summary["simulated"]["window"]
            row |= {"outcome": result.verdict.outcome, "verdict": result.verdict.headline}
        except (InputError, OSError, MemoryError) as error:
            display.say(f"sipo: {cause_of(error)}", error=True)
        rows.append(row)
    display.records([{k: v for k, v in row.items() if k != "verdict"} for row in rows])
    if display.leads() and any(row["status"] != "failed" for row in rows):
        from ..store.ownership import Ledger

        path, ledger = output / "batch.csv", Ledger(output)
        path = (
            path
            if settings["overwrite"] or (settings["resume"] and ledger.holds([path]))
            else _unused(path)
        )
        write_table(path, rows)
        ledger.enter({path.name: path})
    return int(next((row["exit"] for row in rows if row["exit"]), 0))


def _unused(path: Path) -> Path:
    """The path, numbered if it is taken."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(option for option in chain([path], numbered) if not os.path.lexists(option))


def cause_of(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; give --memory-limit, or use larger voxels"
    return os_message(error) if isinstance(error, OSError) else str(error)


@click.command(cls=Command, settings=["settings.Budget"])
@click.argument("folder")
@overwrite_flag
def resume(folder: str, **limits: Any) -> int:
    """Go on from a folder's checkpoint."""
    with display.watching() as watcher:
        result = sipo.resume(folder, progress=watcher, **limits)
    return _ended(result)


@click.command(cls=Command)
@output_flag("DIR", "The folder for the result [sipo-demo, numbered if it is taken].", default=None)
@overwrite_flag
def demo(output: str | None, overwrite: bool) -> int:
    """Slice a small 3D part, and write its report."""
    folder = Path(output or "sipo-demo")
    folder = folder if output or overwrite else _unused(folder)
    with display.watching() as watcher:
        result = sipo.demo(folder, overwrite=overwrite, progress=watcher)
    return _ended(result)


@click.command(cls=Command, settings=["settings.Job"])
@click.argument("target")
@output_flag("DIR", "The folder for sweep.csv and sweep.png.")
@click.option(
    "--over",
    type=click.Choice(["tolerance", "inhibit"]),
    default="tolerance",
    help="What to vary [tolerance].",
)
@click.option("--values", metavar="A,B,...", help="Its values [evenly over the useful range].")
@click.option("--points", type=int, default=10, help="How many, without --values [10].")
@overwrite_flag
def sweep(target: str, output: str, values: str | None, **settings: Any) -> None:
    """Trace evenness against separation, to choose a limit."""
    try:
        numbers = None if values is None else [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(f"values: expected numbers between commas, got {values!r}") from None
    with display.watching() as watcher:
        rows = sipo.sweep(target, output, values=numbers, progress=watcher, **settings)
    display.records(rows)
    display.say(f"Open {Path(output, 'sweep.png')}; the table is sweep.csv beside it.")
