"""`slice` on a GPU: the real job, the same with finer pixels, and both against Dr.TVAM."""

import os
from argparse import Namespace
from typing import Any
from unittest.mock import patch

from .commands import LAMP
from .common import row, solve
from .peers import drtvam_on_the_real_job
from .prints import real_job
from .scenes import TRUE_PRINTER, drtvam_seconds, job_files, prepared

_SMALL_CARD = 11 << 30  # bytes of arrays. CUDA itself takes most of another GiB.


def _sliced(options: Namespace, name: str, *words: object) -> dict[str, Any]:
    done = solve(options, *words, *LAMP, "--backend", "cuda", verb="slice", report=True)
    simulated = done["simulated"]
    windows = done["window"], done["window_bound"], simulated["even_window"], simulated["window"]
    ending = done["status"], done["iterations"], *windows, simulated["wrong"]
    row(name, done["shape"], *ending, done["wall"], done["peak"] >> 20)
    return done


def _heading() -> None:
    windows = "window", "bound", "simulated", "in order"
    row("job", "grid", "status", "iterations", *windows, "wrong", "seconds", "host's MiB")


def _finer(options: Namespace) -> list[object]:
    """A display of 60 Hz shows 720 frames a turn at 5 rpm."""
    return [*real_job(options, options.pixel / 2), "--angles", 720, "--rpm", 5]


def real(options: Namespace) -> None:
    """The first run may compile kernels."""
    _heading()
    runs = [_sliced(options, "real", *real_job(options, options.pixel)) for _ in range(3)]
    if options.drtvam:
        took = min(drtvam_on_the_real_job(options) for _ in range(2))
        ours = min(done["wall"] for done in runs)
        row("Dr.TVAM", took, f"we take {ours / took:.2f} of its time")


def jobs(options: Namespace) -> None:
    """Run it twice, so that both programs have their kernels."""
    row("job", "status", "simulated", "seconds", "Dr.TVAM's", "we take of its time")
    for path in job_files(options):
        job = prepared(path, options)
        done = solve(options, job, *TRUE_PRINTER, "--backend", "cuda", verb="slice")
        took, ending = drtvam_seconds(options, job), (done["status"], done["simulated"]["window"])
        row(path.stem, *ending, done["wall"], took, done["wall"] / took)


def finer(options: Namespace) -> None:
    _heading()
    _sliced(options, "finer", *_finer(options))


def finer_on_a_small_card(options: Namespace) -> None:
    _heading()
    with patch.dict(os.environ, CUPY_GPU_MEMORY_LIMIT=str(_SMALL_CARD)):
        _sliced(options, "finer, in 12 GiB", *_finer(options))
