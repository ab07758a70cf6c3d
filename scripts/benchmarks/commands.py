"""Whole commands at the sizes that labs print, in pairs, at 1, 8 and 64 times the voxels."""

from argparse import Namespace
from typing import Any

import numpy as np

from .common import TARGETS, in_pairs, mesh_of, row, solve
from .prints import real_job

LAMP = "--intensity", 10, "--resin-dose", 100


def _timed(name: str, done: dict[str, Any]) -> None:
    simulated = done["simulated"]
    quality = done["status"], done.get("window"), simulated["window"], simulated["wrong"]
    row(name, done["shape"], *quality, done["wall"], in_pairs(done), done["peak"] >> 20)


def the_real_job(options: Namespace) -> None:
    """The README's command, to its video and its report; and the same with larger voxels."""
    row("job", "grid", "status", "window", "simulated", "wrong", "seconds", "pairs", "MiB")
    job = mesh_of(options), "--printer", "opencal", "--fit", "--diffusion", 0.00015
    for size in (4 * options.pixel, options.pixel):
        done = solve(options, *job, *LAMP, "--voxel-size", size, verb="slice", report=True)
        _timed(f"{size:g} mm", done)


def whole_commands(options: Namespace) -> None:
    row("job", "grid", "status", "window", "simulated", "wrong", "seconds", "pairs", "MiB")
    letters = TARGETS / "letters-512.npz", "--band", 10, "--peak-cap", "none"
    _timed("solve, letters", solve(options, *letters))
    for pixel in options.pixel * np.array([4, 2, 1]):
        for name, oxygen in (("oxygen", True), ("no oxygen", False)):
            done = solve(options, *real_job(options, pixel, oxygen), verb="slice")
            _timed(f"OpenCAL, {pixel:g} mm, {name}", done)
