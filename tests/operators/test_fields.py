from functools import partial

import numpy as np
import pytest

from sipo_astra.backends.cpu import CpuBackend
from sipo_astra.job.loading import make_job
from sipo_astra.operators.points.choice import spacing_for
from sipo_astra.operators.points.lines import LineField
from sipo_astra.operators.points.operator import PointOperator
from sipo_astra.operators.points.redirected import Change
from sipo_astra.operators.points.rings.field import RingField
from sipo_astra.operators.points.rings.rebinned import RebinnedField
from sipo_astra.tools.evaluate import model_of_job
from tests.support import real_print
from tests.support.parts import tower

POINTS = (np.random.default_rng(0).uniform(-1, 1, (400, 3)) * [5.5, 5.5, 3]).astype("f")


def all_lines(real, scene, spacing):
    return LineField(real, lambda _: Change(None, scene, not real.optics.beams.lens), spacing)


FIELDS = [RingField, RebinnedField, all_lines]


def operator(field, **settings):
    settings = {"formulation": "surface", "voxel_size": 1, "angles": 30} | settings
    real = model_of_job(make_job(tower(5, 19), settings)).real
    fields = [field(real, real.scene, spacing_for(real))]
    made = PointOperator(CpuBackend(2), real, fields, (-3, 3), np.float64)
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
