"""The best way up for a part, ranked by bounds on the window."""

import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..arrays import Array, centres
from ..errors import InputError
from ..job.settings import Job, Part
from ..runtime.hardware import Hardware
from ..solver.surface.policies import FINISHING
from ..store.inputs import Inputs
from ..target.layout import enclosing_circle
from ..target.meshes import room_of
from .prepare import load_inputs
from .surface_method import SurfaceMethod

_COARSE_VOXELS, _FINEST = 16_000, 2.0  # in a trial's grid; and their least size, in the job's own
_COARSE_ITERATIONS, _FINE_ITERATIONS = 240, 400
_OFF_AXIS = (1, 0), (-1, 0), (0, 1)  # of the room that is left
_FILL = 0.9  # of the light's reach
# What is in the job's own voxels or pixels, and so means nothing on a coarse grid.
_FINE_ONLY = (
    "printer", "psf", "psf_sigma", "oxygen", "pixel_size", "columns", "rows", "column_offset",
    "row_offset", "lens_blur", "lens_blur_along", "axis_error", "surface_tolerance", "min_feature",
    "min_window", "flat_field", "protect_response", "insert_error", "transition", "dose_tolerance",
    "frame_turn",
)  # fmt: skip


@dataclass(frozen=True)
class Pose:
    rotate: tuple[float, ...]
    place: tuple[float, ...] = (0.0, 0.0)

    def __str__(self) -> str:
        place = " --place {:g} {:g}".format(*self.place) * any(self.place)
        return "--rotate {:g} {:g} {:g}".format(*self.rotate) + place


def oriented(given: Inputs, hardware: Hardware, folder: Path, say: Callable[[str], None]) -> Inputs:
    """Collective. The job that it gives has the chosen turn and place, and orients no more."""
    job, target = given.job, given.target
    if target.to_design is None:
        raise InputError("orient: is for one part; turn each of several in a job file")
    own, coarse = Pose(job.rotate), _Coarse(given)

    def bound_of(inputs: Inputs, most: int) -> float:
        return _bound(SurfaceMethod(inputs, hardware, folder, 0), most)

    def ranked(poses: list[Pose]) -> dict[Pose, float]:
        found = {}
        for pose in poses:
            with suppress(InputError):  # it does not fit that way
                found[pose] = bound_of(coarse.inputs(pose), _COARSE_ITERATIONS)
        return found

    say("Trying the part in many ways up, on a coarse grid.")
    bounds = ranked([own, *_turns(job.rotate)])
    best = max(bounds, key=bounds.__getitem__, default=own)
    bounds |= ranked(coarse.places(best))
    order = sorted(bounds, key=bounds.__getitem__, reverse=True)
    for pose in order:
        say(f"  at most {bounds[pose]:.2f}  {pose}{' (as given)' * (pose == own)}")
    # A coarse grid misses fine features, so the first that fits must also win on the job's own.
    scale = given.size / float(np.linalg.norm(target.to_design[:3, 0]))
    fixed = {
        "orient": False,
        "fit": False,
        "height": None,
        "scale": None if abs(scale - 1) < 1e-9 else scale,
    }
    fixed |= {"resolution": None, "voxel_size": given.size}
    kept, note = (
        replace(given, job=job.model_copy(update={"orient": False})),
        "no way up was found better than the one given.",
    )
    for pose in (pose for pose in order if bounds[pose] > bounds.get(own, 0) * (1 + job.gap)):
        with suppress(InputError):
            turned = load_inputs(job.model_copy(update=fixed | vars(pose)))
            before, after = (bound_of(inputs, _FINE_ITERATIONS) for inputs in (kept, turned))
            if after > before * (1 + job.gap):
                kept, note = (
                    turned,
                    f"{pose} takes the bound on its window from {before:.2f} to {after:.2f}.",
                )
            break
    notes = *kept.target.warnings, f"{job.target.name}: {note}"
    return replace(kept, target=replace(kept.target, warnings=notes))


