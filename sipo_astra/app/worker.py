"""The process that works in one job's folder: a quick answer first, and then the slice."""

import json
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from ..api.jobs import resume
from ..errors import InputError, first_line
from ..files import write_text
from ..job.loading import make_job
from ..printing import words
from ..run import jobs
from ..run.solving import RunContext
from ..run.watching import Status, Watcher
from ..setup.coarse import Coarse, Pose
from ..setup.loading import load_inputs
from ..store.names import JOB, RESULT
from ..store.result import Result
from .runs import FAULT, PROGRESS, QUICK, RUNNING, STARTING, STOP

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
                "seconds": status.seconds,
                "window": window,
                "bound": bound,
            }
        )

    if not (folder / QUICK).exists():
        tell({"activity": "trying it on a coarse grid"})
        with suppress(InputError):  # the slice itself will say what is wrong
            _quick_answer(folder)
    tell({"activity": "preparing"})
    watcher = Watcher(lambda line: tell({"said": line}), show)
    resume(folder, progress=watcher, checkpoint_seconds=_CHECKPOINT_SECONDS, report=True)


def _quick_answer(folder: Path) -> None:
    inputs = load_inputs(make_job(folder / JOB, {}))
    coarse = Coarse(inputs)
    job = coarse.job(Pose(inputs.job.rotate)).model_copy(update=_QUICK)
    with tempfile.TemporaryDirectory(prefix=".slices-", dir=folder) as scratch:
        jobs.solve_job(job, RunContext(Path(scratch)), overwrite=True, keep=False)
        window = Result(Path(scratch, RESULT)).summary["simulated"]["window"]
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
