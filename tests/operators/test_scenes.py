"""The fields of every kind of scene, against the tracer."""

import numpy as np
import pytest
from scipy import ndimage

from sipo_astra.arrays import on_host
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.operators.points.choice import make_fields, spacing_for
from sipo_astra.operators.points.operator import PointOperator
from sipo_astra.operators.points.sizes import rays_for
from sipo_astra.operators.traced import Draw, diffuse_doses, direct_doses
from sipo_astra.pdhg.iteration import CorrectedOperator
from sipo_astra.physics.light.glass import Glass
from sipo_astra.physics.light.metal import Metal
from sipo_astra.physics.light.scattering import Scattering
from tests.support.scenes import ASIDE, BALL, SCENES, inserts, optics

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
# A slice has more rays, and places them to a quarter of a row.
SLICE_LIMITS = {"black ball": 0.02, "glass ball in a cuvette": 0.04, "blurred ball": 0.05}
SLICE_LIMITS |= {"globe": 0.03, "rod behind a lens": 0.025, "rod aside": 0.02}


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


def slice_fields(printers):
    spacing = spacing_for(printers)
    return make_fields(printers, spacing, 1, rays_for(printers, spacing, 1))


def stripes_and_speckle(shape, random):
    """Every frame has the same sharp stripes, so that errors do not average out over the turn."""
    same = ndimage.gaussian_filter(random.normal(size=shape[::2]), 1.5)[:, None] > 0
    return same * (0.5 + random.random(shape))


@pytest.mark.parametrize(
    ("name", "is_slice"), [(name, False) for name in SCENES] + [(n, True) for n in SLICE_LIMITS]
)
def test_the_fields_give_the_tracers_dose_and_have_an_exact_transpose(name, is_slice):
    printers, random = optics(**SCENES[name]), np.random.default_rng(0)
    fields = slice_fields(printers) if is_slice else None
    operator, points = operator_at(printers, points_in(printers, 12, random), fields=fields)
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
    limit = SLICE_LIMITS[name] if is_slice else LIMITS.get(name, 0.02)
    assert np.mean(noise) < 0.025**2
    assert np.mean(np.square(misses)) - np.mean(noise) < limit**2
    wave, weights = (
        random.normal(size=frames[operator.rows].shape),
        random.normal(size=modelled.shape),
    )
    assert np.vdot(operator.dose(wave), weights) == pytest.approx(
        np.vdot(wave, operator.transposed(weights)), rel=1e-4
    )


@pytest.mark.parametrize("shape", [(1, 1, 3), (5, 7, 9)])
def test_drawn_pixels_stand_for_all_the_light(shape):
    random = np.random.default_rng(0)
    frames = (random.normal(size=shape) * (random.random(shape) < 0.5)).astype("f")
    draw, found = Draw.of(frames, 2, np.abs(frames) ** 0.5, 200_000, random), np.zeros(shape)
    rows, columns = draw.pixels.imag.astype(int) - 2, draw.pixels.real.astype(int)
    np.add.at(found, (rows, draw.views, columns), draw.light)
    assert frames.any() and draw.light.all()
    np.testing.assert_allclose(found, frames, atol=0.005)


@pytest.mark.parametrize("height", [0.0, 0.25, 0.5])
def test_a_beads_focus_is_as_bright_as_the_tracers_at_any_height_in_a_row(height):
    bead = BALL.moved((-4, -2, height - 0.5))
    printers = optics(**inserts((bead, Glass(1.75, 1.35))))
    turns, random = np.arange(6), np.random.default_rng(0)
    ring = np.c_[7.5 * np.cos(turns), 7.5 * np.sin(turns), 0 * turns + height].astype("f")
    frames = np.ones(printers.pattern_shape)
    draw = Draw.of(frames, 0, frames, 400_000, random)
    traced = direct_doses(printers, printers.scenarios[0], draw, ring, random).mean()
    operator = operator_at(printers, ring, fields=slice_fields(printers))[0]
    assert operator.dose(frames[operator.rows])[0].mean() == pytest.approx(traced, rel=0.04)


def test_a_quick_field_is_near_its_own_and_exact_where_it_was_corrected():
    printers = optics(**SCENES["glass ball in a cuvette"], angles=120)
    random = np.random.default_rng(0)
    fields, points = slice_fields(printers), points_in(printers, 200, random)
    assert [field.quick is field for field in fields] == [True, False]
    exact, points = operator_at(printers, points, fields=fields)
    quick = exact.quick(points)
    frames, weights = (random.random(a.shape) for a in (exact.new_patterns(), exact.new_dose()))
    assert 1e-3 < np.std(quick.dose(frames) / exact.dose(frames)) < 0.03
    corrected = CorrectedOperator(exact, quick, frames, weights)
    np.testing.assert_allclose(corrected.dose(frames), exact.dose(frames))
    np.testing.assert_allclose(corrected.transposed(weights), exact.transposed(weights), atol=1e-9)
    frames *= 2  # in place, which a field that remembers its last patterns must notice
    np.testing.assert_allclose(exact.dose(frames), 2 * corrected.dose(frames / 2))


@pytest.mark.parametrize(
    ("scene", "is_faint"),
    [
        (SCENES["rough rod"], True),
        ({"scattering": Scattering(0.01, 0.8)}, True),
        ({"scattering": Scattering(0.08, 0.8)}, False),
        ({"scattering": Scattering(0.01, 0.8), "shape": "square"}, False),
        (inserts((ASIDE, Metal(1.5, 2.8, 0.1))), False),
    ],
)
def test_quick_steps_leave_diffuse_light_out_only_where_the_direct_outshines_it(scene, is_faint):
    printers, random = optics(**scene, angles=40), np.random.default_rng(0)
    exact, points = operator_at(printers, points_in(printers, 200, random))
    quick, white = exact.quick(points) or exact, exact.new_patterns() + 1
    ratios = exact.dose(white) / quick.dose(white) - 1
    assert 0.05 < ratios.max() < 0.7 if is_faint else not ratios.any()
    frames, weights = (random.random(a.shape) for a in (white, ratios))
    forward, backward = quick.dose(frames) * weights, quick.transposed(weights) * frames
    assert forward.sum() == pytest.approx(backward.sum())


def test_no_row_lights_a_quick_field_that_does_not_light_its_own():
    kernel = SCENES["blurred ball"]["kernel"]
    printers = optics(**SCENES["glass ball in a cuvette"], angles=120, rows=70, kernel=kernel)
    field, host = slice_fields(printers)[1], CpuBackend(1)
    for height in range(-45, 46, 5):
        own, quick = (f.between((height, height), host, np.float32) for f in (field, field.quick))
        assert own.rows.start <= quick.rows.start and quick.rows.stop <= own.rows.stop


@pytest.mark.parametrize("name", ["cuvette behind a lens", "black ball", "cells"])
def test_the_gpu_gives_the_same_dose(gpu, name):
    printers, random = optics(**SCENES[name], angles=12), np.random.default_rng(0)
    fields, points = slice_fields(printers), points_in(printers, 50, random)
    host, device = (
        operator_at(printers, points, own, np.float32, fields)[0] for own in (None, gpu)
    )
    for step, blank in (("dose", host.new_patterns()), ("transposed", host.new_dose())):
        values = random.random(blank.shape, np.float32)
        wanted, found = getattr(host, step)(values), getattr(device, step)(gpu.xp.asarray(values))
        np.testing.assert_allclose(on_host(found), wanted, atol=1e-4 * wanted.max())
