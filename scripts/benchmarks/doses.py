"""Parts whose regions want different doses, by our own simulation."""

from argparse import Namespace
from typing import Any

import numpy as np

import sipo_astra as sipo

from .common import row
from .peers import ARENA


def _cylinder(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.maximum(np.hypot(x, y) - 2.5, np.abs(z) - 1.5)


def _bar(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(np.abs(x) - 2.2, np.abs(y) - 1.2), np.abs(z) - 0.6)


_PARTS: dict[str, tuple[Any, Any]] = {
    "a cylinder, 0.4 beside 0.8": (_cylinder, lambda x, y, z: np.where(x > 0, 0.4, 0.8)),
    "a cylinder, 0.4 on top of 0.8": (_cylinder, lambda x, y, z: np.where(z > 0, 0.4, 0.8)),
    "a bar, 0.4, 0.6 and 0.8": (_bar, lambda x, y, z: 0.4 + 0.2 * np.digitize(x, [-0.73, 0.73])),
}


def doses(_: Namespace) -> None:
    row("part", "status", "simulated window", "bound", "of each core, within tolerance")
    bounds = (-2.6, -2.6, -1.6), (2.6, 2.6, 1.6)
    for name, (shape, response) in _PARTS.items():
        result = sipo.slice(shape, response=response, bounds=bounds, **ARENA)
        within = min(own["within_tolerance"] for own in result.simulated["regions"])
        row(name, result.status, result.simulated["window"], result.window_bound, within)
