"""Whole solves, in pairs."""

import subprocess
from argparse import Namespace

import numpy as np

import sipo_astra as sipo
from sipo_astra.arrays.grid import centres
from sipo_astra.geometry.demo import foam, twisted_tower

from .common import (
    SIPO,
    TARGETS,
    astra_slice,
    mesh_of,
    part_at,
    row,
    saved,
    seconds,
    side_by_side,
    solve,
    warm_up,
)


def _in_pairs(options: Namespace, jobs: dict[str, list[object]]) -> None:
    warm_up(options)
    row("job", "grid", "status", "gap", "iterations", "solving (s)", "whole (s)", "pairs")
    for name, words in jobs.items():
        done = solve(options, *words, "--backend", "cpu")
        slices, n, _ = done["shape"]
        # A solve feels the machine's average load, so the pair is an average too.
        one = astra_slice(n)
        pair = slices * float(np.mean([seconds(one) for _ in range(max(3, 4000 // n))]))
        figures = (done[key] for key in ("status", "gap", "iterations", "seconds", "wall"))
        row(name, f"{slices} x {n} x {n}", *figures, done["wall"] / pair)


def _part(options: Namespace) -> object:
    return options.part or saved(options, "part", twisted_tower(128))


def headline(options: Namespace) -> None:
    blurred = "--band", 10, "--psf-sigma", 1, "--peak-cap", "none"
    _in_pairs(options, {
        "the part": [_part(options)],
        "foam": [saved(options, "foam", foam(128))],
        "letters": [TARGETS / "letters-512.npz", "--band", 10, "--peak-cap", "none"],
        "the part, blurred": [_part(options), *blurred],
        "the tower, blurred": [saved(options, "tower", twisted_tower(128)), *blurred],
        "the mesh at 256": part_at(options, 256),
    })  # fmt: skip
    row(
        "sipo --help (s)",
        *side_by_side([lambda: subprocess.run([*SIPO, "--help"], capture_output=True)]),
    )


def kinds(options: Namespace) -> None:
    z, y, x = np.meshgrid(*[centres(128) / 64] * 3, indexing="ij")
    radius, waves = np.sqrt(x * x + y * y + z * z), [12 * x, 12 * y, 12 * z]
    gyroid = sum(np.sin(a) * np.cos(b) for a, b in zip(waves, waves[1:] + waves[:1], strict=True))
    parts = {
        "thin walls": (np.abs(radius - 0.8) < 0.012) | (np.abs(radius - 0.5) < 0.012),
        "lattice": (np.abs(gyroid) < 0.4) & (np.hypot(x, y) < 0.85),
        "another foam": foam(128, seed=1),
        "solid": np.abs(x) + np.abs(1.3 * y) + np.abs(z - x / 3) < 0.85,
        "grey": (radius < 0.7) * np.where(x + z > 0, 0.5, 0.6 + 0.1 * (y > 0)),
    }
    _in_pairs(options, {name: [saved(options, name, part)] for name, part in parts.items()})


def sweep(options: Namespace) -> None:
    part, rows = twisted_tower(64), []
    sipo.solve(part, max_iterations=30)
    warm = seconds(lambda: rows.extend(sipo.sweep(part, points=10)))
    cold = [sipo.solve(part, tolerance=point["tolerance"]) for point in rows]
    optimal = sum(point["status"] == "optimal" for point in rows)
    row(
        "points solved",
        optimal,
        "the sweep (s)",
        warm,
        "over ten cold solves' iterating",
        warm / sum(r.seconds for r in cold),
    )
    row(
        "iterations",
        sum(point["iterations"] for point in rows),
        "cold",
        sum(r.iterations for r in cold),
    )


def gpu(options: Namespace) -> None:
    try:
        sipo.solve(twisted_tower(16), backend="cuda", max_iterations=10)
    except sipo.InputError as error:
        row("skipped", error)
        return
    warm_up(options)
    row("grid", "cpu (s)", "gap", "cuda (s)", "gap", "times faster")
    for n in (128, 256):
        cpu, cuda = (
            solve(options, *part_at(options, n), "--backend", name) for name in ("cpu", "cuda")
        )
        row(n, cpu["wall"], cpu["gap"], cuda["wall"], cuda["gap"], cpu["wall"] / cuda["wall"])


def vial(options: Namespace) -> None:
    """From a mesh to OpenCAL's video, and what patterns for the ideal model do in that vial."""
    mesh = mesh_of(options)
    printers = sipo.solve(mesh, printer="opencal", fit=True)
    row(
        "with the vial's optics",
        printers.summary["shape"],
        printers.status,
        printers.gap,
        printers.seconds,
        printers.metrics["psr_f_vial"],
    )
    for kind in ("png", "mp4"):
        done = sipo.export(printers, options.folder / kind, format=kind)
        row(kind, done.separation_after, "lost", 1 - done.separation_after / done.separation_before)
    ideal = sipo.solve(printers.target, voxel_size=printers.voxel_size)
    there = sipo.evaluate(ideal, printer="opencal")["metrics"]
    row(
        "ideal patterns",
        ideal.metrics["psr_f_vial"],
        "in the vial",
        there["psr_f_vial"],
        "IoU",
        there["iou"],
    )
