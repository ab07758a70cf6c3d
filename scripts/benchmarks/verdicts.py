"""Jobs of many kinds, each printed from its written frames by code that is not the product's."""

import sys
from argparse import Namespace
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import sipo_astra as sipo

from .common import row

_JOBS = 100


def verdicts(options: Namespace) -> None:
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(_judged, [options.folder / str(seed) for seed in range(_JOBS)]))
    for seed, (told, printed, headline) in enumerate(found):
        if printed is not None and (told == "fails") == printed:
            row(seed, "false no" if printed else "false yes", headline)
    row("told", "printed", "jobs")
    for (told, printed), count in sorted(Counter(own[:2] for own in found).items(), key=str):
        row(told, "no frames" if printed is None else printed, count)


def _judged(folder: Path) -> tuple[str, bool | None, str]:
    sys.path.insert(0, str(Path(__file__).parents[2]))
    from tests.support import played_print

    job = played_print.Job.drawn(int(folder.name))
    try:
        result = sipo.slice(
            job.levels, folder, threshold=0, report=False, threads=1, **job.settings
        )
    except sipo.InputError as error:
        return "refused", None, str(error)
    tolerance, printed = result.summary["simulated"]["tolerance_mm"], None
    if result.summary["limits_met"]:
        printed = played_print.prints(job, folder, result.exposure, tolerance)
    return result.verdict.outcome, printed, result.verdict.headline
