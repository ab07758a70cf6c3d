"""The projector pair against ASTRA, a sparse matrix and the CPU's own peak."""

import multiprocessing
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numba
import numpy as np
from scipy import sparse

from sipo_astra.arrays.grid import centres, vial_mask
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.device.cpu.lanes import LANES, add, load, multiply_add, store
from sipo_astra.geometry.demo import twisted_tower
from sipo_astra.job.loading import make_job
from sipo_astra.operators.optics import Optics
from sipo_astra.operators.points.base import Crop
from sipo_astra.operators.points.choice import make_fields, spacing_for
from sipo_astra.operators.printers import Printers
from sipo_astra.operators.voxels.operator import Operator
from sipo_astra.operators.voxels.views import views_of
from sipo_astra.physics.light.beams import Beams
from sipo_astra.run.evaluate import model_of_job
from sipo_astra.run.jobs import new_run
from sipo_astra.run.solving import RunContext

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
    printers = {"attenuation": 0.027, "vial_diameter": 12.7, "resin_index": 1.51, "columns": 128}
    with ExitStack() as cleanup:
        works = [
            _ten_iterations(part, settings, options.folder, cleanup) for settings in ({}, printers)
        ]
        ideal, bent = side_by_side(works, rounds=15)
    row("an iteration with attenuation and refraction, over an ideal one", bent / ideal)


def lenses(options: Namespace) -> None:
    """Iterations on the same grid of 64 x 96 x 96, with refraction and attenuation."""
    part = np.pad(twisted_tower(96)[28:68], [(12, 12), (0, 0), (0, 0)])
    bent = {"voxel_size": 0.08, "vial_diameter": 7.6, "attenuation": 0.03, "angles": 240}
    bent |= {"resin_index": 1.51, "bath_index": 1.33, "report": False}
    blurred = {"diffusion": 1.5e-4, "print_seconds": 40}
    row("formulation", "throw, aperture", "an iteration (s)", "over no lens")
    for name, job in {
        "solve": {},
        "slice": {"formulation": "surface"},
        "slice, with diffusion": {"formulation": "surface"} | blurred,
    }.items():
        kinds = [(None, 0), (150, 3), (30, 0.5)]
        with ExitStack() as cleanup:
            works = [
                _an_iteration(
                    part, bent | job | {"throw_distance": d, "aperture": a}, options.folder, cleanup
                )
                for d, a in kinds
            ]
            times = np.array([[work() for work in works] for _ in range(2)]).min(axis=0)
        for kind, took in zip(kinds, times, strict=True):
            row(name, kind, took, took / times[0])


def _an_iteration(
    part: np.ndarray, settings: dict[str, object], folder: Path, cleanup: ExitStack
) -> Callable[[], float]:
    """The seconds for as many slices as the part has, over the solve's next ten steps."""
    run = new_run(make_job(part, settings), RunContext(folder), cleanup)
    run.begin()

    def work() -> float:
        before, started = run.solver.work, time.perf_counter()
        while run.solver.work < before + 10 * len(part):
            run.solver.advance(None)
        return (time.perf_counter() - started) * len(part) / (run.solver.work - before)

    return work


def rings(_: Namespace) -> None:
    """A pair on 32 slices of OpenCAL's vial: the rings' on every scenario, and the taps' on one."""
    part, backend = np.ones((32, 9, 9), bool), CpuBackend(1)
    row("the rings' job", "taps (ms a slice)", "rings", "faster")
    for name, more in {
        "one printer": {"lens_blur": 0.04, "axis_error": 0},
        "every scenario": {},
        "and with diffusion": {"diffusion": 1.5e-4, "print_seconds": 40},
    }.items():
        settings = {"printer": "opencal", "formulation": "surface"} | more
        printers = model_of_job(
            make_job(np.pad(part, [(0, 0), (121,) * 2, (121,) * 2]), settings)
        ).printers
        taps, ringed = side_by_side(
            [_tap_pair(backend, printers), _ring_pair(backend, printers)], rounds=5
        )
        row(name, 1e3 * taps / printers.slices, 1e3 * ringed / printers.slices, taps / ringed)


def _tap_pair(backend: CpuBackend, printers: Printers) -> Callable[[], object]:
    beams = printers.optics.beams
    projector = backend.projector(views_of(beams), printers.slices, None)
    patterns = np.ones((printers.slices, len(beams.views), beams.columns), "f")
    dose, rays = np.zeros((printers.slices, beams.n, beams.n), "f"), 0 * patterns
    return lambda: (projector.backproject(patterns, dose), projector.project(dose, rays))


def _ring_pair(backend: CpuBackend, printers: Printers) -> Callable[[], object]:
    """To the samples on the rings, and back."""
    (field,) = make_fields(printers, spacing_for(printers))
    operator, values = (
        field.between((-printers.slices / 2, printers.slices / 2), backend, np.float32),
        {},
    )
    heights = operator.heights
    patterns = np.ones((heights.mix.shape[2], *printers.pattern_shape[1:]), "f")
    layers = slice(0, len(heights.of_layers))
    patches = {k: Crop(slice(0, patch.inner), layers) for k, patch in enumerate(field.patches)}
    rays = patterns.copy()
    return lambda: (
        operator.forward(patterns, patches, values.__setitem__),
        operator.backward(patches, values.pop, rays),
    )


def _ten_iterations(
    part: np.ndarray, settings: dict[str, float], folder: Path, cleanup: ExitStack
) -> Callable[[], None]:
    job = make_job(part, {"voxel_size": 0.1, "threads": 1, "backend": "cpu", **settings})
    run = new_run(job, RunContext(folder), cleanup)
    run.begin()
    engine = run.solver.engine
    engine.advance()
    engine.advance()
    epoch = engine._epoch
    return lambda: epoch.run(10, 10)
