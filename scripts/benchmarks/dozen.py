"""A dozen small, unlike slices. A tuned number of the surface solver must pay for itself here."""

import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

import sipo_astra as sipo
from sipo_astra.geometry.demo import twisted_tower

from .common import TARGETS, row

_BOX = {"bounds": ((-1.5, -1.5, -0.7), (1.5, 1.5, 0.7))}
_USUAL = {"voxel_size": 0.1, "vial_diameter": 3.8, "angles": 90, "attenuation": 0.05}
_OXYGEN = {"diffusion": 1.5e-4, "print_seconds": 60}
_TRUE = {"axis_error": 0, "frame_turn": 0}
Distance = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def _gyroid(period: float, level: float) -> Distance:
    def distance(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        a, b, c = (2 * np.pi / period * own for own in (x, y, z))
        wave = np.sin(a) * np.cos(b) + np.sin(b) * np.cos(c) + np.sin(c) * np.cos(a)
        return np.maximum((wave - level) * period / 9, np.hypot(x, y) - 1.4)

    return distance


def _drilled(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    holes = np.minimum(np.hypot(x - 0.5, y) - 0.25, np.hypot(x + 0.4, z) - 0.18)
    return np.maximum(np.maximum(np.abs(x), np.abs(y)) - 1.05, -holes)


def _balls(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.minimum(
        np.hypot(np.hypot(x - 0.55, y), z) - 0.5, np.hypot(np.hypot(x + 0.6, y - 0.3), z) - 0.35
    )


def _cup(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.maximum(np.hypot(x, y) - 1.1, -np.maximum(np.hypot(x, y) - 0.93, -0.45 - z))


def _gear(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.hypot(x, y) - 1.1 - 0.15 * np.cos(7 * np.arctan2(y, x) + z)


def jobs() -> dict[str, tuple[Any, dict[str, Any]]]:
    letters = (
        ndimage.zoom(np.load(TARGETS / "letters-512.npz")["target"] * 1.0, 0.25, order=1) > 0.3
    )
    z, y, x = np.meshgrid(
        *(0.1 * (np.arange(n) - (n - 1) / 2) for n in (12, 38, 38)), indexing="ij"
    )
    cuvette = {"vial": "square", "vial_diameter": 2.8, "resin_index": 1.5, "bath_index": 1.33}
    return {
        "tower": (twisted_tower(28), {"voxel_size": 0.1, "angles": 72}),
        "foam": (_gyroid(1.3, 0.0), _USUAL | _BOX),
        "fine foam, oxygen": (_gyroid(1.3, -0.5), _USUAL | _BOX | _OXYGEN),
        "drilled block": (_drilled, _USUAL | _BOX),
        "drilled block, oxygen": (_drilled, _USUAL | _BOX | _OXYGEN),
        "balls, bare vial": (_balls, _USUAL | _BOX | {"resin_index": 1.5, "vial_wall": 0.4}),
        "cup": (_cup, _USUAL | _BOX),
        "gear, true axis": (_gear, _USUAL | _BOX | _TRUE | {"peak_cap": 8}),
        "gear on a rod": (_gear(x, y, z) < 0, _USUAL | {"insert": np.hypot(x - 0.1, y) < 0.4}),
        "block, cuvette": (_drilled, _USUAL | _BOX | cuvette),
        "balls, cells": (_balls, _USUAL | _BOX | _TRUE | {"scattering": 0.8, "anisotropy": 0.8}),
        "letters, flat": (letters, {"voxel_size": 0.1, "angles": 180}),
    }


def measure(name: str) -> tuple[str, float, float, int, float]:
    """On one thread: the status, the simulated window and wrong volume, iterations and seconds."""
    (target, settings), started = jobs()[name], time.process_time()
    result = sipo.slice(target, threads=1, backend="cpu", max_iterations=4000, **settings)
    figures = result.summary["simulated"]
    seconds = time.process_time() - started
    return result.status, figures["window"], figures["wrong"], result.iterations, seconds


def dozen(_: Namespace) -> None:
    row("job", "status", "window", "wrong", "iterations", "seconds")
    for name in jobs():
        row(name, *measure(name))
