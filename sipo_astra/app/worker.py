"""The process that works in one job's folder: a quick answer first, and then the slice."""

import json
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from filelock import FileLock
from scipy import ndimage

from ..api.jobs import resume
from ..api.outputs import compare
from ..errors import InputError, first_line
from ..files import replacing, write_text
from ..job.loading import job_table, make_job
from ..printing import words
from ..printing.stills import still
from ..run import jobs
from ..run.solving import RunContext
from ..run.watching import Status, Watcher
from ..setup.coarse import Coarse, Pose
from ..setup.loading import load_inputs
from ..store.names import JOB, RESULT
from ..store.result import Result
from .runs import COMPARISON, FAULT, ORIGIN, PICTURE, PROGRESS, QUICK, RUNNING, SCAN, STARTING, STOP

_QUICK = {
    "gap": 0.1,
    "max_iterations": 200,
    "max_seconds": 5.0,
    "intensity": None,
    "resin_dose": None,
}
_CHECKPOINT_SECONDS = 60


def work(folder: Path) -> None:
    asked = False

    def tell(step: dict[str, object]) -> None:
        nonlocal asked
        with (folder / PROGRESS).open("a", encoding="utf-8") as file:
            print(json.dumps(step), file=file)
        if (folder / STOP).exists() and not asked:
            asked = True
            signal.raise_signal(signal.SIGINT)  # as Ctrl-C does, which saves a checkpoint

    def show(status: Status) -> None:
        window, bound = (figure and 1 / figure for figure in (status.objective, status.lower_bound))
        tell(
            {
                "activity": status.activity,
                "share": status.share,
                "seconds": status.seconds,
                "window": window,
                "bound": bound,
            }
        )

    if (folder / SCAN).exists():
        scan = json.loads((folder / SCAN).read_bytes())
        (folder / SCAN).unlink()
        compare(
            folder,
            output=folder / COMPARISON,
            overwrite=True,
            say=lambda line: tell({"activity": line}),
            **scan,
        )
        return
    origin = _origin(folder)
    if not ((folder / QUICK).exists() or origin):
        tell({"activity": "trying it on a coarse grid"})
        with suppress(InputError):  # the slice itself will say what is wrong
            _quick_answer(folder)
    tell({"activity": "preparing"})
    watcher = Watcher(lambda line: tell({"said": line}), show)
    _draw(
        resume(
            folder,
            progress=watcher,
            start_from=origin,
            checkpoint_seconds=_CHECKPOINT_SECONDS,
            report=True,
        ),
        folder,
    )


def _origin(folder: Path) -> Path | None:
    """The job that this one was changed from, if it has the same part in the same pose."""
    with suppress(OSError, InputError):
        origin = folder.with_name((folder / ORIGIN).read_text(encoding="utf-8"))
        earlier, job = Result(origin / RESULT), make_job(folder / JOB, {})
        same = ("target", "parts", "rotate", "place", "copies", "orient")
        tables = job_table(earlier._job), job_table(job)
        if earlier.status != "infeasible" and all(tables[0][key] == tables[1][key] for key in same):
            return origin
    return None


def _draw(result: Result, folder: Path) -> None:
    step = max(1, max(result.summary["shape"]) // 120)
    solid = result.read("target", (slice(None, None, step),) * 3) > 0
    solid = np.pad(solid[ndimage.find_objects(solid.view("u1"))[0]], 2)
    levels = ndimage.gaussian_filter(solid.astype("f"), 0.6) * 2.5
    with replacing(folder / PICTURE) as partial:
        still(levels, None, 1 if result.summary["shape"][0] > 1 else 0).save(partial, "PNG")


def _quick_answer(folder: Path) -> None:
    inputs = load_inputs(make_job(folder / JOB, {}))
    coarse = Coarse(inputs)
    job = coarse.job(Pose(inputs.job.rotate)).model_copy(update=_QUICK)
    with tempfile.TemporaryDirectory(prefix=".slices-", dir=folder) as scratch:
        jobs.solve_job(job, RunContext(Path(scratch)), overwrite=True, keep=False)
        _draw(result := Result(Path(scratch, RESULT)), folder)
        window = result.summary["simulated"]["window"]
    likely = "It is likely to print" if window >= words.NARROW else "It may not print"
    text = (
        f"{likely}: on a grid {coarse.step:.1f} times as coarse, its window is {window:.2f}. That "
        "grid does not show the finest features."
    )
    write_text(folder / QUICK, json.dumps({"prints": window >= words.NARROW, "text": text}))


def main() -> None:
    folder = Path(sys.argv[1])
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell turns it off
    with FileLock(folder / RUNNING, timeout=30), suppress(KeyboardInterrupt):
        (folder / STARTING).unlink(missing_ok=True)
        try:
            work(folder)
        except (InputError, OSError, MemoryError) as error:
            write_text(folder / FAULT, str(error) or "out of memory; use larger voxels")
        except Exception as error:
            write_text(
                folder / FAULT, f"It failed ({first_line(error)}); log.txt in its folder has more."
            )
            raise


if __name__ == "__main__":
    main()
