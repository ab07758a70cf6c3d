import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.device.cpu import CpuBackend
from sipo_astra.operators.voxels.operator import Operator
from tests.support import reference
from tests.support.parts import blobs, ell

LETTERS = Path(__file__).parents[2] / "scripts" / "targets" / "letters-64.npz"


@pytest.fixture
def astra():
    return pytest.importorskip("astra")


def test_astra_cpu_solves_the_letters(astra):
    result = sipo.solve(LETTERS, angles=180, band=3, peak_cap=None, gap=0.002, backend="astra-cpu")
    assert result.backend == "astra-cpu"
    reference.assert_brackets(result, 1.703438, 0.002)


@pytest.mark.parametrize(("pixel", "shift"), [(0.5, 0), (0.35, 1.3), (0.7, -2)])
def test_real_astra_sees_the_same_hand_and_place(astra, pixel, shift):
    """An off-centre volume that is not square, with uneven angles and an offset detector."""
    theta = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 40))
    grid = astra.create_vol_geom(24, 21, -4.25, 6.25, -6.5, 5.5)
    views = astra.geom_postalignment(astra.create_proj_geom("parallel", pixel, 50, theta), shift)
    part = ell(24)[:, :21]
    result = sipo.solve(part, astra_geometry=(grid, views), gap=0.05)
    given_back = result.to_astra()

    def shadow(volume, grid, views):
        projector = astra.create_projector("strip", views, grid)
        out = np.zeros((40, 50), np.float32)
        astra.projector.direct_FP(projector, np.ascontiguousarray(volume, np.float32), out=out)
        astra.projector.delete(projector)
        return out

    theirs = shadow(part, grid, views)
    np.testing.assert_allclose(
        shadow(result.target[0, ::-1] > 0, *given_back[:2]), theirs, atol=1e-3
    )
    beams = result._inputs.optics.beams
    matrix = reference.plane_matrix(beams.n, beams.angles_deg, 50, beams.pitch, beams.offsets)
    ours = (matrix.T @ (result.target > 0).ravel()).reshape(40, 50)
    centres = [(s * np.arange(50)).sum(axis=1) / s.sum(axis=1) for s in (ours, theirs)]
    np.testing.assert_allclose(*centres, atol=0.02)
    np.testing.assert_allclose(
        matrix @ given_back.projections.ravel(), result.dose.ravel(), atol=1e-5
    )


def test_tigre_gets_a_geometry_of_its_own_class(solved, monkeypatch):
    own = type("Geometry", (), {})
    monkeypatch.setitem(sys.modules, "tigre", SimpleNamespace(geometry=own))
    geometry = solved.to_tigre().geometry
    assert isinstance(geometry, own) and tuple(geometry.nVoxel) == solved.target.shape


def tigre(**changes):
    fields = {
        "mode": "parallel", "nVoxel": [3, 14, 14], "dVoxel": [0.5] * 3, "offOrigin": [0, 0.2, -0.3],
        "nDetector": [7, 24], "dDetector": [0.35, 0.4], "offDetector": [0.1, 0.3], "COR": 0.15,
    }  # fmt: skip
    return SimpleNamespace(**fields | changes)


@pytest.mark.parametrize("height", [0.2, 0.35, 0.8])
def test_tigres_geometry_is_solved_to_its_own_optimum(height):
    target, alpha = blobs((3, 14, 14), 2), np.linspace(0, np.pi, 14, endpoint=False) ** 1.1
    result = sipo.solve(target, tigre_geometry=(tigre(dDetector=[height, 0.4]), alpha), gap=0.005)
    theta = alpha + np.pi / 2
    detector = {
        "columns": 24,
        "pitch": 0.8,
        "offsets": (-0.3 * np.cos(theta) + 0.2 * np.sin(theta) - 0.45) / 0.4,
        "rows": reference.hat((np.array([[-0.5], [0], [0.5]]) - 0.1) / height + 3 - np.arange(7)),
    }
    best = reference.optimum(
        reference.volume_matrix(target.shape, np.degrees(theta), **detector), target
    )
    reference.assert_brackets(result, best, 0.005)
    np.testing.assert_allclose(reference.dose_of(result, **detector), result.dose, atol=1e-5)
    for name, pair in (("tigre", result.to_tigre()), ("astra", result.to_astra())):
        again = sipo.solve(target, **{f"{name}_geometry": pair[:2]}, gap=0.005)
        reference.assert_brackets(again, best, 0.005)
    assert result.to_astra().projections.shape == (7, 14, 24)
    assert result.to_tigre().projections.shape == (14, 7, 24)


