"""How deep points lie in a mesh."""

import numpy as np
import pytest
import trimesh

from sipo_astra.device.cpu import CpuBackend
from sipo_astra.geometry import mesh_shape
from sipo_astra.geometry.mesh_shape import MeshShape
from sipo_astra.geometry.nearest import box_tree, offsets
from sipo_astra.geometry.occupancy import Occupancy
from sipo_astra.geometry.solid import Solid


def ball_and_plate():
    ball, ring = trimesh.creation.icosphere(4, 5.0), trimesh.creation.torus(4, 1.5)
    plate = trimesh.creation.box([14, 3, 0.2])
    return Solid.union([Solid.of(ball.triangles, ring.triangles), Solid.of(plate.triangles)])


@pytest.mark.parametrize("count", [1, 16, 17, 256, 300, 4100])
@pytest.mark.parametrize("reach", [0.8, 1e4])
def test_the_tree_finds_what_trying_every_triangle_does(count, reach):
    random = np.random.default_rng(count)
    triangles = random.uniform(-6, 6, (count, 1, 3)) + random.normal(size=(count, 3, 3))
    points = random.uniform(-7, 7, (40, 3)).astype("f")
    ways = (p - trimesh.triangles.closest_point(triangles, np.tile(p, (count, 1))) for p in points)
    wanted = [min(reach, np.linalg.norm(way, axis=1).min()) for way in ways]
    found = offsets(box_tree(triangles), points, reach)
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), wanted, atol=1e-4)


def test_a_gpu_finds_the_same_surface_and_depths(gpu, monkeypatch):
    solid, random = ball_and_plate(), np.random.default_rng(1)
    points = random.uniform(-7, 7, (5000, 3)).astype("f")
    monkeypatch.setattr(mesh_shape, "_LAST", {})
    depths, inward = MeshShape(solid).depth(points, 2.5)
    mesh_shape._LAST.clear()
    monkeypatch.setattr(mesh_shape, "offsets", None)
    found = MeshShape(solid, CpuBackend(2), gpu.meshes).depth(points, 2.5)
    np.testing.assert_allclose(found[0], depths, atol=1e-4)
    assert (depths > 0).mean() > 0.05 and (np.abs(found[1] - inward) < 0.01).mean() > 0.995


def test_a_long_cylinder_keeps_its_surface_in_few_pieces():
    rod = trimesh.creation.cylinder(10, 120, sections=200)
    pieces = mesh_shape._exposed(MeshShape(Solid.of(rod.triangles)))
    assert trimesh.triangles.area(pieces).sum() == pytest.approx(rod.area)
    assert len(pieces) < 60_000  # halving gives 295,200


def test_the_grid_of_cells_answers_as_the_triangles_do():
    solid = ball_and_plate()
    points = np.random.default_rng(0).uniform(-8, 8, (100_000, 3)).astype("f")
    wanted = solid.contains(points)
    assert wanted.mean() > 0.05 and np.array_equal(Occupancy(solid).contains(points), wanted)


@pytest.mark.parametrize("width", [0.6, 1.3])
@pytest.mark.parametrize("seed", range(4))
def test_a_face_is_no_surface_where_a_thin_strut_stands_on_it(width, seed):
    x, y = np.random.default_rng(seed).uniform(-3, 3, 2)
    strut = trimesh.creation.cylinder(width / 2, 6).apply_translation([x, y, 2])
    plate = trimesh.creation.box(bounds=[[-4, -4, -3], [4, 4, 0]])
    shape = MeshShape(Solid.of(np.concatenate([plate.triangles, strut.triangles])))
    assert shape.depth(np.array([[x, y, 0.05]], "f"), 3)[0] == pytest.approx(width / 2, abs=0.08)
