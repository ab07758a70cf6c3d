from functools import partial

import numpy as np
import pytest

from sipo_astra.device.cpu import CpuBackend
from sipo_astra.job.loading import make_job
from sipo_astra.operators.points import heights
from sipo_astra.operators.points.choice import spacing_for
from sipo_astra.operators.points.kernel_terms import split_kernel
from sipo_astra.operators.points.lines import LineField
from sipo_astra.operators.points.operator import PointOperator
from sipo_astra.operators.points.projected import ProjectedField
from sipo_astra.operators.points.redirected import Change
from sipo_astra.operators.points.rings.field import RingField
from sipo_astra.operators.points.rings.rebinned import RebinnedField
from sipo_astra.physics.kernel import Kernel
from sipo_astra.physics.resin.oxygen import Oxygen
from sipo_astra.run.evaluate import model_of_job
from tests.support import real_print, scenes
from tests.support.parts import ell, tower

POINTS = (np.random.default_rng(0).uniform(-1, 1, (400, 3)) * [5.5, 5.5, 3]).astype("f")


def all_lines(printers, scene, spacing):
    return LineField(
        printers, lambda _: Change(None, scene, not printers.optics.beams.lens), spacing
    )


FIELDS = [RingField, RebinnedField, all_lines]


def operator(field, **settings):
    settings = {"formulation": "surface", "voxel_size": 1, "angles": 30} | settings
    printers = model_of_job(make_job(tower(5, 19), settings)).printers
    fields = [field(printers, printers.scene, spacing_for(printers))]
    made = PointOperator(CpuBackend(2), printers, fields, (-3, 3), np.float64)
    placed = made.place(POINTS)
    return made.at(placed[placed.order]), POINTS[placed.order]


def noise(shape):
    return np.random.default_rng(1).random(shape)


@pytest.mark.parametrize("field", [RingField, RebinnedField])
@pytest.mark.parametrize("attenuation", [0, 0.05])
def test_the_dose_is_the_sum_over_pixels(field, attenuation):
    at, points = operator(field, attenuation=attenuation)
    patterns = noise(at.new_patterns().shape)
    wanted = real_print.solved_printers(
        partial(real_print.dose, patterns.swapaxes(0, 1), points, attenuation=attenuation, radius=9)
    )
    np.testing.assert_allclose(at.dose(patterns), wanted, rtol=0.02)


BENT = {"resin_index": 1.5, "bath_index": 1.33, "attenuation": 0.04, "vial_diameter": 19}


LENS = {"throw_distance": 40, "aperture": 3, "focus_distance": 42}


@pytest.mark.parametrize(
    "settings",
    [
        BENT,
        BENT | LENS,
        LENS | {"light_reversed": True, "attenuation": 0.1, "column_offset": 0.4},
        {"aperture": 6, "focus_distance": 40},
    ],
)
def test_both_fields_bend_light_alike(settings):
    doses = []
    for at, points in (operator(RingField, **settings), operator(RebinnedField, **settings)):
        patterns = noise((40, *at.new_patterns().shape[1:]))[at.rows]
        doses.append(at.dose(patterns)[:, points[:, 0].argsort()])
    np.testing.assert_allclose(*doses, rtol=0.025)


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"angles": 7, "columns": 22},
        BENT,
        LENS | {"light_reversed": True},
        {"diffusion": 0.01, "print_seconds": 30},
    ],
)
def test_the_transpose_is_exact(field, settings):
    at, _ = operator(field, **settings)
    patterns, multipliers = noise(at.new_patterns().shape) - 0.5, noise(at.new_dose().shape) - 0.5
    assert np.vdot(at.dose(patterns), multipliers) == pytest.approx(
        np.vdot(patterns, at.transposed(multipliers)), rel=1e-5
    )


def test_a_filter_on_the_frames_stands_for_the_kernels_later_terms(monkeypatch):
    monkeypatch.setattr(heights, "_SPACING", 0.4)  # so that the whole kernel's layers are exact
    monkeypatch.setattr(heights, "_MOST_IN_TAPS", 0)
    printers = scenes.optics(kernel=Kernel.round(Oxygen(0.94, 0.1).transfer))
    tabled, later = split_kernel(printers)
    assert later and len(tabled.kernel.terms()[0]) == 1 < len(printers.kernel.terms()[0])
    random, spacing = np.random.default_rng(0), spacing_for(printers)
    points = random.uniform(-0.6, 0.6, (2000, 3)) * [printers.radius, printers.radius, 2]
    patterns = np.broadcast_to(
        random.random(printers.pattern_shape[::2])[:, None], printers.pattern_shape
    )
    first, doses = RingField(tabled, printers.scene, spacing), []
    filtered = RingField(tabled, printers.scene, spacing, later=later)
    for field in (RingField(printers, printers.scene, spacing), filtered, first):
        operator = PointOperator(CpuBackend(1), printers, [field], (-2, 2))
        placed = operator.place(points.astype("f"))
        dose = operator.at(placed[placed.order]).dose(patterns[operator.rows].astype("f"))
        doses.append(dose[:, np.argsort(placed.order)])
    filtered, without = (np.abs(own - doses[0]).max() / doses[0].mean() for own in doses[1:])
    assert filtered < 0.006 and filtered < without / 3


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"angles": 7, "column_offset": 0.4, "light_reversed": True, "pixel_size": 1.3},
        {"diffusion": 0.01, "print_seconds": 30},
    ],
)
def test_one_slice_is_projected_as_the_rings_have_it(settings):
    settings = {"formulation": "surface", "voxel_size": 1, "angles": 30} | settings
    printers, points = (
        model_of_job(make_job(ell(18), settings)).printers,
        POINTS * np.float32([1, 1, 0]),
    )
    assert ProjectedField.suits(printers)
    patterns, doses = noise(printers.pattern_shape), []
    for field in RingField(printers, printers.scene, 0.45), ProjectedField(printers, 0.45):
        made = PointOperator(CpuBackend(1), printers, [field], (0, 0), np.float64)
        placed = made.place(points)
        at = made.at(placed[placed.order])
        doses.append(at.dose(patterns)[:, placed.order.argsort()])
    np.testing.assert_allclose(*doses, rtol=0.01)
    multipliers = noise(doses[1].shape) - 0.5
    assert np.vdot(at.dose(patterns), multipliers) == pytest.approx(
        np.vdot(patterns, at.transposed(multipliers)), rel=1e-5
    )
