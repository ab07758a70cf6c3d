import os
import sys

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

import sipo_astra as sipo
from tests.support.parts import ell

# (z, y, x), with no symmetry: its upper half is a shorter L.
PART = np.stack([ell(16)] * 3 + [ell(16) & (np.arange(16) < 8)] * 3)


def test_a_stack_is_resampled_by_its_spacing(tmp_path):
    white = PART.astype("u1") * 255
    tifffile.imwrite(
        tmp_path / "a.tif", np.stack([0 * white + 9, white], axis=1), imagej=True,
        resolution=(0.01, 0.01), metadata={"axes": "ZCYX", "spacing": 300, "unit": "um"},
    )  # fmt: skip
    sizes = {"PhysicalSizeX": 100, "PhysicalSizeY": 100, "PhysicalSizeZ": 300}
    tifffile.imwrite(tmp_path / "b.ome.tif", white, metadata={"axes": "ZYX"} | sizes)
    for part in (
        sipo.voxelize(tmp_path / "a.tif", channel=2),
        sipo.voxelize(tmp_path / "b.ome.tif"),
    ):
        assert part.voxel_size == pytest.approx(0.1) and "resampled" in " ".join(part.warnings)
        assert (part.target > 0).sum() == pytest.approx(3 * PART.sum(), rel=0.04)
    with pytest.raises(sipo.InputError, match="--channel 1 to 2"):
        sipo.voxelize(tmp_path / "a.tif")


def test_a_threshold_is_in_the_scans_own_units(tmp_path):
    tifffile.imwrite(tmp_path / "ct.tif", np.where(PART, -200, -1000).astype("i2"))
    assert np.array_equal(sipo.voxelize(tmp_path / "ct.tif", threshold=-500).target, PART)


def test_nifti_keeps_its_hand(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    mirrored = nibabel.Nifti1Image(PART.T[::-1].astype("u1"), np.diag([-0.2, 0.2, 0.2, 1]))
    nibabel.save(mirrored, tmp_path / "a.nii.gz")
    part = sipo.voxelize(tmp_path / "a.nii.gz")
    assert np.array_equal(part.target > 0, PART) and part.voxel_size == pytest.approx(0.2)


def test_a_dicom_series_is_ordered_by_place(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    for name, z in enumerate([3, 0, 5, 1, 4, 2]):
        image = pydicom.Dataset()
        image.SOPClassUID, image.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
        image.set_pixel_data(PART[z].astype("u2") * 1400, "MONOCHROME2", 16)
        image.ImageOrientationPatient, image.PixelSpacing = [1, 0, 0, 0, 1, 0], [0.5, 0.5]
        image.ImagePositionPatient = [0, 0, z / 2]
        image.RescaleSlope, image.RescaleIntercept = 1, -1000
        image.save_as(tmp_path / f"IM{name}", enforce_file_format=True)
    part = sipo.voxelize(tmp_path, threshold=0)
    assert np.array_equal(part.target, PART) and part.voxel_size == 0.5


def test_arrays_with_a_spare_axis_or_in_a_struct(tmp_path):
    np.save(tmp_path / "a.npy", PART[..., None])
    scipy.io.savemat(tmp_path / "a.mat", {"job": {"target": PART, "name": "L"}})
    for name in ("a.npy", "a.mat"):
        assert np.array_equal(sipo.voxelize(tmp_path / name, axes="zyx").target > 0, PART)


def test_a_few_clear_pixels_do_not_turn_a_picture_over(tmp_path):
    picture = np.stack([ell() * 255] * 3 + [np.full((20, 20), 255)], axis=2).astype("u1")
    picture[0, :3, 3] = 0
    Image.fromarray(picture).save(tmp_path / "a.png")
    assert np.array_equal(sipo.voxelize(tmp_path / "a.png").target[0] > 0, ell()[::-1])


@pytest.mark.parametrize(
    ("names", "said"),
    [
        (["z_-0.1", "z_-0.05", "z_0", "z_0.05", "z_0.1", "z_0.15"], "preview.png"),
        (["s1", "s2", "s3", "s5", "s6", "s7"], "slices 4 are missing"),
    ],
)
def test_slices_are_ordered_by_value(tmp_path, names, said):
    planes = [np.pad(np.ones((k + 1, 3), "u1") * 255, [(4, 11 - k), (6, 7)]) for k in range(6)]
    for name, plane in zip(names, planes, strict=True):
        Image.fromarray(plane).save(tmp_path / f"{name}.png")
    Image.new("RGB", (40, 30)).save(tmp_path / "preview.png")
    part = sipo.voxelize(tmp_path)
    assert list((part.target > 0).sum(axis=(1, 2))) == [3, 6, 9, 12, 15, 18]
    assert said in " ".join(part.warnings)


def test_totals_and_notes_under_a_resin_table_are_no_data(tmp_path):
    rows = "dose,response\n" + "".join(
        f"{d},{1 / (1 + np.exp(5 - d / 10)):.4f}\n" for d in range(10, 100, 10)
    )
    (tmp_path / "a.csv").write_text(rows)
    (tmp_path / "b.csv").write_text(rows + "Total,4.5\n450,4.5\n\nNote: measured at 21 C\n")
    plain, noted = (sipo.fit_resin(tmp_path / name) for name in ("a.csv", "b.csv"))
    assert "left out" in noted.pop("note") and noted == plain


def test_angles_in_radians_are_named():
    with pytest.raises(sipo.InputError, match="radians"):
        sipo.solve(ell(), angles=np.linspace(0, 2 * np.pi, 24, endpoint=False))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("name", [b"caf\xe9.npy", b"a\\u0041.npy"])
def test_any_name_survives_the_job_file(tmp_path, name):
    np.save(path := tmp_path / os.fsdecode(name), ell())
    sipo.solve(path, tmp_path / "out", angles=24, max_iterations=10, report=False)
    assert sipo.resume(tmp_path / "out", max_iterations=None).status == "optimal"
    assert sipo.solve(tmp_path / "out/job.toml").target.any()
