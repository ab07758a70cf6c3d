"""Other ways to solve the same linear program: letters, band 3, no cap, 180 angles."""

import json
import subprocess
import sys
import time
from argparse import Namespace

import numpy as np
from scipy import ndimage, optimize, sparse

import sipo_astra as sipo
from sipo_astra.arrays.grid import vial_mask
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.operators.optics import Optics
from sipo_astra.operators.voxels.operator import Operator
from sipo_astra.physics.light.beams import Beams

from .common import TARGETS, row, seconds
from .kernels import folded_matrix

JOB = {"angles": 180, "band": 3, "peak_cap": None, "backend": "cpu"}


def letters(n: int) -> np.ndarray:
    large = np.load(TARGETS / "letters-512.npz")["target"]
    return ndimage.zoom(ndimage.uniform_filter(large * 1.0, 512 // n), n / 512, order=1) > 0.35


def _band(gel: np.ndarray) -> np.ndarray:
    return ~gel & (ndimage.distance_transform_edt(~gel) <= JOB["band"]) & vial_mask(len(gel))


def methods(options: Namespace) -> None:
    gel = letters(128)
    ours = [sipo.solve(gel, **JOB) for _ in range(2)][1]
    row("method", "iterations", "seconds", "gap")
    row("ours", ours.iterations, ours.seconds, ours.gap)
    row("textbook PDHG on our kernels, against our bound", *_textbook(gel, ours.lower_bound))
    if options.yardstick:
        row("the yardstick, less its start-up", *_yardstick(options, gel))


def _textbook(gel: np.ndarray, bound: float, most: int = 50_000) -> tuple[int, float, float]:
    """Constant scalar steps, with u and v as iterates. It is given our bound for nothing."""
    operator = Operator(CpuBackend(), Optics(Beams.even(len(gel), JOB["angles"])), np.arange(1))
    masks = np.array([_band(gel), gel, gel], "f")[:, None]
    lit, level_scale = operator.transposed(masks[1]) > 0, 1 / np.sqrt(masks.sum())
    y, levels, duals = lit.astype("f"), np.ones(2) / level_scale, np.zeros_like(masks)
    probe = y
    for _ in range(20):
        probe = lit * operator.transposed(
            masks.sum(axis=0) * operator.dose(probe / np.linalg.norm(probe))
        )
    norm = np.sqrt(np.linalg.norm(probe) + 1)
    weight = np.linalg.norm(y) / level_scale  # the usual balance: the primal's size over the dual's
    tau, sigma, best, started = (
        np.float32(weight / norm),
        np.float32(1 / weight / norm),
        np.inf,
        time.perf_counter(),
    )
    for done in range(1, most + 1):
        new_y = np.maximum(y - tau * operator.transposed(duals[0] + duals[1] - duals[2]), 0) * lit
        new_levels = levels - tau * level_scale * (1 - duals[:2].sum(axis=(1, 2, 3)))
        dose, (u, v) = (
            operator.dose(2 * new_y - y),
            ((2 * new_levels - levels) * level_scale).tolist(),
        )
        duals = np.maximum(duals + sigma * np.stack([dose - u, dose - v, 1 - dose]), 0) * masks
        y, levels = new_y, new_levels
        if done % 50 == 0:
            dose = operator.dose(y)[0]
            best = min(
                best, (dose[masks[0, 0] > 0].max() + dose[gel].max()) / max(dose[gel].min(), 1e-9)
            )
            if bound / best >= 0.99:
                break
    return done, time.perf_counter() - started, float(1 - bound / best)


def _yardstick(options: Namespace, gel: np.ndarray) -> tuple[int, float, float]:
    target, out = options.folder / "target.npz", options.folder / "yardstick.h5"
    np.savez(target, target=gel)

    def run(iterations: int) -> float:
        words = [
            options.yardstick,
            target,
            "-o",
            out,
            "--band",
            3,
            "--angles",
            180,
            "--iterations",
            iterations,
        ]
        return seconds(
            lambda: subprocess.run(
                [sys.executable, *map(str, words)], check=True, capture_output=True
            )
        )

    start_up = run(1)
    for iterations in (1000, 1500, 2000, 3000, 4500, 7000):
        took = run(iterations) - start_up
        words = [sys.executable, options.yardstick.parents[1] / "score.py", out, "--band", "3"]
        if (gap := json.loads(subprocess.check_output(words))["gap"]) <= 0.01:
            break
    return iterations, took, gap


def highs(_: Namespace) -> None:
    row("grid", "gel voxels", "HiGHS, exact (s)", "ours to 1% (s)", "ours to 0.2% (s)")
    sipo.solve(letters(16), **JOB)
    for n in (12, 16, 24, 32, 48, 64):
        gel, matrix = letters(n), folded_matrix(n, JOB["angles"]).astype(float)
        inside, band = matrix[gel[vial_mask(n)]], matrix[_band(gel)[vial_mask(n)]]
        lit = inside.sum(axis=0) > 1e-7
        counts = [band.shape[0], inside.shape[0], inside.shape[0]]
        levels = sparse.csr_array(np.repeat([[-1, 0], [0, -1], [0, 0]], counts, axis=0))
        rows = sparse.hstack([sparse.vstack([band, inside, -inside])[:, lit], levels])
        program = np.r_[np.zeros(lit.sum()), 1, 1], rows, np.repeat([0, 0, -1], counts)
        theirs = min(
            seconds(
                lambda p=program, m=m: optimize.linprog(*p, method=m, options={"time_limit": 30})
            )
            for m in ("highs-ds", "highs-ipm")
        )
        ours = (
            seconds(lambda g=gel, gap=gap: sipo.solve(g, gap=gap, **JOB)) for gap in (0.01, 0.002)
        )
        row(n, int(gel.sum()), theirs, *ours)
