"""A small copy of a job, for quick trials. Its voxels are resampled, so no mesh is read again."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..arrays import Array
from ..arrays.grid import centres
from ..errors import InputError
from ..geometry.layout import enclosing_circle
from ..job.part import Part
from ..job.settings import Job
from ..part.meshes import room_of
from .inputs import Inputs

_COARSE_VOXELS, _FINEST = 16_000, 1.6  # in its grid; and their least size, in the job's own
_OFF_AXIS = (1, 0), (-1, 0), (0, 1)  # of the room that is left
_FILL = 0.9  # of the light's reach
_ERRORS = "lens_blur", "lens_blur_along", "axis_error", "surface_tolerance"
# What is in the job's own voxels or pixels, and so means nothing on a coarse grid.
_FINE_ONLY = (
    "printer", "psf", "psf_sigma", "oxygen", "pixel_size", "columns", "rows", "column_offset",
    "row_offset", "min_feature",
    "min_window", "flat_field", "protect_response", "insert_error", "transition", "dose_tolerance",
    "least_dose", "frame_turn", "guesses",
)  # fmt: skip


@dataclass(frozen=True)
class Pose:
    rotate: tuple[float, ...]
    place: tuple[float, ...] = (0.0, 0.0)

    def __str__(self) -> str:
        place = " --place {:g} {:g}".format(*self.place) * any(self.place)
        return "--rotate {:g} {:g} {:g}".format(*self.rotate) + place


class Coarse:
    def __init__(self, given: Inputs) -> None:
        self._given, solid = given, given.target.values > 0
        cells = np.argwhere(solid & ~ndimage.binary_erosion(solid))
        self._rim = (cells - (np.array(solid.shape) - 1) / 2)[:, ::-1]
        self.step = max(_FINEST, (solid.size / _COARSE_VOXELS) ** (1 / 3))
        self._reach, self._tallest = np.array(room_of(given.job)) / given.size
        volumes = {"target": solid, "insert": given.target.insert}
        self._smooth = {
            name: ndimage.gaussian_filter(volume.astype("f"), 0.2 * self.step, mode="nearest")
            for name, volume in volumes.items()
            if volume is not None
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
        ways = _OFF_AXIS if room > 2 * self.step * self._given.size else ()
        return [
            replace(pose, place=tuple(round(float(room * by), 2) for by in way)) for way in ways
        ]

    def job(self, pose: Pose) -> Job:
        given, step, (matrix, middle, radius, height) = self._given, self.step, self._turned(pose)
        place = np.array([*pose.place, 0]) / given.size
        if (radius := radius + np.hypot(*place[:2])) > self._reach or height > self._tallest:
            raise InputError("it does not fit")
        across, along = (centres(int(side / step) + 3) * step for side in (2 * radius, height))
        z, y, x = np.meshgrid(along, across, across, indexing="ij")
        points = (np.stack([x, y, z], axis=-1) - place + middle) @ matrix
        cells = np.moveaxis(points[..., ::-1] + (np.array(given.target.shape) - 1) / 2, -1, 0)
        arrays = {
            name: ndimage.map_coordinates(
                volume, cells, order=1, mode="nearest" if name == "insert" else "constant"
            )
            for name, volume in self._smooth.items()
        }
        if "insert" in arrays:
            arrays["insert"] = arrays["insert"] > 0.5
        dropped = {*Part.model_fields, *_FINE_ONLY}
        defaults = {name: Job.model_fields[name].default for name in dropped}
        angles = max(24, len(given.optics.beams.angles_deg) // round(step) // 4 * 4)
        scaled = {"voxel_size": step * given.size, "threshold": 0.5, "angles": angles}
        # The printer's errors keep their size against the voxels, and so against the tolerance.
        lengths = {name: getattr(given.job, name) for name in _ERRORS}
        scaled |= {
            name: np.multiply(v, step).tolist() for name, v in lengths.items() if v is not None
        }
        scaled |= {"response": float(given.target.responses[0]), "print_seconds": given.seconds}
        return given.job.model_copy(update=defaults | scaled | arrays)
