"""The projector pair against ASTRA, a sparse matrix and the CPU's own peak."""

import multiprocessing
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numba
import numpy as np
from scipy import sparse

from sipo_astra.arrays import centres, vial_mask
from sipo_astra.backends.cpu import CpuBackend
from sipo_astra.backends.cpu.lanes import LANES, add, load, multiply_add, store
from sipo_astra.backends.operator import Operator
from sipo_astra.job.loading import make_job
from sipo_astra.optics.beams import Beams
from sipo_astra.optics.model import Optics
from sipo_astra.pipeline.jobs import new_run
from sipo_astra.runtime.communicator import Communicator
from sipo_astra.runtime.watching import Watcher
from sipo_astra.target.demo import twisted_tower

from .common import astra_slice, row, side_by_side, timings


def our_pair(n: int, slices: int, threads: int) -> Callable[[], object]:
    operator = Operator(CpuBackend(threads), Optics(Beams.even(n, 360)), np.arange(slices))
    patterns, volume, rays = (
        operator.new_patterns() + 1,
        operator.new_volume(),
        operator.new_patterns(),
    )
    return lambda: operator.transposed(operator.dose(patterns, volume), rays)


def folded_matrix(n: int, angles: int) -> sparse.csr_array:
    """(voxel in the vial, view * column)."""
    y, x = centres(n)[np.array(np.nonzero(vial_mask(n)))].astype("f")
    theta = np.radians(np.arange(angles // 2) * 360 / angles).astype("f")
    at = x[:, None] * np.cos(theta) + y[:, None] * np.sin(theta) + np.float32((n - 1) / 2)
    left = at.astype(np.int32).clip(0, n - 2)
    share, first = (at - left).astype("f"), left + n * np.arange(len(theta), dtype=np.int32)
    weights, columns = np.stack([1 - share, share], axis=2), np.stack([first, first + 1], axis=2)
    starts = np.arange(len(x) + 1, dtype=np.int32) * 2 * len(theta)
    return sparse.csr_array(
        (weights.ravel() / len(theta), columns.ravel(), starts), (len(x), n * len(theta))
    )


@numba.njit
def _multiply_adds(values: np.ndarray, rounds: int) -> None:
    k = load(values, 0)
    a, b, c, d, e = (
        load(values, 1),
        load(values, 2),
        load(values, 3),
        load(values, 4),
        load(values, 5),
    )
    f, g, h, i, j = (
        load(values, 6),
        load(values, 7),
        load(values, 8),
        load(values, 9),
        load(values, 10),
    )
    for _ in range(rounds):
        a, b, c = multiply_add(a, k, k), multiply_add(b, k, k), multiply_add(c, k, k)
        d, e, f = multiply_add(d, k, k), multiply_add(e, k, k), multiply_add(f, k, k)
        g, h = multiply_add(g, k, k), multiply_add(h, k, k)
        i, j = multiply_add(i, k, k), multiply_add(j, k, k)
    store(values, 24, add(add(add(add(a, b), add(c, d)), add(add(e, f), add(g, h))), add(i, j)))


@cache
def _own_pair() -> Callable[[], object]:
    return our_pair(128, 128, 1)


def _pairs_in_a_process(count: int) -> None:
    work = _own_pair()
    for _ in range(count):
        work()


def projectors(_: Namespace) -> None:
    row(
        "grid", "by", "ours (s)", "a pair (s)", "times faster", "CSR (s)", "times faster", "of peak"
    )
    for n, slices in ((128, 128), (512, 1)):
        matrix = folded_matrix(n, 360)
        transposed, rays = matrix.T.tocsr(), np.ones((matrix.shape[1], slices), "f").squeeze()
        times = timings([
            our_pair(n, slices, 1),
            astra_slice(n),
            lambda m=matrix, t=transposed, r=rays: t @ (m @ r),
            lambda: _multiply_adds(np.full(32, 0.5, "f"), 10**7),
        ], rounds=25)  # fmt: skip
        for by in (np.min, np.median):
            ours, astra, csr, peak = by(times, axis=0) * [1, slices, 1, 1]
            share = 2 * matrix.nnz * slices / ours / (10**8 * LANES / peak)
            figures = ours, astra, astra / ours, csr, csr / ours, f"{share:.0%}"
            row(f"{slices} x {n} x {n}", by.__name__, *figures)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        one, two = our_pair(128, 128, 1), our_pair(128, 128, 2)
        pool.map(_pairs_in_a_process, [20, 20])
        times = timings([
            lambda: [one() for _ in range(4)],
            lambda: [two() for _ in range(4)],
            lambda: pool.map(_pairs_in_a_process, [2, 2]),
        ], rounds=25)  # fmt: skip
    # One core is quiet far more often than both are, so least times would not compare.
    threads, processes = np.median(times[:, :1] / times[:, 1:], axis=0)
    row("two threads against one", threads, "two processes against one", processes)


def optics(options: Namespace) -> None:
    """Ten iterations on four slices of the same grid."""
    part = twisted_tower(128)[40:44]
    real = {"attenuation": 0.027, "vial_diameter": 12.7, "resin_index": 1.51, "columns": 128}
    with ExitStack() as cleanup:
        works = [
            _ten_iterations(part, settings, options.folder, cleanup) for settings in ({}, real)
        ]
        ideal, bent = side_by_side(works, rounds=15)
    row("an iteration with attenuation and refraction, over an ideal one", bent / ideal)


def _ten_iterations(
    part: np.ndarray, settings: dict[str, float], folder: Path, cleanup: ExitStack
) -> Callable[[], None]:
    job = make_job(part, {"voxel_size": 0.1, "threads": 1, "backend": "cpu", **settings})
    run = new_run(job, folder, Communicator(), Watcher(), cleanup)
    run.begin()
    engine = run.solver.engine
    engine.advance()
    engine.advance()
    epoch = engine._epoch
    return lambda: epoch.run(10, 10)
