import re
import sys

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.formats.triangles import areas
from sipo_astra.geometry.mesh_files import read_bodies
from tests.support import mesh_files as files
from tests.support.mesh_files import box, mesh_xml, model, three_mf

BLOCK, BITE, ASIDE = box(0, [5, 5, 4]), box([4, 4, -1], [6, 6, 5]), box([6, 0, 0], [8, 2, 2])


@pytest.fixture
def read(tmp_path):
    """The volume in cubic mm, and all that was said."""

    def call(name, data, **settings):
        (tmp_path / name).write_bytes(data)
        part = sipo.voxelize(tmp_path / name, voxel_size=0.125, **settings)
        return pytest.approx(part.target.sum() * 0.125**3, rel=0.02), " ".join(part.warnings)

    return call


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("relative.obj", files.obj()),
        ("little.ply", files.ply("<")),
        ("big.ply", files.ply(">")),
        ("uncounted.stl", files.stl()[:80] + bytes(4) + files.stl()[84:]),
        ("trailing.stl", files.stl() + b"made by a scanner"),
        ("ended.stl", files.stl(text=True).replace(b"endsolid", b"end solid")),
        ("normals.stl", re.sub(b"normal .*", b"normal -1.#IND nan nan", files.stl(text=True))),
        ("quantised.glb", files.glb()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_odd_files_have_their_true_volume(read, name, data):
    assert read(name, data)[0] == 96


@pytest.mark.parametrize("name", ["obj", "ply"])
def test_no_triangle_of_a_concave_face_lies_outside_it(tmp_path, name):
    (path := tmp_path / f"a.{name}").write_bytes(getattr(files, name)())
    (body,) = read_bodies(path, None, [])
    x, y, _ = body.triangles.mean(axis=1).T
    assert not ((x > 2) & (y > 2)).any() and areas(body.triangles).sum() == pytest.approx(160)


def test_prusaslicers_volumes(read):
    roles = "ModelPart", "NegativeVolume", "SupportBlocker"
    volumes = "".join(
        f'<volume firstid="{12 * k}" lastid="{12 * k + 11}">'
        f'<metadata key="volume_type" value="{role}"/></volume>'
        for k, role in enumerate(roles)
    )
    config = {"Metadata/Slic3r_PE_model.config": f'<c><object id="1">{volumes}</object></c>'}
    main = model(f'<object id="1">{mesh_xml(BLOCK + BITE + ASIDE)}</object>')
    volume, said = read("a.3mf", three_mf(main, config))
    assert volume == 96 and "(1) subtracted" in said and "support blocker (1) left out" in said


def test_a_negative_volume_cuts_only_the_parts_before_it(read):
    volumes = "".join(
        f'<volume firstid="{12 * k}" lastid="{12 * k + 11}">'
        f'<metadata key="volume_type" value="{role}"/></volume>'
        for k, role in enumerate(["ModelPart", "NegativeVolume", "ModelPart"])
    )
    config = {"Metadata/Slic3r_PE_model.config": f'<c><object id="1">{volumes}</object></c>'}
    main = model(
        f'<object id="1">{mesh_xml(BLOCK + box([0, 3, 0], 6) + box([0, 4, 0], [5, 5, 4]))}</object>'
    )
    assert read("a.3mf", three_mf(main, config))[0] == 80


def test_an_object_made_of_components_has_no_type(read):
    objects = f'<object id="2">{mesh_xml(BLOCK)}</object><object id="1" type="other">'
    objects += '<components><component objectid="2"/></components></object>'
    assert read("a.3mf", three_mf(model(objects)))[0] == 100


def test_bambus_parts_in_files_whose_ids_repeat(read):
    meshes = {"normal_part": BLOCK, "negative_part": BITE, "modifier_part": ASIDE}
    others = {
        f"3D/{k}.model": model(f'<object id="1">{mesh_xml(m)}</object>', "")
        for k, m in meshes.items()
    }
    parts = "".join(f'<part id="1" subtype="{role}"/>' for role in meshes)
    components = "".join(f'<component objectid="1" p:path="/{name}"/>' for name in others)
    others["Metadata/model_settings.config"] = f'<c><object id="1">{parts}</object></c>'
    mirrored = '<item objectid="1" transform="-1 0 0 0 1 0 0 0 1 0 0 0"/>'
    main = model(f'<object id="1"><components>{components}</components></object>', mirrored)
    assert read("a.3mf", three_mf(main, others))[0] == 96


@pytest.mark.parametrize(
    ("start", "item"),
    [
        ('type="support">', ""),
        (">", 'printable="0"'),
        ('><metadatagroup><metadata name="cura:infill_mesh">True</metadata></metadatagroup>', ""),
    ],
)
def test_what_is_not_to_be_printed_is_left_out(read, start, item):
    objects = (
        f'<object id="1">{mesh_xml(BLOCK)}</object><object id="2" {start}{mesh_xml(ASIDE)}</object>'
    )
    items = f'<item objectid="1"/><item objectid="2" {item}/>'
    volume, said = read("a.3mf", three_mf(model(objects, items)))
    assert volume == 100 and "left out" in said


def test_a_beam_lattice(read):
    assert read("a.3mf", three_mf(files.beam()))[0] == 32 * np.pi


def test_what_cannot_be_read_is_refused_by_name(read, monkeypatch):
    needs = 'xmlns:s="urn:secret" requiredextensions="s"'
    with pytest.raises(sipo.InputError, match="urn:secret"):
        read(
            "a.3mf", three_mf(model(f'<object id="1">{mesh_xml(BLOCK)}</object>', attributes=needs))
        )
    with pytest.raises(sipo.InputError, match="Draco"):
        read("a.glb", files.glb(extensionsRequired=["KHR_draco_mesh_compression"]))
    monkeypatch.setitem(sys.modules, "cascadio", None)
    with pytest.raises(sipo.InputError, match=r"pip install .*step"):
        read("a.step", files.step("MILLI"))


@pytest.mark.parametrize(("prefix", "unit"), [("MILLI", 1), ("CENTI", 10)])
def test_step_is_read_in_its_own_units_with_z_up(tmp_path, prefix, unit):
    pytest.importorskip("cascadio")
    (tmp_path / "ball.step").write_bytes(files.step(prefix))
    (ball,) = sipo.bodies(tmp_path / "ball.step")
    assert ball["volume"] == pytest.approx(36 * np.pi * unit**3, rel=0.01)
    assert ball["centre"] == pytest.approx([unit, 2 * unit, 5 * unit], rel=0.01)


@pytest.mark.parametrize(
    "hiding", ["STYLED_ITEM('a; #20',(),#39)", "PRESENTATION_LAYER_ASSIGNMENT('off','',(#39))"]
)
def test_a_hidden_body_of_a_step_file_is_left_out(tmp_path, hiding):
    pytest.importorskip("cascadio")
    whole = files.step("MILLI").decode().replace("(#20),#10", "(#20,\n#39),#10")
    ball = whole[whole.index("#11=") : whole.index("#21=")].replace("(1.,", "(9.,")
    other = re.sub(r"#(\d+)", lambda found: f"#{int(found[1]) + 19}", ball)
    for name, more in ("both", ""), ("one", f"#50={hiding};#51=INVISIBILITY((#50));"):
        (tmp_path / f"{name}.step").write_text(whole.replace("#21=", other + more + "#21="))
    assert len(sipo.bodies(tmp_path / "both.step")) == 2
    assert [round(body["centre"][0]) for body in sipo.bodies(tmp_path / "one.step")] == [1]
    assert "hidden" in sipo.voxelize(tmp_path / "one.step", resolution=12).warnings[0]


def test_a_damaged_step_is_told_in_our_words_alone(tmp_path, capfd):
    pytest.importorskip("cascadio")
    whole = files.step("MILLI")
    head, tail = whole.rsplit(b"ENDSEC;", 1)
    (tmp_path / "some.step").write_bytes(
        head + b"#999=CARTESIAN_POINT('',(1.,2. 3. #));\nENDSEC;" + tail
    )
    (tmp_path / "none.step").write_bytes(whole.replace(b"DATA;", b"DATA"))
    result = sipo.solve(tmp_path / "some.step", resolution=12, angles=8, max_iterations=1)
    assert any("may be left out" in note for note in result.warnings)
    with pytest.raises(sipo.InputError, match=r"(?i)no solid.*syntax"):
        sipo.bodies(tmp_path / "none.step")
    assert capfd.readouterr() == ("", "")


def test_bodies_take_roles_and_keep_their_places(tmp_path):
    (box([-4, -2, 0], [0, 2, 2]) + box([1, -1, 0], [3, 1, 2])).export(tmp_path / "two.stl")
    assert [round(body["volume"]) for body in sipo.bodies(tmp_path / "two.stl")] == [32, 8]
    result = sipo.solve(
        tmp_path / "two.stl", voxel_size=0.5, angles=24, insert_bodies=[2], vial_diameter=14
    )
    assert (result.target > 0).sum() * 0.5**3 == pytest.approx(32, rel=0.15)
    part = np.argwhere(result.target).mean(axis=0)
    insert = np.argwhere(result._inputs.target.insert).mean(axis=0)
    np.testing.assert_allclose((insert - part) * 0.5, [0, 0, 4], atol=0.3)


def test_an_absurd_size_names_the_units_and_whole_heights_stay_whole(tmp_path):
    box(0, 0.004).export(tmp_path / "metres.stl")
    assert "--units" in " ".join(sipo.voxelize(tmp_path / "metres.stl", resolution=16).warnings)
    box(0, [1, 1, 2.4]).export(tmp_path / "a.stl")
    assert sipo.voxelize(tmp_path / "a.stl", voxel_size=0.08).target.any(axis=(1, 2)).sum() == 30


def test_a_function_needs_no_mesh():
    def ball(x, y, z):
        return x * x + y * y + z * z - 4

    part = sipo.voxelize(ball, bounds=((-3, -3, -3), (3, 3, 3)), voxel_size=0.1)
    assert part.target.sum() * 1e-3 == pytest.approx(32 / 3 * np.pi, rel=0.01)


SOUND = {
    "obj": files.obj(), "ply": files.ply(), "stl": files.stl(), "text.stl": files.stl(text=True),
    "glb": files.glb(), "3mf": model(f'<object id="1">{mesh_xml(BLOCK)}</object>').encode(),
    "beam.3mf": files.beam().encode(),
}  # fmt: skip
ODD_NUMBERS = b"-1", b"0", b"99999999999", b"nan", b"1e400", b"1e-30", b""


@pytest.mark.parametrize("suffix", SOUND)
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path, suffix):
    random, refused = np.random.default_rng(len(suffix)), 0
    for _ in range(60):
        data = bytearray(SOUND[suffix])
        numbers, at = list(re.finditer(rb"\d+", SOUND[suffix])), random.integers(len(data))
        if (how := random.integers(4)) == 0:
            del data[at:]
        elif how == 1 or not numbers:
            data[at : at + 4] = random.bytes(4)
        elif how == 2:
            data[random.choice(numbers).start()] = random.choice(list(b"0123456789"))
        else:
            data[slice(*random.choice(numbers).span())] = random.choice(ODD_NUMBERS)
        path = tmp_path / f"a.{suffix}"
        path.write_bytes(three_mf(bytes(data)) if suffix.endswith("3mf") else data)
        try:
            assert sipo.voxelize(path, resolution=16).target.any()
        except sipo.InputError:
            refused += 1
    assert 0 < refused < 60
