"""The fields of every kind of scene, against the tracer."""

import numpy as np
import pytest
from scipy import ndimage

from sipo_astra.arrays import on_host
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.operators.points.choice import make_fields, spacing_for
from sipo_astra.operators.points.operator import PointOperator
from sipo_astra.operators.traced import Draw, diffuse_doses, direct_doses
from tests.support.scenes import SCENES, optics

# The root mean square of the difference. Light that turns up or down is placed to the nearest row,
# and diffuse light on a coarse grid.
LIMITS = {
    "black ball": 0.03,
    "glass ball in a cuvette": 0.09,
    "blurred ball": 0.05,
    "globe": 0.05,
    "cells": 0.03,
    "haze in a cuvette": 0.03,
    "cells and a ball": 0.03,
    "flat cells and a rod": 0.04,
}


def points_in(printers, count, random):
    """In the resin, a voxel or more from every surface."""
    points = random.uniform(-1, 1, (4 * count, 3)) * [11, 11, 0 if printers.flat else 3]
    steps = np.vstack([np.eye(3), -np.eye(3)])
    wet = np.all([printers.scene.holds_resin(points + step) for step in steps], axis=0)
    return points[wet & (np.hypot(*points.T[:2]) < 12)][:count].astype("f")


def operator_at(printers, points, backend=None, dtype=np.float64, fields=None):
    fields = fields or make_fields(printers, spacing_for(printers))
    operator = PointOperator(backend or CpuBackend(2), printers, fields, (-3, 3), dtype)
    placed = operator.place(points)
    return operator.at(placed[placed.order]), points[on_host(placed.order)]


def stripes_and_speckle(shape, random):
    """Every frame has the same sharp stripes, so that errors do not average out over the turn."""
    same = ndimage.gaussian_filter(random.normal(size=shape[::2]), 1.5)[:, None] > 0
    return same * (0.5 + random.random(shape))


@pytest.mark.parametrize("name", SCENES)
def test_the_fields_give_the_tracers_dose_and_have_an_exact_transpose(name):
    printers, random = optics(**SCENES[name]), np.random.default_rng(0)
    operator, points = operator_at(printers, points_in(printers, 12, random))
    frames = stripes_and_speckle(printers.pattern_shape, random)
    modelled, misses, noise = operator.dose(frames[operator.rows]), [], []
    odds = np.zeros(frames.shape)
    odds[operator.rows] = np.abs(operator.transposed(np.ones_like(modelled)))
    for scenario, dose in zip(printers.scenarios, modelled, strict=True):
        draw = Draw.of(frames, 0, (odds + 0.1 * odds.mean()) * frames, 100_000, random)
        traced = direct_doses(printers, scenario, draw, points, random)
        if printers.scene.diffuses:
            draw = Draw.of(frames, 0, frames, 100_000, random)
            traced += diffuse_doses(printers, scenario, draw, points, random)
        misses.append((dose - traced.mean(axis=0)) / modelled.mean())
        noise.append(traced.var(axis=0, ddof=1) / len(traced) / modelled.mean() ** 2)
    assert np.mean(noise) < 0.025**2
    assert np.mean(np.square(misses)) - np.mean(noise) < LIMITS.get(name, 0.02) ** 2
    wave, weights = (
        random.normal(size=frames[operator.rows].shape),
        random.normal(size=modelled.shape),
    )
    assert np.vdot(operator.dose(wave), weights) == pytest.approx(
        np.vdot(wave, operator.transposed(weights)), rel=1e-4
    )


@pytest.mark.parametrize("name", ["cuvette behind a lens", "black ball", "cells"])
def test_the_gpu_gives_the_same_dose(gpu, name):
    printers, random = optics(**SCENES[name], angles=12), np.random.default_rng(0)
    fields, points = make_fields(printers, spacing_for(printers)), points_in(printers, 50, random)
    host, device = (
        operator_at(printers, points, own, np.float32, fields)[0] for own in (None, gpu)
    )
    for step, blank in (("dose", host.new_patterns()), ("transposed", host.new_dose())):
        values = random.random(blank.shape, np.float32)
        wanted, found = getattr(host, step)(values), getattr(device, step)(gpu.xp.asarray(values))
        np.testing.assert_allclose(on_host(found), wanted, atol=1e-4 * wanted.max())
