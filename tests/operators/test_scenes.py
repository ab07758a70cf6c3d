"""The fields of every kind of scene, against the tracer."""

import numpy as np
from scipy import ndimage

from sipo_astra.backends.cpu import CpuBackend
from sipo_astra.operators.points.choice import make_fields, spacing_for
from sipo_astra.operators.points.operator import PointOperator
from sipo_astra.operators.traced import Draw, diffuse_doses, direct_doses
from tests.support.scenes import SCENES, optics


def points_in(real, count, random):
    """In the resin, a voxel or more from every surface."""
    points = random.uniform(-1, 1, (4 * count, 3)) * [11, 11, 0 if real.flat else 3]
    steps = np.vstack([np.eye(3), -np.eye(3)])
    wet = np.all([real.scene.holds_resin(points + step) for step in steps], axis=0)
    return points[wet & (np.hypot(*points.T[:2]) < 12)][:count].astype("f")


def operator_at(real, points, backend=None, dtype=np.float64, fields=None):
    fields = fields or make_fields(real, spacing_for(real))
    operator = PointOperator(backend or CpuBackend(2), real, fields, (-3, 3), dtype)
    placed = operator.place(points)
    return operator.at(placed[placed.order]), points[placed.order]


def stripes_and_speckle(shape, random):
    """Every frame has the same sharp stripes, so that errors do not average out over the turn."""
    same = ndimage.gaussian_filter(random.normal(size=shape[::2]), 1.5)[:, None] > 0
    return same * (0.5 + random.random(shape))


def misses(name):
    real, random = optics(**SCENES[name]), np.random.default_rng(0)
    operator, points = operator_at(real, points_in(real, 12, random))
    frames = stripes_and_speckle(real.pattern_shape, random)
    modelled, found = operator.dose(frames[operator.rows]), []
    for scenario, dose in zip(real.scenarios, modelled, strict=True):
        odds = np.zeros(frames.shape)
        odds[operator.rows] = np.abs(operator.transposed(np.ones_like(modelled)))
        draw = Draw.of(frames, 0, (odds + 0.1 * odds.mean()) * frames, 200_000, random)
        traced = direct_doses(real, scenario, draw, points, random)
        if real.scene.diffuses:
            draw = Draw.of(frames, 0, frames, 200_000, random)
            traced += diffuse_doses(real, scenario, draw, points, random)
        noise = traced.var(axis=0, ddof=1).mean() / len(traced)
        found.append(
            [
                np.mean(dose - traced.mean(axis=0)),
                np.mean((dose - traced.mean(axis=0)) ** 2) - noise,
                noise,
            ]
        )
    bias, square, noise = np.mean(found, axis=0)
    return (
        bias / modelled.mean(),
        np.sqrt(max(square, 0)) / modelled.mean(),
        noise**0.5 / modelled.mean(),
    )