def _bound(method: SurfaceMethod, most: int) -> float:
    """The first that its solve finds, or 0 if it finds none."""
    with closing(method.store):
        method.check()
        with closing(method.start(None)) as solver:
            while (
                solver.policies.phase != FINISHING and not solver.verdict and solver.advance(most)
            ):
                pass
            return solver.bound if solver.bound < np.inf else 0.0


def _turns(given: tuple[float, ...]) -> list[Pose]:
    """With each other face, edge and corner of a cube upwards. Upside down is the same print."""
    ups = [up for up in product((1, 0, -1), repeat=3) if up[::-1] > (0, 0, 0) and up != (0, 0, 1)]
    start = Rotation.from_euler("xyz", given, degrees=True)
    turns = [Rotation.align_vectors([0, 0, 1], up)[0] * start for up in ups]
    with warnings.catch_warnings(action="ignore"):  # of gimbal lock, where any angles will do
        return [
            Pose(tuple((own.as_euler("xyz", degrees=True).round(1) + 0).tolist())) for own in turns
        ]


class _Coarse:
    """The job's own voxels, resampled, so that no mesh is read again."""

    def __init__(self, given: Inputs) -> None:
        self._given, solid = given, given.target.values > 0
        cells = np.argwhere(solid & ~ndimage.binary_erosion(solid))
        self._rim = (cells - (np.array(solid.shape) - 1) / 2)[:, ::-1]
        self._step = max(_FINEST, (solid.size / _COARSE_VOXELS) ** (1 / 3))
        self._reach, self._tallest = np.array(room_of(given.job)) / given.size
        volumes = {"target": solid, "insert": given.target.insert}
        self._smooth = {
            name: ndimage.gaussian_filter(own.astype("f"), 0.2 * self._step, mode="nearest")
            for name, own in volumes.items()
            if own is not None
        }

    def _turned(self, pose: Pose) -> tuple[Array, Array, float, float]:
        """The turn from the job's own, and then the part's middle, radius and height."""
        turns = Rotation.from_euler("xyz", [pose.rotate, self._given.job.rotate], degrees=True)
        matrix = (turns[0] * turns[1].inv()).as_matrix()
        rim = self._rim @ matrix.T
        centre, radius = enclosing_circle(rim[:, :2])
        middle = np.array([*centre, (rim[:, 2].min() + rim[:, 2].max()) / 2])
        return matrix, middle, radius + 0.5, float(np.ptp(rim[:, 2])) + 1

    def places(self, pose: Pose) -> list[Pose]:
        radius = self._turned(pose)[2]
        room = min(_FILL * self._reach - radius, radius) * self._given.size
        ways = _OFF_AXIS if room > 2 * self._step * self._given.size else ()
        return [
            replace(pose, place=tuple(round(float(room * by), 2) for by in way)) for way in ways
        ]

    def inputs(self, pose: Pose) -> Inputs:
        given, step, (matrix, middle, radius, height) = self._given, self._step, self._turned(pose)
        place = np.array([*pose.place, 0]) / given.size
        if (radius := radius + np.hypot(*place[:2])) > self._reach or height > self._tallest:
            raise InputError("it does not fit")
        across, along = (centres(int(side / step) + 3) * step for side in (2 * radius, height))
        z, y, x = np.meshgrid(along, across, across, indexing="ij")
        points = (np.stack([x, y, z], axis=-1) - place + middle) @ matrix
        cells = np.moveaxis(points[..., ::-1] + (np.array(given.target.shape) - 1) / 2, -1, 0)
        arrays = {
            name: ndimage.map_coordinates(
                own, cells, order=1, mode="nearest" if name == "insert" else "constant"
            )
            for name, own in self._smooth.items()
        }
        if "insert" in arrays:
            arrays["insert"] = arrays["insert"] > 0.5
        dropped = {*Part.model_fields, *_FINE_ONLY}
        defaults = {name: Job.model_fields[name].default for name in dropped}
        angles = max(24, len(given.optics.beams.angles_deg) // round(step) // 4 * 4)
        own = {"voxel_size": step * given.size, "threshold": 0.5, "angles": angles}
        own |= {"response": float(given.target.responses[0]), "print_seconds": given.seconds}
        return load_inputs(given.job.model_copy(update=defaults | own | arrays))
