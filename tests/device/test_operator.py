from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from sipo_astra.arrays import on_host
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.operators.optics import Optics
from sipo_astra.operators.rows import Rows
from sipo_astra.operators.voxels.operator import Operator
from sipo_astra.operators.voxels.symmetry import symmetry_of
from sipo_astra.physics.light.beams import Beams
from sipo_astra.physics.light.lens import Lens
from sipo_astra.physics.light.medium import Medium
from sipo_astra.physics.psf import Psf
from tests.support import reference

ANGLES = {  # and how many symmetries they keep
    "even": (np.arange(40) * 9.0, 8),
    "no right angle": (np.arange(18) * 20.0, 4),
    "odd": (np.arange(7) * 360 / 7, 4),
    "half a turn": (np.arange(16) * 11.25, 8),
    "uneven": (np.random.default_rng(0).uniform(0, 360, 19), 2),
    "repeated": (np.array([0, 90, 180, 360.0]), 1),
    "single": (np.array([30.0]), 2),
}


def random_optics(seed):
    """Any mixture of the effects, on five slices."""
    random = np.random.default_rng(seed)
    n, angles = int(random.integers(9, 24)), list(ANGLES.values())[seed % 5][0]
    shape = ("round", "square")[seed % 2]
    media = [
        None,
        Medium(n / 2, n / 2, shape, 0.05),
        Medium(n / 2, n / 2 + 2, shape, 0.02, 1.5, 1.6),
    ]
    medium = media[seed % 3]
    offsets = random.normal(size=len(angles)) if seed % 4 == 3 else np.zeros(1)
    beams = Beams(
        n, angles, int(random.integers(6, 30)), random.choice([0.6, 1, 1.7]), offsets, medium
    )
    kernels = [
        None,
        random.random((3, 2, 5)),
        reference.gaussian(1, 3),
        reference.gaussian(1, 3, True),
    ]
    kernel = kernels[seed // 2 % 4]
    rows = Rows(5, 7, random.choice([0.4, 0.7, 1.6]), 0.3) if seed % 4 == 1 else None
    insert = random.random((5, n, n)) < 0.02 if medium and seed % 2 else None
    optics = Optics(beams, None if kernel is None else Psf.measured(kernel), rows, insert, slices=5)
    if medium and seed % 5 < 2:
        lens = Lens(3 * n, 3.2 * n, random.choice([0, 6]), diverges=seed % 7 > 0)
        beams = replace(beams, lens=lens, light_reversed=seed % 4 == 2)
        optics = replace(optics, beams=beams).with_rows(5, 7, random.choice([0.7, 1.6]), 0.3)
    whites = random.random((optics.rows.count if optics.rows else 5, beams.columns))
    return replace(optics, whites=whites) if medium and seed % 5 % 2 else optics


@pytest.mark.parametrize("name", ANGLES)
@pytest.mark.parametrize("n", [6, 21, 32])
def test_the_dose_is_the_models(name, n):
    angles, order = ANGLES[name]
    beams = Beams(n, angles, n)
    patterns = np.random.default_rng(n).random((len(angles), 5, n))
    wanted = reference.volume_matrix((5, n, n), angles) @ patterns.transpose(1, 0, 2).ravel()
    assert symmetry_of(beams).order == order
    for dtype, tolerance in ((np.float32, 1e-5), (np.float64, 1e-12)):
        operator = Operator(CpuBackend(1), Optics(beams), np.arange(5), dtype)
        dose = operator.dose(beams.fold(patterns).astype(dtype))
        np.testing.assert_allclose(dose.ravel(), wanted, atol=tolerance)


@pytest.mark.parametrize("name", ["even", "uneven"])
@pytest.mark.parametrize(("n", "density"), [(7, 1.0), (21, 0.9), (40, 0.1), (40, 1.0)])
def test_slices_that_share_vectors_get_what_each_gets_alone(name, n, density):
    """Fifteen slices are a stack of eight, one of four, and three alone."""
    random, optics = np.random.default_rng(n), Optics(Beams(n, ANGLES[name][0], n))
    stack, alone = (Operator(CpuBackend(1), optics, np.arange(k), np.float64) for k in (15, 1))
    patterns = random.random(stack.new_patterns().shape)
    watched = random.random(stack.new_volume().shape) < density
    volume = random.normal(size=watched.shape) * watched
    dose = stack.for_iteration(patterns, volume, watched).dose(patterns)
    rays = stack.transposed(volume)
    for z in range(15):
        wanted = alone.dose(patterns[[z]])[0]
        np.testing.assert_allclose(dose[z][watched[z]], wanted[watched[z]], atol=1e-12)
        np.testing.assert_allclose(rays[z], alone.transposed(volume[[z]])[0], atol=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_the_transpose_is_exact(seed):
    random = np.random.default_rng(seed)
    operator = Operator(CpuBackend(1), random_optics(seed), np.arange(5), np.float64)
    patterns, volume = (
        random.normal(size=a.shape) for a in (operator.new_patterns(), operator.new_volume())
    )
    forward = (operator.dose(patterns) * volume).sum()
    assert abs(forward) > 1e-3
    assert (operator.transposed(volume) * patterns).sum() == pytest.approx(forward, abs=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_the_cuda_operator_is_the_cpus(gpu, seed):
    random, optics = np.random.default_rng(seed), random_optics(seed)
    host, device = (Operator(backend, optics, np.arange(5)) for backend in (CpuBackend(1), gpu))
    for name, blank in (("dose", host.new_patterns()), ("transposed", host.new_volume())):
        values = random.standard_normal(blank.shape, np.float32)
        got = on_host(getattr(device, name)(gpu.xp.asarray(values)))
        np.testing.assert_allclose(got, getattr(host, name)(values), atol=2e-5)
    device.close()


def test_a_lopsided_psf_spreads_a_point_into_its_own_shape():
    kernel = np.random.default_rng(1).random((3, 5, 3))
    beams, patterns = Beams.even(15, 12), np.random.default_rng(2).random((4, 6, 15))
    sharp, blurred = (
        Operator(CpuBackend(1), Optics(beams, psf), np.arange(4), np.float64).dose(patterns)
        for psf in (None, Psf.measured(kernel))
    )
    np.testing.assert_allclose(
        blurred, ndimage.convolve(sharp, kernel / kernel.sum(), mode="constant")
    )


@pytest.mark.parametrize("slices", [1, 3, 10, 38])
def test_threads_change_nothing_but_rounding(slices):
    optics = Optics(Beams.even(128, 360), Psf.gaussian([1, 1, 1], [3, 3, 3]))
    alone, shared = (Operator(CpuBackend(threads), optics, np.arange(slices)) for threads in (1, 3))
    patterns = np.random.default_rng(0).random(alone.new_patterns().shape, np.float32)
    dose = alone.dose(patterns)
    np.testing.assert_allclose(shared.dose(patterns), dose, atol=1e-5)
    np.testing.assert_allclose(shared.transposed(dose), alone.transposed(dose), atol=1e-5)
