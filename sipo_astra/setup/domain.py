"""The resin of a job, as the surface formulation and the simulation see it."""

import numpy as np

from ..arrays import Array
from ..device.base import Backend
from ..device.cpu import CpuBackend
from ..errors import InputError
from ..geometry.shapes import Shape
from ..geometry.volume import Target
from ..job.settings import Job
from ..operators.points.choice import reaches_the_wall
from ..operators.printers import Printers
from ..surface.sampling import Domain
from .obstacles import obstacles_of, shut_in
from .printers import min_feature_for, tolerance_for

_CORE_SHARE = 0.8  # of the greatest depth, in a part that is thinner than the tolerance
# A sharper pixel than this, as a round vial makes, gets smaller cells while the voxels are few.
_USUAL_SIGMA, _CHEAP = 0.39, 600_000
_PROBES = 20_000
WIDEST_TOLERANCE = 14.0  # voxels; a grid of depths tells none apart beyond 16


def domain_of(
    job: Job, target: Target, printers: Printers, spacing: float, host: CpuBackend, backend: Backend
) -> Domain:
    from ..geometry.outlines import outline_of

    size = target.voxel_size or 1.0
    shape = outline_of(target).on(host, backend.meshes)
    tolerance = tolerance_for(job, printers, size)
    if job.surface_tolerance and not 0.05 <= tolerance <= WIDEST_TOLERANCE:
        raise InputError(
            f"surface_tolerance: {job.surface_tolerance:g} mm is {tolerance:.3g} voxels; "
            f"expected from 0.05 to {WIDEST_TOLERANCE:g}, so change it or --voxel-size"
        )
    tolerance = min(tolerance, WIDEST_TOLERANCE)
    deepest = _deepest(shape, target.values, tolerance)
    core_depth = min(tolerance, max(0.02, _CORE_SHARE * deepest))
    half = printers.slices / 2 * (printers.slices > 1)
    step = max(1.0, min(0.7 * spacing, 1.5 * tolerance))
    if job.formulation == "surface" and printers.sharpest[0] < _USUAL_SIGMA:
        voxels = np.pi * printers.radius**2 * printers.slices
        step = float(
            np.clip(max(printers.sharpest[0] / _USUAL_SIGMA, (voxels / _CHEAP) ** (1 / 3)), 0.75, 1)
        )
    # The surface formulation leaves many places at their limits, and the paper's a few far worse.
    samples = (1_200_000, 1 << 40) if job.formulation == "surface" else (150_000, 400_000)
    span = -half, half
    parts = tuple(np.add(box, target.shift[::-1]) for _, box in target.parts)
    return Domain(
        shape=shape,
        host=host,
        backend=backend,
        radius=printers.radius,
        span=span,
        tolerance=tolerance,
        core_depth=core_depth,
        step=step,
        samples=samples[0],
        most_cells=samples[1],
        # Dr.TVAM's jobs are placed, and may have resin that no light reaches.
        obstacles=obstacles_of(printers, target) + (shut_in(printers.scene),) * job.as_placed,
        parts=parts,
        min_feature=min_feature_for(job, printers, size),
        wall=printers.optics.wall_radius * reaches_the_wall(printers),
    )


def _deepest(shape: Shape, values: Array, tolerance: float) -> float:
    """The greatest depth of some gel voxels, as far as it matters."""
    stride = max(1, int(np.count_nonzero(values)) // _PROBES)
    numbers = np.concatenate(
        [np.flatnonzero(v)[z % stride :: stride] + z * v.size for z, v in enumerate(values)]
    )
    voxels = np.stack(np.unravel_index(numbers, values.shape), axis=1)
    points = (voxels - (np.array(values.shape) - 1) / 2)[:, ::-1].astype("f")
    depths, inward = shape.depth(points, 2 * tolerance)
    if depths.max(initial=0) * _CORE_SHARE < tolerance:  # the middle of a wall lies between voxels
        moved = (shape.depth(points + step * inward, 2 * tolerance)[0] for step in (0.25, 0.5))
        depths = np.concatenate([depths, *moved])
    return float(depths.max(initial=0))
