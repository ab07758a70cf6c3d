"""How deep points lie in a mesh."""

import numpy as np
import pytest
import trimesh

from sipo_astra.geometry.mesh_shape import MeshShape
from sipo_astra.geometry.occupancy import Occupancy
from sipo_astra.geometry.solid import Solid


def test_the_grid_of_cells_answers_as_the_triangles_do():
    ball, ring = trimesh.creation.icosphere(4, 5.0), trimesh.creation.torus(4, 1.5)
    plate = trimesh.creation.box([14, 3, 0.2])
    solid = Solid.union([Solid.of(ball.triangles, ring.triangles), Solid.of(plate.triangles)])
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
