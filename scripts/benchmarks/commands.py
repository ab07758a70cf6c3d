"""Whole commands at the sizes that labs print, in pairs, at 1, 8 and 64 times the voxels."""

from argparse import Namespace
from typing import Any

import numpy as np

from .common import TARGETS, in_pairs, row, solve
from .prints import real_job


def _timed(name: str, done: dict[str, Any]) -> None:
    simulated = done["simulated"]
    quality = done["status"], done.get("window"), simulated["window"], simulated["wrong"]
    row(name, done["shape"], *quality, done["wall"], in_pairs(done), done["peak"] >> 20)


def whole_commands(options: Namespace) -> None:
    row("job", "grid", "status", "window", "simulated", "wrong", "seconds", "pairs", "MiB")
    letters = TARGETS / "letters-512.npz", "--band", 10, "--peak-cap", "none"
    _timed("solve, letters", solve(options, *letters))
    for pixel in options.pixel * np.array([4, 2, 1]):
        for name, oxygen in (("oxygen", True), ("no oxygen", False)):
            done = solve(options, *real_job(options, pixel, oxygen), verb="slice")
            _timed(f"OpenCAL, {pixel:g} mm, {name}", done)
