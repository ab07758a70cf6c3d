"""What a scan or a stack holds: its values, where they lie, and what its labels are called."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError

MOST_CHANNELS = 7  # a microscope has no more, so more are slices under another name
_SHEAR = 0.002


@dataclass(frozen=True, eq=False)
class Spacing:
    steps: tuple[float, ...]  # along z, y and x
    in_mm: bool = True  # otherwise only their ratios are known
    directions: Array | None = None  # of a sheared grid: a (z, y, x) column for each of its axes
    middle: tuple[float, ...] = (0.0, 0.0, 0.0)  # and its place in the scanner's frame


@dataclass(frozen=True)
class Segment:
    number: int
    name: str
    label: float
    layer: int = 0  # segments that overlap lie in different ones


@dataclass(frozen=True, eq=False)
class Scan:
    values: Array  # (z, y, x), right-handed; with segments, (layer, z, y, x)
    spacing: Spacing | None = None
    segments: tuple[Segment, ...] = ()


def upright(values: Array, axes: Array, first: Array) -> tuple[Array, Spacing]:
    """Its last three axes become the nearest to z, y and x. `axes` has their (x, y, z) steps,
    from the `first` voxel.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    middle = first + (np.array(values.shape[-3:]) - 1) / 2 @ axes
    steps = np.linalg.norm(axes, axis=1)
    directions = (axes / steps[:, None]).T[::-1]
    order = linear_sum_assignment(np.abs(directions), maximize=True)[1]
    signs = np.sign(directions[range(3), order]).astype(int)
    values = np.moveaxis(values, order - 3, (-3, -2, -1))
    values = values[..., :: signs[0], :: signs[1], :: signs[2]]
    directions = directions[:, order] * signs
    sheared = np.abs(directions.T @ directions - np.eye(3)).max() > _SHEAR
    return values, Spacing(
        tuple(steps[order].tolist()), True, directions if sheared else None, tuple(middle[::-1])
    )


def chosen_channel(name: object, count: int, channel: int | None) -> int:
    """Its index. Users count from 1."""
    if channel is None and count > 1:
        raise InputError(
            f"{name}: has {count} channels; choose one with --channel 1 to {count}. If they are "
            "slices, save them as slices"
        )
    if channel and channel > count:
        raise InputError(f"channel: {name} has {count}, so there is no {channel}")
    return (channel or 1) - 1


def scan_library(name: str, path: Path, kind: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f'{path}: {kind} needs an extra; in the checkout, run pip install ".[scans]"'
        ) from None
