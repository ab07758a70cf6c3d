import zipfile

import numpy as np
import pytest
import trimesh
from scipy import ndimage

import sipo_astra as sipo
from sipo_astra.formats import limits
from sipo_astra.geometry.layout import enclosing_circle


def box(low, high, inverted=False):
    mesh = trimesh.creation.box(bounds=[np.broadcast_to(low, 3), np.broadcast_to(high, 3)])
    if inverted:
        mesh.invert()
    return mesh


@pytest.fixture
def voxels(tmp_path):
    def call(*meshes, name="part.stl", **settings):
        trimesh.util.concatenate(meshes).export(
            tmp_path / name, file_type=name.split(".")[-1].lower()
        )
        return sipo.voxelize(tmp_path / name, **settings or {"voxel_size": 1})

    return call


@pytest.mark.parametrize("name", ["a.stl", "é b.STL", "a.3mf", "a.obj", "a.ply", "a.glb"])
def test_every_format_far_off_the_axis_and_below_zero(voxels, name):
    part = voxels(box([90, 50, -30], [100, 56, -26]), name=name, voxel_size=0.5, units="mm")
    assert part.target.sum() == 240 * 8
    assert len(part.target) == (12 if name.endswith("glb") else 8)
    np.testing.assert_allclose(
        ndimage.center_of_mass(part.target), (np.array(part.target.shape) - 1) / 2
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", ["stl_ascii", "obj", "ply"])
def test_text_meshes_as_windows_saves_them(tmp_path, kind, encoding):
    text = box(0, 4).export(file_type=kind, **({"encoding": "ascii"} if kind == "ply" else {}))
    path = tmp_path / f"part.{kind[:3]}"
    path.write_bytes(
        (text.decode() if kind == "ply" else text).replace("\n", "\r\n").encode(encoding)
    )
    assert sipo.voxelize(path, voxel_size=1).target.sum() == 64


@pytest.mark.parametrize(
    ("meshes", "volume"),
    [
        ([box(0, 10), box(2, 8, inverted=True)], 1000 - 216),
        ([box(0, 10, inverted=True), box(2, 8)], 1000 - 216),
        ([box(0, 10), box(2, 8, inverted=True), box(4, 6)], 1000 - 216 + 8),
        ([box(0, 10), box([0, 0, 10], [10, 10, 20])], 2000),
        ([box(0, 10), box(6, 16)], 2000 - 64),
        ([box(0, 10), box(6, 16, inverted=True)], 2000 - 64),
        ([box(0, 10), box(0, 10)], 1000),
        ([box(0, 9)], 729),  # its faces lie on voxel centres
    ],
)
def test_bodies_unite_and_cavities_stay_empty(voxels, meshes, volume):
    part = voxels(*meshes)
    assert part.target.sum() == volume
    assert all(f"mended, to a volume of {volume:.3g} mm" in note for note in part.warnings)


def test_mixed_winding_and_holes(voxels):
    ball, hollow = trimesh.creation.icosphere(3, 10), trimesh.creation.icosphere(2, 5)
    hollow.invert()
    clean = voxels(ball, hollow).target
    assert ndimage.label(clean)[1] == 1 and ndimage.label(~clean)[1] == 2
    assert clean.sum() == pytest.approx(ball.volume + hollow.volume, rel=0.03)
    both = trimesh.util.concatenate(ball, hollow)
    faces = np.where(
        np.random.default_rng(0).random((len(both.faces), 1)) < 0.5, both.faces, both.faces[:, ::-1]
    )
    mended = voxels(
        trimesh.Trimesh(both.vertices, np.delete(faces, [5, 6, 300], axis=0), process=False)
    )
    assert (mended.target != clean).sum() <= 2 and "open edges" in mended.warnings[0]


def test_a_thin_fin_is_located_with_the_voxel_size_that_keeps_it(voxels):
    meshes = box(0, 10), box([10, 4.85, 0], [18, 5.15, 10])
    (warning,) = voxels(*meshes).warnings
    assert "0.3 mm near voxel" in warning and "--voxel-size 0.27 keeps it" in warning
    assert not voxels(*meshes, voxel_size=0.27).warnings


@pytest.mark.parametrize(
    ("settings", "extent"),
    [
        ({"units": "cm", "scale": 0.2}, [4, 8, 12]),
        ({"height": 6}, [6, 12, 18]),
        ({"rotate": (90, 0, 0)}, [4, 2, 6]),
    ],
)
def test_units_scale_and_rotation(voxels, settings, extent):
    part = voxels(box(0, [6, 4, 2]), voxel_size=1, **settings).target
    assert list(np.ptp(np.argwhere(part), axis=0) + 1) == extent


def test_a_3mf_declares_its_units(tmp_path):
    box(0, 1).export(tmp_path / "mm.3mf")
    with (
        zipfile.ZipFile(tmp_path / "mm.3mf") as old,
        zipfile.ZipFile(tmp_path / "inch.3mf", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"millimeter", b"inch"))
    assert sipo.voxelize(tmp_path / "inch.3mf", voxel_size=2.54).target.sum() == 1000


def test_a_part_too_wide_is_refused_with_the_scale_that_fits(voxels):
    with pytest.raises(
        sipo.InputError, match=r"50 mm wide.*13\.25 mm across.*20 mm vial; --scale 0\.238"
    ):
        voxels(box(0, [30, 40, 5]), printer="opencal")
    with pytest.raises(sipo.InputError, match=r"200 mm high, and the projector's picture 153\.6"):
        voxels(box(0, [3, 4, 200]), printer="opencal")
    part = voxels(box(0, [30, 40, 5]), printer="opencal", fit=True)
    assert part.voxel_size == 0.08 and part.target.shape == (15, 251, 251)


def test_several_meshes_make_a_grey_target_around_an_insert(tmp_path):
    for name, mesh in {
        "a": box(0, 6),
        "b": box([4, 0, 0], [10, 6, 6]),
        "rod": box([1, 2, -9], [3, 4, 9]),
    }.items():
        mesh.export(tmp_path / f"{name}.stl")
    job = 'target = "a.stl"\nvoxel_size = 1\ninsert = "rod.stl"\n'
    job += '[[body]]\nmesh = "b.stl"\nresponse = 0.75\n'
    (tmp_path / "job.toml").write_text(job)
    part = sipo.voxelize(tmp_path / "job.toml")
    assert ((part.target == 0.5).sum(), (part.target == 0.75).sum()) == (144 - 24, 216)
    assert "24 voxels of the target lie in the insert" in part.warnings[0]


@pytest.mark.parametrize("seed", range(5))
def test_the_enclosing_circle_is_the_smallest(seed):
    points = np.random.default_rng(seed).random((200, 2)) ** 3
    centre, radius = enclosing_circle(points)
    nudges = 1e-4 * np.array([np.cos(np.arange(60)), np.sin(np.arange(60))]).T
    assert np.hypot(*(points - centre).T).max() == pytest.approx(radius)
    assert all(np.hypot(*(points - centre - nudge).T).max() > radius for nudge in nudges)


@pytest.mark.parametrize("name", ["a.stl", "a.3mf", "a.ply", "a.glb"])
@pytest.mark.parametrize("share", [0, 0.6])
def test_cut_and_empty_files(cli, tmp_path, name, share):
    data = trimesh.creation.icosphere().export(file_type=name[2:])
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    status, printed = cli("solve", name, "-o", "out")
    assert status == 2 and printed.startswith(f"sipo: {name}: ") and not (tmp_path / "out").exists()


def test_limits(voxels, monkeypatch):
    with pytest.raises(sipo.InputError, match="over the limit of 4096 across"):
        voxels(box(0, 10), voxel_size=1e-4)
    monkeypatch.setattr(limits, "MOST_TRIANGLES", 10)
    with pytest.raises(sipo.InputError, match="12 triangles are over the limit"):
        voxels(box(0, 10))
