"""Clocks, inputs and the yardstick "pair"."""

import json
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import sipo_astra as sipo
from sipo_astra.geometry.demo import twisted_tower

SIPO = [sys.executable, "-m", "sipo_astra"]
TARGETS = Path(__file__).parents[1] / "targets"
# A child starts with its parent's peak memory, so a small process stands between.
_WATCH = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
assert status in (0, 5), status  # a print that fails has its figures too
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def row(*cells: object) -> None:
    print(" | ".join(f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells), flush=True)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def timings(works: list[Callable[[], object]], rounds: int) -> np.ndarray:
    """(round, work), taken in turns after one round to warm up."""
    return np.array([[seconds(work) for work in works] for _ in range(rounds + 1)][1:])


def side_by_side(works: list[Callable[[], object]], rounds: int = 7) -> list[float]:
    """The least time of each. Other load on the machine only ever adds time."""
    return timings(works, rounds).min(axis=0).tolist()


def astra_slice(n: int) -> Callable[[], None]:
    """One slice of a pair: ASTRA's CPU `linear` projector, forwards and back, with 360 angles."""
    import astra

    views = astra.create_proj_geom("parallel", 1, n, np.radians(np.arange(360)))
    projector = astra.create_projector("linear", views, astra.create_vol_geom(n, n))
    volume, back, rays = np.ones((n, n), "f"), np.ones((n, n), "f"), np.ones((360, n), "f")

    def work() -> None:
        astra.projector.direct_FP(projector, volume, out=rays)
        astra.projector.direct_BP(projector, rays, out=back)

    return work


def in_pairs(done: dict[str, Any]) -> float:
    """A whole command's time, over that of a pair on its grid."""
    slices, n, _ = done["shape"]
    one = astra_slice(n)
    each = float(np.mean([seconds(one) for _ in range(max(3, 2000 // n))]))
    return done["wall"] / (slices * each)


def saved(options: Namespace, name: str, target: np.ndarray) -> Path:
    np.save(options.folder / f"{name}.npy", target)
    return options.folder / f"{name}.npy"


def mesh_of(options: Namespace) -> Path:
    """The user's mesh, or the handed test part."""
    folder = options.folder / "align"
    if not (options.mesh or folder.exists()):
        sipo.calibrate(folder, printer="opencal")
    return options.mesh or folder / "handed.stl"


def part_at(options: Namespace, n: int) -> list[object]:
    """The words that name the user's mesh, or a generated tower, at this size."""
    return (
        [options.mesh, "--resolution", n]
        if options.mesh
        else [saved(options, "tower", twisted_tower(n))]
    )


def judged_by(python: object, judge: Path, *files: Path) -> dict[str, float]:
    """The `window`, `wrong` and `time` that another program prints, as its last line of JSON."""
    return json.loads(subprocess.check_output([str(python), judge, *files]).splitlines()[-1])


def solve(
    options: Namespace,
    *words: object,
    launcher: tuple[str, ...] = (),
    verb: str = "solve",
    report: bool = False,
) -> dict[str, Any]:
    """A whole process. Gives its summary, with `wall` seconds and `peak` bytes."""
    folder = options.folder / "out"
    command = [
        *launcher,
        *SIPO,
        verb,
        *map(str, words),
        "-o",
        str(folder),
        "--overwrite",
        "--report" if report else "--no-report",
    ]
    done = subprocess.run([sys.executable, "-c", _WATCH, *command], capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.rpartition("Traceback")[0]  # the last is that of the process between
        sys.exit(f"{' '.join(command)} failed:\n{cause}")
    wall, peak = done.stdout.split()
    figures = {"wall": float(wall), "peak": int(peak) * (1 if sys.platform == "darwin" else 1024)}
    return json.loads((folder / "summary.json").read_text()) | figures


def warm_up(options: Namespace) -> dict[str, Any]:
    """Fills the kernel cache. The second run's peak is the interpreter's own."""
    words = (
        saved(options, "small", twisted_tower(16)),
        "--psf-sigma",
        0.5,
        "--band",
        3,
        "--gap",
        0.2,
    )
    return [solve(options, *words) for _ in range(2)][1]
