"""From a scan's own grid, which may be stretched or sheared, to cubic voxels."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import InputError
from ..formats.limits import check_grid
from ..formats.volumes import Spacing


@dataclass(frozen=True, eq=False)
class Resampling:
    matrix: Array  # from a new (z, y, x) index to an old one, about the two grids' middles
    shape: tuple[int, ...]
    voxel_size: float | None
    shift: Array  # of the new middle, in new voxels

    @classmethod
    def to_cubes(
        cls,
        name: str,
        shape: tuple[int, ...],
        spacing: Spacing,
        size: float | None,
        notes: list[str],
    ) -> "Resampling":
        """Of this `size` in mm, or else of the finest step."""
        steps, flat = np.array(spacing.steps), shape[0] == 1
        if not (np.isfinite(steps) & (steps > 0)).all():
            raise InputError(f"{name}: its spacing is {spacing.steps}, and those are no lengths")
        edge = size if size and spacing.in_mm else float(steps[int(flat) :].min())
        given, unit = " x ".join(f"{step:.4g}" for step in steps), " mm" * spacing.in_mm
        steps[: int(flat)] = edge
        axes = (np.eye(3) if spacing.directions is None else spacing.directions) * steps / edge
        counts = np.abs(axes) @ shape
        check_grid(name, counts.tolist(), "; give a larger --voxel-size")
        sides = tuple(max(1, round(count)) for count in counts)
        # The cubes of a sheared grid count from the scanner's origin, so its series share them.
        corner = np.array(spacing.middle) / edge - np.array(sides) / 2
        shift = (np.rint(corner) - corner) * (spacing.directions is not None)
        if sides == shape and spacing.directions is None:
            axes = np.eye(3)
        else:
            notes.append(
                f"{name}: its {'sheared ' * (spacing.directions is not None)}voxels of "
                f"{given}{unit} "
                f"(z, y, x) were resampled to cubes of {edge:.4g}{unit}."
            )
        return cls(np.linalg.inv(axes), sides, edge if spacing.in_mm else size, shift)

    @property
    def is_needed(self) -> bool:
        return not np.array_equal(self.matrix, np.eye(3))

    def __call__(self, values: Array, *, smooth: bool) -> Array:
        """Beyond the old grid lies its lowest value. Labels and responses are not `smooth`."""
        ratio, values = np.diag(self.matrix), values.astype(np.float32)
        if smooth and ratio.max() > 1.5:
            values = ndimage.uniform_filter(values, np.maximum(1, ratio // 2 * 2 + 1).astype(int))
        start = (
            np.array(values.shape) - 1 - self.matrix @ (np.array(self.shape) - 1 - 2 * self.shift)
        ) / 2
        sheared = np.count_nonzero(self.matrix) > 3
        return ndimage.affine_transform(
            values, self.matrix if sheared else ratio, start, self.shape, order=int(smooth),
            mode="grid-constant" if sheared else "nearest", cval=float(values.min()),
        )  # fmt: skip
