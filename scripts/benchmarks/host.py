"""The seconds of the real job that would stay on the host with a GPU. It needs no GPU."""

import threading
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import sipo_astra as sipo
from sipo_astra.geometry import mesh_shape, solid
from sipo_astra.geometry.occupancy import Occupancy
from sipo_astra.operators.points.lattice import Lattice
from sipo_astra.operators.points.operator import PointOperator
from sipo_astra.operators.points.rings import field
from sipo_astra.printing import simulated, simulation
from sipo_astra.printing.curing import Chemistry
from sipo_astra.printing.frame_order import FrameOrder
from sipo_astra.printing.tally import Tally
from sipo_astra.run import surface_method
from sipo_astra.run.solving import Run
from sipo_astra.surface import far_limits
from sipo_astra.surface.epoch import SlabEpoch
from sipo_astra.surface.slab import Slab, SurfaceProblem

from .common import mesh_of, row

_DEVICE, _CHECKS = "the device's calls", {"the audit in float64", "the spot check"}
_STAGES = {
    _DEVICE: [
        *((SlabEpoch, name) for name in ("__init__", "run", "multipliers")),
        *((Slab, name) for name in ("doses", "doses_at", "note_extremes")),
        *((PointOperator, name) for name in ("dose", "transposed", "on_columns")),
        *((FrameOrder, name) for name in ("of", "safe_turns")),
        (surface_method.SurfaceMethod, "_points"),
        (surface_method, "by_slice"),
        (SurfaceProblem, "with_points"),
        (far_limits, "_filled_lattice"),
        (field, "make_bands"),
        (simulation, "_cells"),
        (Tally, "add"),
        (Chemistry, "_cured"),
        (Lattice, "on"),
    ],
    "the mesh's tree, and the rays of the tables": [(surface_method.SurfaceMethod, "__init__")],
    "between the steps": [(Run, "iterate")],
    "the simulations' frames and rays": [
        (Chemistry, "light_between"),
        (simulation, "simulate_curing"),
    ],
    "the audit in float64": [(surface_method, "audit_surface")],
    "the spot check": [(simulated, "spot_check")],
    "the plan, the verdict and the result": [(Run, "finish")],
}
# With the place of the points among their arguments. A GPU takes only the larger calls.
_MESH_QUERIES = [(mesh_shape, "offsets", 1), (Occupancy, "contains", 1), (solid, "_contains", 0)]
_MESH_QUERIES += [(mesh_shape, "signed", 0)]


class _Clock:
    """Time goes to the innermost stage, but a check keeps all of its own."""

    def __init__(self) -> None:
        self.spent: Counter[str] = Counter()
        self._stages, self._since = ["reading, the video and the report"], time.perf_counter()

    def note(self) -> None:
        now = time.perf_counter()
        stage = next(filter(_CHECKS.__contains__, self._stages), self._stages[-1])
        self.spent[stage] += now - self._since
        self._since = now

    def timed(self, stage: str, work: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if threading.current_thread() is not threading.main_thread():
                return work(*arguments, **options)
            self.note()
            self._stages.append(stage)
            try:
                return work(*arguments, **options)
            finally:
                self.note()
                self._stages.pop()

        return call


def _if_large(clock: _Clock, work: Callable[..., Any], place: int) -> Callable[..., Any]:
    timed, least = clock.timed(_DEVICE, work), mesh_shape.WORTH_A_LAUNCH
    return lambda *given: (timed if len(given[place]) >= least else work)(*given)


def host_seconds(options: Namespace) -> None:
    """The CPU backend stands in for the card, so transfers and launches are not counted."""
    mesh, clock = mesh_of(options), _Clock()
    job = {"printer": "opencal", "fit": True, "diffusion": 0.00015, "voxel_size": options.pixel}
    with ExitStack() as patches:
        for stage, places in _STAGES.items():
            for owner, name in places:
                timed = clock.timed(stage, getattr(owner, name))
                patches.enter_context(patch.object(owner, name, timed))
        for owner, name, place in _MESH_QUERIES:
            timed = _if_large(clock, getattr(owner, name), place)
            patches.enter_context(patch.object(owner, name, timed))
        sipo.slice(mesh, options.folder / "out", intensity=10, resin_dose=100, backend="cpu", **job)
    clock.note()
    total = clock.spent.total()
    row("stage", "seconds", "share")
    for stage, spent in [*clock.spent.most_common(), ("the host", total - clock.spent[_DEVICE])]:
        row(stage, spent, spent / total)
