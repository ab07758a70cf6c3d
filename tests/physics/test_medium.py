import numpy as np
import pytest
from scipy import sparse

import sipo_astra as sipo
from sipo_astra.arrays.grid import centres
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.operators.optics import Optics
from sipo_astra.operators.voxels.operator import Operator
from sipo_astra.physics.light.beams import Beams
from sipo_astra.physics.light.medium import Medium
from tests.support import ray_tracer, reference
from tests.support.parts import ell


def dose_under(medium, n, angles, patterns, insert=None):
    beams = Beams(n, np.array(angles, float), patterns.shape[1], medium=medium)
    optics = Optics(beams, insert=insert)
    operator = Operator(CpuBackend(1), optics, np.arange(1), np.float64)
    return operator.dose(patterns[None])[0]


def test_a_uniform_beam_fades_from_where_it_enters():
    dose = dose_under(Medium(20, 20, attenuation=0.05), 41, [0], np.ones((1, 41)))
    y, x = centres(41)[:, None], centres(41)
    inside = reference.disc(41, 19.9)
    wanted = np.exp(-0.05 * (np.sqrt(400 - x**2) - y))  # at 0°, light travels towards -y
    np.testing.assert_allclose(dose[inside], wanted[inside], rtol=1e-5)


def test_a_refracted_ray_keeps_its_angular_momentum():
    medium = Medium(10, 11, resin_index=1.5, wall_index=1.6)
    across = np.array([0, 3, -7, 10.5])
    entry, heading, light, *_ = vars(Beams(21, [], 21, medium=medium).trace(0.7, across)).values()
    np.testing.assert_allclose(
        entry[:, 1] * heading[:, 0] - entry[:, 0] * heading[:, 1], across / 1.5, atol=1e-9
    )
    np.testing.assert_allclose(np.hypot(*entry.T), 10)
    assert light[0] == pytest.approx((1 - (0.6 / 2.6) ** 2) * (1 - (0.1 / 3.1) ** 2))


def test_a_part_beyond_the_lights_reach_is_refused_with_the_radius():
    assert Medium(10, 10, resin_index=1.51).reachable_radius == pytest.approx(10 / 1.51)
    with pytest.raises(sipo.InputError, match=r"radius of 6\.623 mm"):
        sipo.solve(reference.disc(21, 8), voxel_size=1, vial_diameter=20, resin_index=1.51)


def test_a_rod_shades_what_lies_behind_it_only():
    rod = reference.disc(41, 4.2)
    dose = dose_under(Medium(20, 20), 41, [0], np.ones((1, 41)), rod[None])
    shaded = (np.abs(centres(41)) <= 4) & (centres(41)[:, None] < 0)
    resin = reference.disc(41, 19.9) & ~rod
    np.testing.assert_allclose(dose[resin], ~shaded[resin], atol=1e-6)
    turning = dose_under(Medium(20, 20), 41, np.arange(360), np.ones((360, 41)), rod[None])
    assert turning[20, 32] == pytest.approx(
        1 - np.arcsin(np.sqrt(rod.sum() / np.pi) / 12) / np.pi, rel=0.02
    )


@pytest.mark.parametrize("bath", [1.0, 1.33])
def test_against_a_separate_ray_tracer(bath):
    def pattern(index, across):
        return 1 + 0.5 * np.sin(across / 6 + index)

    angles, medium = np.arange(12) * 30, Medium(12, 14, "round", 0.04, 1.5, 1.58, bath)
    ours = dose_under(medium, 25, angles, pattern(np.arange(12)[:, None], centres(44)))
    theirs = ray_tracer.traced_dose(
        25, angles, pattern, [(14, bath, 1.58), (12, 1.58, 1.5)], "round", 0.04
    )
    inside = reference.disc(25, 0.8 * min(medium.reachable_radius, 10))
    assert np.abs(ours[inside] / theirs[inside] - 1).max() < 0.02
    assert ours[inside].mean() == pytest.approx(theirs[inside].mean(), rel=0.005)


def test_every_effect_at_once_against_highs():
    target = np.pad(
        np.stack([ell(16), np.roll(ell(16), 1, axis=1)]) * 0.5, [(1, 1), (0, 0), (0, 0)]
    )
    insert, protected = np.zeros((2, *target.shape), bool)
    insert[:2, 9:11, 10:12], protected[:, 13, 8:11] = True, True
    result = sipo.solve(
        target, angles=16, voxel_size=1, vial_diameter=15, vial_wall=1, resin_index=1.5,
        wall_index=1.55, bath_index=1.33, attenuation=0.03, insert=insert, protect=protected,
        protect_response=0.1, black_level=0.005, psf_sigma=0.5, psf_size=3, gap=0.004,
    )  # fmt: skip
    optics = result._inputs.optics
    operator = Operator(
        CpuBackend(1), Optics(optics.beams, insert=insert), np.arange(4), np.float64
    )
    units = np.eye(operator.new_patterns().size).reshape(-1, *operator.new_patterns().shape)
    matrix = sparse.csr_array(np.array([operator.dose(unit).ravel() for unit in units]).T)
    effects = {"protected": protected, "ceiling": 0.1, "solid": insert, "black": 0.005}
    best = reference.optimum(matrix, target, kernel=reference.gaussian(0.5, 3), **effects)
    reference.assert_brackets(result, best, 0.004)
    assert result.response[protected].max() <= 0.1 * (1 + 1e-4)
    assert result.projections.min() >= 0.005 * result.projections.max() * (1 - 1e-5)


def test_gel_sealed_in_by_an_insert_is_named_before_the_solve():
    wall = reference.disc(24, 8) & ~reference.disc(24, 5)
    with pytest.raises(
        sipo.InputError, match=r"no ray reaches 12 of its voxels, such as voxel \(z 0"
    ):
        sipo.solve(reference.disc(24, 2), insert=wall, angles=24)


def test_a_psf_in_mm_or_from_diffusion():
    def kernel(**settings):
        part = np.stack([ell()] * 2)
        return sipo.solve(
            part, voxel_size=0.1, angles=8, max_iterations=1, **settings
        )._inputs.optics.psf.kernel

    # Light of every age up to the time for which there is oxygen, and the polymer's where it fell.
    line = kernel(diffusion=1e-4, print_seconds=50).sum(axis=(0, 1))
    variance = line @ (np.arange(len(line)) - len(line) // 2) ** 2
    assert variance == pytest.approx(0.5 / 1.1**2, rel=0.02) and line.sum() == pytest.approx(1)
    assert kernel(diffusion=1e-4, print_seconds=50, psf_size=3).shape == (3, 3, 3)
    assert kernel(psf_sigma_mm=(0, 0.1, 0.05)).shape == (1, 7, 5)
