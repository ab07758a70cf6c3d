"""A finished solve, read from its file only as far as it is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from ..arrays import Array
from ..errors import InputError
from ..job.resin import resin_of
from ..job.settings import Job
from ..migrations import OTHER_PHYSICS, had_other_physics
from ..printing.verdict import Verdict
from ..setup import toolboxes
from ..setup.inputs import Inputs
from .hdf import get_inputs, get_job, get_json, opening


class AstraView(NamedTuple):
    vol_geom: dict[str, Any]
    proj_geom: dict[str, Any]
    projections: Array  # (row, angle, column), or (angle, column) in 2D


class TigreView(NamedTuple):
    geometry: Any
    angles: Array
    projections: Array  # (angle, v, u)


class Result:
    """Patterns with their proof. Get one from `slice`, `solve`, `resume` or `load`."""

    def __init__(self, path: Path, temporary: object = None) -> None:
        self.path = path.absolute()
        self._temporary = temporary  # a folder that lives as long as this does
        with opening(self.path, "result") as file:
            self._id = file.attrs["state_id"]
            self.summary: dict[str, Any] = get_json(file, "summary")
            self._job: Job = get_job(file)
            self._is_outdated = had_other_physics(file)
        self.status: str = self.summary["status"]
        self.objective: float | None = self.summary["objective"]
        self.lower_bound: float | None = self.summary["lower_bound"]
        self.gap: float | None = self.summary["gap"]
        self.window: float | None = self.summary.get("window")
        self.window_bound: float | None = self.summary.get("window_bound")
        self.simulated: dict[str, Any] | None = self.summary.get("simulated")
        self.iterations: int = self.summary["iterations"]
        self.seconds: float = self.summary["seconds"]
        self.backend: str = self.summary["backend"]
        self.metrics: dict[str, float | None] = self.summary["metrics"]
        self.kkt: dict[str, float | None] = self.summary["kkt"]
        self.warnings: list[str] = [OTHER_PHYSICS] * self._is_outdated + self.summary["warnings"]
        self.verdict = Verdict.of(self.summary)
        self.exposure: dict[str, Any] | None = self.summary.get("exposure")
        self.voxel_size: float | None = self.summary["voxel_size"]

    def __repr__(self) -> str:
        if self.window is not None:
            return f"Result({self.status}, window={self.window:.4f}, gap={self.gap})"
        return f"Result({self.status}, objective={self.objective}, gap={self.gap})"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        from ..printing import stills, words

        simulated, flat = self.summary.get("simulated"), self.summary["shape"][0] == 1
        threshold = simulated["threshold"] if simulated else self.metrics["gel_dose_min"] or 1.0
        step = max(1, max(self.summary["shape"]) // 200)
        dose = self.read("dose", (slice(None, None, step),) * 3) / threshold
        pictures = "".join(
            f'<img alt="The print, {name}" width="220" '
            f'src="{stills.address(stills.still(dose, None, axis))}"> '
            for name, axis in stills.VIEWS.items()
            if not (flat and axis)
        )
        verdict, quality = self.verdict.headline, words.quality(self.summary)
        return f"<p><b>{escape(verdict)}</b> {escape(quality)}</p><p>{pictures}</p>"

    def read(self, name: str, index: Any = ()) -> Array:
        """Part of an array, such as `read("dose", 40)` for one slice, without loading the rest."""
        with self._open() as file:
            if name not in file:
                raise InputError(f"{self.path}: has no array '{name}'")
            return file[name][index]

    @cached_property
    def projections(self) -> Array:
        """The patterns g, (angle, z, u), in units of dose."""
        return self.read("projections")

    @cached_property
    def angles_deg(self) -> Array:
        return self.read("angles_deg")

    @cached_property
    def dose(self) -> Array:
        """f, (z, y, x)."""
        return self.read("dose")

    @property
    def response(self) -> Array:
        """m, (z, y, x)."""
        return resin_of(self._job).response(self.dose)

    @cached_property
    def target(self) -> Array:
        """The response wanted, (z, y, x), on the grid as it was padded."""
        return self.read("target")

    @cached_property
    def multipliers(self) -> Array:
        """Those that prove the bound, (z, y, x). They are largest where the print is limited."""
        return self.read("multipliers")

    def to_astra(self) -> AstraView:
        volume, views = toolboxes.to_astra(
            self._inputs.optics, self.summary["shape"][0], self.voxel_size or 1.0
        )
        patterns = self.projections.transpose(1, 0, 2).copy()
        return AstraView(volume, views, patterns if "DetectorRowCount" in views else patterns[0])

    def to_tigre(self) -> TigreView:
        optics, patterns = self._inputs.optics, self.projections
        if optics.beams.lens and not optics.beams.light_reversed:  # in TIGRE it always is
            optics, patterns = (
                replace(optics, beams=optics.beams.mirrored()),
                patterns[..., ::-1].copy(),
            )
        geometry = toolboxes.to_tigre(optics, self.summary["shape"][0], self.voxel_size or 1.0)
        return TigreView(*geometry, patterns)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with opening(self.path, "result") as file:
            if file.attrs["state_id"] != self._id:
                raise InputError(f"{self.path}: a later solve has replaced it; load it again")
            yield file

    @cached_property
    def _inputs(self) -> Inputs:
        with self._open() as file:
            return get_inputs(file)
