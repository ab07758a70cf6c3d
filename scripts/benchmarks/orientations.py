"""What `--orient` gains, and what its search costs beside the final slice."""

import time
from argparse import Namespace
from pathlib import Path

import sipo_astra as sipo

from .common import row

_JOB = {"voxel_size": 0.1, "vial_diameter": 5, "attenuation": 0.03, "angles": 120}


def _sliced(mesh: Path, orient: bool) -> tuple[float, float, float]:
    """The simulated window, and the seconds until the slice's first epoch and until its end."""
    started, epochs = time.perf_counter(), list[float]()
    result = sipo.slice(
        mesh, orient=orient, progress=lambda _: epochs.append(time.perf_counter()), **_JOB
    )
    return result.simulated["window"], epochs[0] - started, time.perf_counter() - started


def orientations(options: Namespace) -> None:
    row("part", "window as given", "turned", "the search (s)", "over the final slice")
    for mesh in options.parts:
        (given, conditions, _), (turned, waited, whole) = (
            _sliced(mesh, own) for own in (False, True)
        )
        search = waited - conditions
        row(mesh.stem, given, turned, search, search / (whole - search))
