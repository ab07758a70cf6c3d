"""Time and memory as the grid grows, the cost of a checkpoint, and MPI."""

import shutil
import subprocess
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import numpy as np

import sipo_astra as sipo
from sipo_astra.geometry.demo import foam, twisted_tower
from sipo_astra.run.jobs import restored_run
from sipo_astra.run.solving import RunContext

from .common import row, saved, seconds, solve, warm_up

_ON_RANKS = """
import sys, sipo_astra as sipo
from sipo_astra.runtime.communicator import Communicator
communicator = Communicator.launched()
Communicator.launched, seen = lambda: communicator, []
result = sipo.solve(sys.argv[1], sys.argv[2], overwrite=True, report=False, threads=1,
    backend="cpu", psf_sigma=float(sys.argv[3]), max_iterations=200,
    progress=lambda _: seen.append(communicator.bytes_sent))
sent = communicator.gather(seen[-1]).sum()
if communicator.leads:
    print(result.seconds / result.iterations, sent / result.iterations)
"""


def _checkpoint_seconds(folder: Path) -> float:
    with ExitStack() as cleanup:
        return seconds(restored_run(folder, RunContext(folder), {}, cleanup, check_job=False).save)


def growth(options: Namespace) -> None:
    own = warm_up(options)["peak"]
    row("the interpreter's own (MiB)", own >> 20)
    row(
        "grid",
        "gap",
        "whole (s)",
        "peak (MiB)",
        "bytes a voxel above that",
        "a checkpoint (s)",
        "its share",
    )
    blurred = "--psf-sigma", 1, "--max-iterations", 60
    for n, more in ((64, ()), (128, ()), (256, ()), (256, blurred)):
        done = solve(options, saved(options, "tower", twisted_tower(n)), "--backend", "cpu", *more)
        save = _checkpoint_seconds(options.folder / "out")
        above = (done["peak"] - own) / np.prod(done["shape"])
        row(
            f"{n}{' with a PSF' * bool(more)}",
            done["gap"],
            done["wall"],
            done["peak"] >> 20,
            above,
            save,
            save / done["wall"],
        )


def large(options: Namespace) -> None:
    if options.mesh:
        sipo.voxelize(options.mesh, resolution=16)
        row("voxelising at 512 (s)", seconds(lambda: sipo.voxelize(options.mesh, resolution=512)))
    words = (
        saved(options, "tower", twisted_tower(512)),
        "--memory-limit",
        "4G",
        "--max-iterations",
        30,
    )
    done = solve(options, *words)
    row(
        "grid",
        done["shape"],
        "iterations",
        done["iterations"],
        "whole (s)",
        done["wall"],
        "peak (MiB)",
        done["peak"] >> 20,
    )
    row("a checkpoint (s)", _checkpoint_seconds(options.folder / "out"))


def mpi(options: Namespace) -> None:
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    part = saved(options, "foam", foam(128)[:64])
    warm_up(options)
    row("PSF", "1 rank (s an iteration)", "2 ranks", "times faster", "bytes exchanged an iteration")
    for sigma in ("0", "1"):
        words = [sys.executable, "-c", _ON_RANKS, part, options.folder / "out", sigma]
        (one, _), (two, sent) = (
            map(float, subprocess.check_output([launcher, "-n", n, *words]).split()) for n in "12"
        )
        row(sigma, one, two, one / two, sent)
