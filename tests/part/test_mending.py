"""Clean meshes, soiled at random as CAD and sculpting tools do, give the clean voxels back."""

import numpy as np
import pytest
import trimesh
from scipy import ndimage
from scipy.spatial.transform import Rotation

import sipo_astra as sipo
from sipo_astra.job.loading import make_job
from sipo_astra.setup.loading import load_inputs


def box(low, high):
    return trimesh.creation.box(
        bounds=[np.broadcast_to(low, 3), np.broadcast_to(high, 3)]
    ).triangles


def halved(triangles):
    return trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles)).subdivide().triangles


def shell_twice(random):
    outer, cavity = box(0, random.uniform(8, 10, 3)), box(2, 6)[:, ::-1]
    return [outer, cavity], [outer, halved(outer) if random.random() < 0.5 else outer, cavity]


def mirrored_body(random):
    one, other = box(0, [8, 6, 3]), box(0, [3, random.choice([6, 7]), random.uniform(3, 8)])
    return [one, other], [one, other[:, ::-1]]


def reversed_too(random):
    ball = trimesh.creation.icosphere(2, 5).triangles
    clean = [ball, 0.5 * ball[:, ::-1]]
    both = np.vstack(clean)
    return clean, [both, both[random.random(len(both)) < random.uniform(0.1, 1.2), ::-1]]


def single_walls(random):
    cells = np.argwhere(ndimage.label(random.random((3, 3, 3)) < 0.8)[0] == 1)
    cubes = [halved(box(3 * cell, 3 * cell + 3)) for cell in cells]
    quads = np.vstack(cubes)
    # Of two faces between neighbours, the one that looks along its axis stays.
    outward = np.rint(trimesh.triangles.normals(quads)[0])
    beyond = np.floor(quads.mean(axis=1) / 3 + outward / 2)
    hidden = (beyond[:, None] == cells).all(axis=2).any(axis=1) & (outward.sum(axis=1) < 0)
    return cubes, [quads[~hidden]]


def open_pipe(random):
    pipe = trimesh.creation.annulus(random.uniform(1, 3), 4, random.uniform(2, 12))
    return [pipe.triangles], [pipe.triangles[np.abs(pipe.face_normals[:, 2]) < 0.5]]


def patches_apart(random):
    cube = trimesh.creation.box([8, 7, 6])
    sides = [cube.triangles[faces] for faces in cube.facets]
    sides = [halved(side) if random.random() < 0.5 else side for side in sides]
    return [cube.triangles], [side + random.normal(0, 0.001, 3) for side in sides]


def hairline_gaps(random):
    stack = [(random.uniform(0, 2, 2), random.uniform(6, 8, 2), 2 * k) for k in range(4)]
    return tuple(
        [box([*low, z], [*high, z + 2 - gap * (z < 6)]) for low, high, z in stack]
        for gap in (0, 0.002)
    )


def sheet(random):
    fin = np.array([[[8, 0, 0], [8, 0, 8], [14, 3, 8]], [[8, 0, 0], [14, 3, 8], [14, 3, 0]]])
    fin = fin + np.array([0, random.choice([0, 2]), 0])
    return [box(0, 8)], [box(0, 8), fin, fin[: random.choice([0, 2]), ::-1]]


FAULTS = (
    shell_twice,
    mirrored_body,
    reversed_too,
    single_walls,
    open_pipe,
    patches_apart,
    hairline_gaps,
    sheet,
)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fault", FAULTS)
def test_a_soiled_mesh_has_the_clean_ones_voxels_and_depths(tmp_path, fault, seed):
    random, targets = np.random.default_rng(seed), []
    turn = Rotation.random(random_state=seed).as_matrix() if seed % 2 else np.eye(3)
    for name, parts in zip(("clean", "soiled"), fault(random), strict=True):
        triangles = random.permutation(np.vstack(parts)) @ turn.T
        trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles), process=False).export(
            tmp_path / f"{name}.stl"
        )
        targets.append(load_inputs(make_job(tmp_path / f"{name}.stl", {"voxel_size": 0.37})).target)
    clean, soiled = targets
    assert soiled.values.sum() == pytest.approx(clean.values.sum(), rel=0.01)
    points = random.uniform(-12, 12, (3000, 3)).astype("f")
    np.testing.assert_allclose(*(t.surface.depth(points, 3)[0] for t in targets), atol=0.15)
    (note,) = [note for note in soiled.warnings if "mended" in note]
    volume = float(note.split("volume of ")[1].split()[0])
    assert volume == pytest.approx(clean.values.sum() * 0.37**3, rel=0.15)
    assert ("no thickness" in note) == (fault is sheet)
    assert not [note for note in clean.warnings if "mended" in note]


def test_a_clearance_that_was_meant_stays(tmp_path):
    halves = np.vstack([box(0, [8, 8, 3.95]), box([0, 0, 4.05], 8)])
    trimesh.Trimesh(**trimesh.triangles.to_kwargs(halves)).export(tmp_path / "a.stl")
    part = sipo.voxelize(tmp_path / "a.stl", voxel_size=0.25)
    assert "gaps are narrower than a voxel" in part.warnings[0] and "0.1 mm" in part.warnings[0]
    assert ndimage.label(sipo.voxelize(tmp_path / "a.stl", voxel_size=0.08).target)[1] == 2


def test_a_mesh_too_large_for_the_memory_is_refused_from_its_count(tmp_path):
    with (tmp_path / "large.stl").open("wb") as file:
        file.write(bytes(80) + (2_000_000).to_bytes(4, "little"))
        file.truncate(84 + 50 * 2_000_000)
    with pytest.raises(sipo.InputError, match=r"2,000,000 triangles takes about.*simplify"):
        sipo.solve(tmp_path / "large.stl", memory_limit="600M")