def test_astras_own_3d_geometries_come_back(astra):
    target, theta = blobs((3, 14, 14), 2), np.arange(24) * np.pi / 12
    grid, views = (
        astra.create_vol_geom(14, 14, 3),
        astra.create_proj_geom("parallel3d", 1, 1, 3, 14, theta),
    )
    plain = sipo.solve(target, angles=24)
    for form in (views, astra.geom_2vec(views)):
        result = sipo.solve(target, astra_geometry=(grid, form))
        np.testing.assert_allclose(result.projections, plain.projections, atol=1e-3)
        assert result.to_astra().vol_geom == grid
        np.testing.assert_allclose(
            astra.geom_2vec(result.to_astra().proj_geom)["Vectors"],
            astra.geom_2vec(views)["Vectors"],
            atol=1e-9,
        )


def test_real_astras_fan_casts_the_same_shadows(astra):
    theta, part = np.arange(24) * np.pi / 12, np.pad(reference.disc(6), [(3, 15), (13, 5)])
    grid, views = (
        astra.create_vol_geom(24, 24),
        astra.create_proj_geom("fanflat", 0.5, 108, theta, 50, 25),
    )
    result = sipo.solve(part, astra_geometry=(grid, astra.geom_postalignment(views, 1.2)), gap=0.05)
    operator = Operator(CpuBackend(1), result._inputs.optics, np.arange(1), np.float64)
    shadows = [operator.transposed((result.target > 0) * 1.0)[0], *np.zeros((2, 24, 108), "f")]
    for out, own in zip(
        shadows[1:], (astra.geom_postalignment(views, 1.2), result.to_astra()[1]), strict=True
    ):
        projector = astra.create_projector("line_fanflat", own, grid)
        astra.projector.direct_FP(projector, part.astype("f"), out=out)
        astra.projector.delete(projector)
    ours, theirs, again = (shadow @ np.arange(108) / 3 / shadow.sum(axis=1) for shadow in shadows)
    np.testing.assert_allclose(again, theirs, atol=1e-3)
    np.testing.assert_allclose(ours, theirs, atol=0.15)


def test_cones_are_the_same_lens_in_both_toolboxes(astra):
    target, theta = blobs((5, 14, 14), 2), np.arange(16) * np.pi / 8
    cone = astra.create_proj_geom("cone", 1.5, 1.5, 7, 18, theta, 40, 20)
    own = tigre(mode="cone", DSO=40, DSD=60, nVoxel=[5, 14, 14], dVoxel=[1] * 3, nDetector=[7, 18],
                dDetector=[1.5, 1.5], offOrigin=None, offDetector=None, COR=None)  # fmt: skip
    quick = {"max_iterations": 20}
    plain = sipo.solve(
        target,
        voxel_size=1,
        throw_distance=40,
        rows=7,
        columns=18,
        angles=np.degrees(theta) + 180,
        **quick,
    )
    for geometry in (
        {"astra_geometry": (astra.create_vol_geom(14, 14, 5), cone)},
        {"tigre_geometry": (own, theta - np.pi / 2)},
    ):
        result = sipo.solve(target, **geometry, **quick)
        mirrored = sipo.evaluate(result.projections[..., ::-1], against=plain)["metrics"]
        assert mirrored["psr_f_vial"] == pytest.approx(result.metrics["psr_f_vial"], rel=1e-4)
    for name, pair in (("tigre", plain.to_tigre()), ("astra", plain.to_astra())):
        again = sipo.solve(plain.target, **{f"{name}_geometry": pair[:2]}, **quick)
        patterns = pair.projections if name == "tigre" else pair.projections.swapaxes(0, 1)
        scored = sipo.evaluate(patterns, against=again)["metrics"]
        assert scored["psr_f_vial"] == pytest.approx(plain.metrics["psr_f_vial"], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"mode": "cone"}, "has no DSO"),
        ({"mode": "cone", "DSO": 40, "DSD": 60, "offOrigin": None}, "does not face"),
        ({"rotDetector": [0, 0.1, 0]}, "tilted detector"),
        ({"dVoxel": [1, 0.5, 0.5]}, "not cubes"),
        ({"offDetector": [[0, 0], [1, 0]]}, "helical"),
        ({"nVoxel": [3, 16, 16]}, "its volume is"),
        ({"nDetector": [1, 24]}, "no ray reaches"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(changes, named):
    with pytest.raises(sipo.InputError, match=named):
        sipo.solve(blobs((3, 14, 14), 2), tigre_geometry=(tigre(**changes), [0, 1]))
