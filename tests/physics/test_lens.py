import numpy as np
import pytest
from scipy import sparse

import sipo_astra as sipo
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.geometry.volume import Target
from sipo_astra.job.loading import make_job
from sipo_astra.operators.voxels.operator import Operator
from sipo_astra.setup.optics import make_optics
from sipo_astra.setup.scenes import scene_of
from tests.support import photons, reference
from tests.support.parts import ell, tower

SHAPE = 31, 33, 33
LENSES = {
    "diverging": ({"throw_distance": 60}, (60, 60, 0, True)),
    "defocused": ({"throw_distance": 60, "aperture": 9, "focus_distance": 66}, (60, 66, 9, True)),
    "telecentric": ({"aperture": 14, "focus_distance": 60}, (60, 60, 14, False)),
}


def spot_dose(settings, insert=None):
    settings = {
        "voxel_size": 1,
        "vial_diameter": 36,
        "attenuation": 0.02,
        "angles": [30],
    } | settings
    target = Target(np.ones(SHAPE), 1, insert=insert)
    job = make_job(np.ones((1, 1)), settings)
    optics = make_optics(job, target, None, scene_of(job, target, 1), None)
    rows, columns = optics.rows.count, optics.beams.columns
    u, v = np.arange(columns) - (columns - 1) / 2, np.arange(rows)[:, None] - (rows - 1) / 2
    picture = np.exp(-((u - 4) ** 2 + (v - 8) ** 2) / (2 * 1.8**2))
    patterns = picture[optics.rows.slots] * (optics.rows.slots >= 0)[..., None]
    return Operator(CpuBackend(2), optics, np.arange(SHAPE[0]), np.float64).dose(patterns)


@pytest.mark.parametrize("index", [1, 1.3])
@pytest.mark.parametrize("name", LENSES)
def test_a_spot_goes_where_photons_do(name, index):
    settings, lens = LENSES[name]
    inside = reference.disc(33, 15)
    wanted = photons.dose(SHAPE, np.pi / 6, (4, 8), 1.8, lens, 18, index, 0.02) * inside
    wanted *= (lens[0] / lens[1]) ** 2  # a dose of 1 is that on the axis
    found, parallel = (
        spot_dose(own | {"resin_index": index}) * inside
        for own in (settings, {"throw_distance": 1e6})
    )
    assert found.sum() == pytest.approx(wanted.sum(), rel=0.02)
    errors = [np.linalg.norm(dose - wanted) / np.linalg.norm(wanted) for dose in (found, parallel)]
    assert errors[0] < 0.06 < errors[1] / 1.5


def test_an_insert_stops_a_ray_at_the_height_where_they_meet():
    def solid(x, y, z):
        return (np.abs(y - 9) < 1.5) & (np.abs(x) < 8.5) & (z > 6.5)

    z, y, x = np.meshgrid(*(np.arange(side) - side // 2 for side in SHAPE), indexing="ij")
    wanted = photons.dose(SHAPE, np.pi / 6, (4, 8), 1.8, LENSES["diverging"][1], 18, 1, 0.02, solid)
    behind, found = (
        (y < 0) & reference.disc(33, 15),
        spot_dose({"throw_distance": 60}, solid(x, y, z)),
    )
    heights = [np.average(z[behind], weights=dose[behind]) for dose in (found, wanted)]
    assert found[behind].sum() == pytest.approx(wanted[behind].sum(), rel=0.15)
    assert heights[0] == pytest.approx(heights[1], abs=0.3)


def test_the_proof_brackets_highs_on_the_same_operator():
    lens = {"throw_distance": 30, "aperture": 2, "resin_index": 1.1, "vial_diameter": 11}
    result = sipo.solve(tower(2, 10), voxel_size=1, angles=8, gap=0.005, **lens)
    shape = result.target.shape
    operator = Operator(CpuBackend(1), result._inputs.optics, np.arange(shape[0]), np.float64)
    units = np.eye(operator.new_patterns().size).reshape(-1, *operator.new_patterns().shape)
    matrix = sparse.csr_array(np.array([operator.dose(unit).ravel() for unit in units]).T)
    reference.assert_brackets(result, reference.optimum(matrix, result.target), 0.005)
    dose = matrix @ result.projections.transpose(1, 0, 2).ravel()
    np.testing.assert_allclose(dose, result.dose.ravel(), atol=1e-5)


def test_slice_prints_through_a_lens_better_than_parallel_patterns():
    part, job = np.pad([ell(14)] * 2, [(4, 0), (0, 0), (0, 0)]), {"voxel_size": 1, "angles": 16}
    part, lens = np.r_[part[::-1], part], {"throw_distance": 20, "aperture": 0.5}
    result = sipo.slice(part, gap=0.1, **lens, **job)
    assert result.status == "optimal" and result.simulated["window"] > 0.92 * result.window > 1.1
    parallel = sipo.slice(result.target, max_iterations=40, **job)
    assert sipo.evaluate(parallel, **lens)["simulated"]["wrong"] > 1.2 * result.simulated["wrong"]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"aperture": 1}, "needs focus_distance"),
        ({"focus_distance": 90}, "needs aperture or throw_distance"),
        ({"throw_distance": 5}, "at least"),
        ({"throw_distance": 90, "focus_distance": 2}, "from the lens"),
        ({"throw_distance": 90, "aperture": 500}, "a radius in mm"),
        ({"throw_distance": 90, "voxel_size": None}, "needs --voxel-size"),
    ],
)
def test_a_lens_that_makes_no_sense_is_refused(settings, named):
    with pytest.raises(sipo.InputError, match=named):
        sipo.solve(ell(), **{"voxel_size": 1} | settings)
