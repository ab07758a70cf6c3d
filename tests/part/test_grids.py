import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import io

import sipo_astra as sipo
from tests.support.parts import ell, tower

PART = np.kron(ell(), np.ones((3, 3), bool))
WHITE = Image.fromarray(PART[::-1] * np.uint8(255))


def with_alpha(ink):
    return Image.merge("RGBA", [Image.new("L", WHITE.size, ink)] * 3 + [WHITE])


@pytest.mark.parametrize(
    ("name", "image"),
    [
        ("1.png", WHITE.convert("1")),
        ("8.BMP", WHITE),
        ("16.png", Image.fromarray(PART[::-1] * np.uint16(65535))),
        ("16.tif", Image.fromarray(PART[::-1] * np.uint16(4095))),
        ("palette.png", WHITE.convert("P", palette=Image.Palette.ADAPTIVE)),
        ("red.png", Image.merge("RGB", [WHITE] + [Image.new("L", WHITE.size)] * 2)),
        ("black ink.png", with_alpha(0)),
        ("white ink.png", with_alpha(255)),
    ],
)
def test_an_image_prints_as_it_looks(tmp_path, name, image):
    image.save(tmp_path / name)
    part = sipo.voxelize(tmp_path / name)
    assert np.array_equal(part.target[0], PART) and not part.warnings


@pytest.mark.parametrize(
    ("name", "image", "said"),
    [
        ("a.png", WHITE.point(lambda value: 255 - value), "dark part on a light ground"),
        ("a.jpg", WHITE, "JPEG noise"),
        (
            "a.png",
            WHITE.resize((240, 240), Image.Resampling.BICUBIC).resize((60, 60)),
            "soft edges",
        ),
    ],
)
def test_a_guess_is_the_obvious_one_and_is_said(tmp_path, name, image, said):
    image.save(tmp_path / name)
    part = sipo.voxelize(tmp_path / name)
    assert np.array_equal(part.target[0], PART) and said in part.warnings[0]


def test_grey_is_response(tmp_path):
    grey = PART * np.where(np.arange(60) < 21, 153, 255).astype(np.uint8)
    Image.fromarray(grey[::-1]).save(tmp_path / "grey.png")
    Image.fromarray(grey[::-1]).save(tmp_path / "grey.jpg")
    np.testing.assert_allclose(
        sipo.voxelize(tmp_path / "grey.png", white_response=0.8).target[0],
        grey / 255 * 0.8,
        rtol=1e-6,
    )
    for name, flag in (("grey.png", "--white-response"), ("grey.jpg", "--threshold")):
        with pytest.raises(sipo.InputError, match=flag):
            sipo.voxelize(tmp_path / name)


def test_stacks_and_arrays(tmp_path):
    part = tower(10) > 0
    pages = [Image.fromarray(plane * np.uint8(255)) for plane in part]
    pages[0].save(tmp_path / "a.tiff", save_all=True, append_images=pages[1:])
    (tmp_path / "slices").mkdir()
    for number, page in enumerate(pages):
        page.save(tmp_path / "slices" / f"Slice {number}.png")
    (tmp_path / "slices" / "._Slice 1.png").write_bytes(b"a file manager's")
    np.save(tmp_path / "a.npy", np.asfortranarray(part * 255).astype(">i2"))
    np.savez(tmp_path / "a.npz", other=np.ones(3), target=part * 1.0)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan/voxels"] = part
    io.savemat(tmp_path / "a.mat", {"V": part.transpose(1, 2, 0), "dx": 0.1})
    for name in ("a.tiff", "slices", "a.npy", "a.npz", "a.h5", "a.mat"):
        assert np.array_equal(
            sipo.voxelize(tmp_path / name, axes="yxz" if "mat" in name else "zyx").target, part
        ), name


def test_every_stack_keeps_a_scans_hand(tmp_path):
    part = tower(6) > 0
    for name, kind in {"plain": {}, "ij": {"imagej": True}, "ome": {"ome": True}}.items():
        own = {"metadata": {"axes": "ZYX"}, "photometric": "minisblack"} if kind else {}
        tifffile.imwrite(tmp_path / f"{name}.tif", part * np.uint8(255), **kind, **own)
        (tmp_path / name).mkdir()
        for number, plane in enumerate(part):
            tifffile.imwrite(tmp_path / name / f"{number}.tif", plane * np.uint8(255), **kind)
        for path in (tmp_path / f"{name}.tif", tmp_path / name):
            assert np.array_equal(sipo.voxelize(path).target, part), path


def test_an_array_is_padded_only_when_it_must_be():
    assert sipo.voxelize(tower(), psf_sigma=1, psf_size=3).target.shape == tower().shape
    assert sipo.voxelize(tower(), psf_sigma=1).target.shape == (13, 20, 20)
    padded = sipo.voxelize(np.ones((10, 7), bool)).target
    assert padded.shape == (1, 16, 16) and padded.sum() == 70


def test_voxels_keep_their_size_through_a_file(tmp_path):
    sipo.voxelize(ell(), tmp_path / "t.npz", voxel_size=0.3)
    assert sipo.voxelize(tmp_path / "t.npz").voxel_size == 0.3


def test_nothing_is_unpickled_or_unpacked_beyond_the_limit(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(sipo.InputError, match="nothing is unpickled"):
        sipo.voxelize(tmp_path / "objects.npy")
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("target", (9000,) * 3, "f4", chunks=True)
    with pytest.raises(sipo.InputError, match="over the limit"):
        sipo.voxelize(tmp_path / "huge.h5")
    Image.new("1", (5000, 5000)).save(tmp_path / "huge.png")
    with pytest.raises(sipo.InputError, match="over the limit"):
        sipo.voxelize(tmp_path / "huge.png")
