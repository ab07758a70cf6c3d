"""Where a format's own source says how a file is to be read, and files that are damaged."""

import os
import struct

import numpy as np
import pytest
import tifffile
import trimesh
from PIL import Image

import sipo_astra as sipo
from sipo_astra.formats.isolation import read_apart
from tests.support.parts import ell

PART = np.stack([ell(16)] * 3 + [ell(16) & (np.arange(16) < 8)] * 3)


@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_a_stack_from_a_scanner_keeps_its_hand(tmp_path, kind):
    tifffile.imwrite(
        tmp_path / "a.tif", PART.astype("u1") * 255, metadata={"axes": "ZYX"}, **{kind: True}
    )
    assert np.array_equal(sipo.voxelize(tmp_path / "a.tif").target > 0, PART)


def test_black_beside_another_colour_on_a_clear_ground_is_part(tmp_path):
    picture = np.zeros((20, 20, 4), "u1")
    picture[ell(), 3], picture[10:, :, 0] = 255, 255
    Image.fromarray(picture).save(tmp_path / "a.png")
    part = sipo.voxelize(tmp_path / "a.png")
    assert np.array_equal(part.target[0] > 0, ell()[::-1]) and "black" in part.warnings[0]
    black, red = (sipo.voxelize(tmp_path / "a.png", invert=own).target > 0 for own in (True, False))
    assert black.sum() == ell()[:10].sum() and red.sum() == ell()[10:].sum()


def test_a_text_ply_with_undeclared_columns(tmp_path):
    head, body = (
        trimesh.creation.box([4, 4, 4])
        .export(file_type="ply", encoding="ascii")
        .decode()
        .split("end_header\n")
    )
    (tmp_path / "a.ply").write_text(f"{head}end_header\n" + body.replace("\n", " 3 1 2\n"))
    part = sipo.voxelize(tmp_path / "a.ply", voxel_size=1)
    assert part.target.sum() == 64 and "does not declare" in part.warnings[0]
    (tmp_path / "b.ply").write_text(f"{head}end_header\n{body}3 0 1 2\n")
    with pytest.raises(sipo.InputError, match="more data than its header"):
        sipo.voxelize(tmp_path / "b.ply")


def test_a_hidden_node_of_a_glb_is_left_out(tmp_path):
    def hide(tree):
        next(n for n in tree["nodes"] if n.get("mesh") == 1)["extensions"] = {
            name: {"visible": False}
        }
        tree["extensionsUsed"] = tree["extensionsRequired"] = [name]

    name, scene = (
        "KHR_node_visibility",
        trimesh.Scene([trimesh.creation.box([k, k, k]) for k in (4, 6)]),
    )
    (tmp_path / "a.glb").write_bytes(scene.export(file_type="glb", tree_postprocessor=hide))
    assert sipo.voxelize(tmp_path / "a.glb", units="mm", voxel_size=1).target.sum() == 64


def scan(pydicom, frames, uid):
    image = pydicom.Dataset()
    image.SOPClassUID, image.SeriesInstanceUID, image.SeriesNumber = (
        pydicom.uid.CTImageStorage,
        uid,
        3,
    )
    image.set_pixel_data(frames.astype("u2") * 1400, "MONOCHROME2", 16)
    image.ImageOrientationPatient, image.PixelSpacing = [1, 0, 0, 0, 1, 0], [0.5, 0.5]
    image.ImagePositionPatient, image.SliceThickness = [0, 0, 0], 0.5
    return image


def test_a_patients_folder_with_two_multi_frame_series_of_one_number(tmp_path):
    pydicom = pytest.importorskip("pydicom")
    for number, frames in enumerate((PART[::-1], PART), 1):
        (folder := tmp_path / f"study{number}/series").mkdir(parents=True)
        scan(pydicom, frames, f"1.2.{number}").save_as(folder / "IM", enforce_file_format=True)
    with pytest.raises(sipo.InputError, match=r"series 3\.1 .* 3\.2 .*--key"):
        sipo.voxelize(tmp_path)
    assert np.array_equal(sipo.voxelize(tmp_path, key="3.2").target, PART)


@pytest.mark.parametrize("syntax", ["JPEGLosslessProcess14_1", "JPEGLSLossless"])
def test_compressed_dicom(tmp_path, syntax):
    pydicom, gdcm = pytest.importorskip("pydicom"), pytest.importorskip("gdcm")
    for z, plane in enumerate(PART):
        image, path = scan(pydicom, plane, "1.2.3"), str(tmp_path / f"IM{z}")
        image.ImagePositionPatient = [0, 0, z / 2]
        image.save_as(path, enforce_file_format=True)
        reader, change, writer = (
            gdcm.ImageReader(),
            gdcm.ImageChangeTransferSyntax(),
            gdcm.ImageWriter(),
        )
        reader.SetFileName(path)
        assert reader.Read()
        change.SetTransferSyntax(gdcm.TransferSyntax(getattr(gdcm.TransferSyntax, syntax)))
        change.SetInput(reader.GetImage())
        assert change.Change()
        writer.SetFileName(path)
        writer.SetFile(reader.GetFile())
        writer.SetImage(change.GetOutput())
        assert writer.Write() and pydicom.dcmread(path).file_meta.TransferSyntaxUID.is_compressed
    assert np.array_equal(sipo.voxelize(tmp_path).target, PART)


def test_a_nan_does_not_refuse_a_scan_with_a_threshold(tmp_path):
    nibabel, values = pytest.importorskip("nibabel"), PART.T.astype("f") * 300
    values[0, 0, 0] = np.nan
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / "a.nii")
    part = sipo.voxelize(tmp_path / "a.nii", threshold=100)
    assert np.array_equal(part.target, PART) and "NaN" in " ".join(part.warnings)


def test_a_reader_that_crashes_gives_a_message(tmp_path):
    with pytest.raises(sipo.InputError, match="is damaged: the library that reads it crashed"):
        read_apart(crash, tmp_path, "it")


def crash(_):
    os.abort()


def test_a_tiff_with_no_pixels(cli, tmp_path):
    Image.new("L", (9, 9)).save(tmp_path / "a.tif")
    data = (tmp_path / "a.tif").read_bytes()
    (tmp_path / "a.tif").write_bytes(
        data.replace(*(struct.pack("<HHII", 256, 4, 1, n) for n in (9, 0)))
    )
    status, printed = cli("voxelize", "a.tif", "-o", "a.npz")
    assert status == 2 and printed.startswith("sipo: a.tif: ")
