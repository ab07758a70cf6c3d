"""One handed part, as scanners, segmenters and CAD programs save it."""

import h5py
import numpy as np
import pytest
import tifffile
import trimesh
from PIL import Image
from scipy import ndimage
from skimage.measure import marching_cubes

import sipo_astra as sipo

# Three arms of 8, 6 and 4 mm along x, y and z, as (low, high) corners.
ARMS = np.array([[[1, 1, 1], [9, 3, 3]], [[1, 3, 1], [3, 7, 3]], [[1, 1, 3], [3, 3, 5]]])


def arms_at(points):
    """0 outside, and otherwise the arm's number."""
    within = ((points[..., None, :] > ARMS[:, 0]) & (points[..., None, :] < ARMS[:, 1])).all(-1)
    return (within * [1, 2, 3]).max(-1).astype("u1")


def grid(step=0.5):
    z, y, x = np.mgrid[step / 2 : 8 : step, 0.125:10:0.25, 0.125:10:0.25]
    return np.stack([x, y, z], -1)


LABELS, CUBES = arms_at(grid()), arms_at(grid(0.25))
WHITE, WHITE_CUBES = (LABELS > 0).astype("u1") * 255, (CUBES > 0).astype("u1") * 255


def dicom(path, pixels, place, directions=(1, 0, 0, 0, 1, 0), **tags):
    pydicom = pytest.importorskip("pydicom")
    image = pydicom.Dataset()
    image.SOPClassUID, image.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
    image.set_pixel_data(pixels, "MONOCHROME2", 8)
    image.ImageOrientationPatient = [round(float(v), 6) for v in directions]
    image.ImagePositionPatient = [round(float(v), 5) for v in place]
    image.update({"PixelSpacing": [0.25, 0.25]} | tags)
    path.parent.mkdir(parents=True, exist_ok=True)
    image.save_as(path, enforce_file_format=True)


def item(**tags):
    made = pytest.importorskip("pydicom").Dataset()
    made.update(tags)
    return [made]


def ome_planes(folder):
    names = [f"p_Z{z:02}.ome.tif" for z in range(16)]
    entries = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{z}</UUID>'
        "</TiffData>"
        for z, name in enumerate(names)
    )
    for z, name in enumerate(names):
        text = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels ID="P" '
            'DimensionOrder="XYZCT" Type="uint8" SizeX="40" SizeY="40" SizeZ="16" SizeC="1" '
            'SizeT="1" PhysicalSizeX="250" PhysicalSizeY="250" PhysicalSizeZ="500">'
            f'<Channel ID="C" SamplesPerPixel="1"/>{entries}</Pixels></Image></OME>'
        )
        tifffile.imwrite(folder / name, WHITE[z], description=text, metadata=None)
    return folder, {}


def element_size(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["t0/channel0"] = WHITE.T
        file["t0/channel0"].attrs["element_size_um"] = 250, 250, 500
    return folder / "a.h5", {"axes": "xyz"}


def disc_with_a_logo_and_a_localizer(folder):
    for z, plane in enumerate(WHITE):
        dicom(folder / f"DICOM/S1/{99 - z}", plane, (0, 0, z / 2))
    dicom(folder / "DICOM/S1/0", WHITE[0], (0, 4, 8), (1, 0, 0, 0, 0, -1))
    scout = {"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"], "SeriesInstanceUID": "1.2.4"}
    dicom(folder / "DICOM/S0/0", WHITE[0], (0, 4, 8), (1, 0, 0, 0, 0, -1), **scout)
    Image.fromarray(WHITE[3]).save(folder / "logo.png")
    return folder, {}


def tilted_gantry(folder):
    down = np.array([0, np.cos(0.35), -np.sin(0.35)])
    rows, columns = np.mgrid[0:10:0.125, 0:10:0.125][..., None]
    for z in range(36):
        first = np.array([0.06, 0.03, 0.25 * z + 0.1])
        points = first + rows * down + columns * [1, 0, 0]
        grey = np.mean([arms_at(points + np.array([0, 0, up])) > 0 for up in (-0.08, 0, 0.08)], 0)
        tags = {"PixelSpacing": [0.125, 0.125]}
        dicom(folder / f"{z}", (250 * grey).astype("u1"), first, (1, 0, 0, *down), **tags)
    return folder, {"threshold": 125}


def segmentation(folder):
    """The segments overlap, and their empty frames are left out."""
    masks = {1: (LABELS == 1) | (LABELS == 3), 2: (LABELS > 0) & (grid()[..., 0] < 3)}
    frames = [(n, z) for n in masks for z in range(16)[::-1] if masks[n][z].any()]
    groups = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, z / 2]),
            SegmentIdentificationSequence=item(ReferencedSegmentNumber=n),
        )[0]
        for n, z in frames
    ]
    dicom(
        folder / "a.dcm", np.array([masks[n][z] for n, z in frames], "u1"), (0, 0, 0),
        SegmentSequence=[item(SegmentNumber=n, SegmentLabel=f"arm {n}")[0] for n in masks],
        PerFrameFunctionalGroupsSequence=groups, SpacingBetweenSlices=0.5,
    )  # fmt: skip
    return folder / "a.dcm", {}


def slicer_layers(folder):
    header = {"space": "right-anterior-superior", "kinds": ["list", *["domain"] * 3]}
    header["space directions"] = np.array([[np.nan] * 3, [0, -0.25, 0], [0.25, 0, 0], [0, 0, 0.5]])
    for k, (label, layer) in enumerate([(1, 0), (2, 0), (1, 1)]):
        told = {"ID": k, "Name": f"arm {k}", "LabelValue": label, "Layer": layer}
        header |= {f"Segment{k}_{key}": str(value) for key, value in told.items()}
    layers = np.stack([LABELS * (LABELS < 3), LABELS == 3]).transpose(0, 2, 3, 1)[:, ::-1]
    pytest.importorskip("nrrd").write(str(folder / "a.seg.nrrd"), layers, header)
    return folder / "a.seg.nrrd", {}


def ground_labelled_2(folder):
    np.save(folder / "a.npy", 2 - (CUBES > 0))
    return folder / "a.npy", {}


def inverted_array(folder):
    np.save(folder / "a.npy", CUBES == 0)
    return folder / "a.npy", {"invert": True}


def inverting_table(folder):
    tifffile.imwrite(folder / "a.tif", WHITE_CUBES, photometric="miniswhite")
    return folder / "a.tif", {"threshold": 128}


def inverting_palette(folder):
    for z, plane in enumerate(WHITE_CUBES):
        picture = Image.fromarray(plane).convert("P")
        picture.putpalette(np.arange(255, -1, -1, dtype="i2").astype("u1").repeat(3).tobytes())
        picture.save(folder / f"{z}.png")
    return folder, {"threshold": 128}


def skyscan(folder):
    for z, plane in enumerate(WHITE):
        Image.fromarray(plane // 2 + 20).save(folder / f"s2_rec{120 + 2 * z:08}.bmp")
    Image.new("L", (40, 55), 200).save(folder / "s2_rec_spr.bmp")
    log = "Camera Pixel Size (um)=9\r\nSection to Section Step=2\r\nPixel Size (um)=250,0\r\n"
    (folder / "s2_rec.log").write_text(log)
    return folder, {"threshold": 80}


def slices_as_channels(folder):
    tifffile.imwrite(folder / "a.tif", WHITE_CUBES, imagej=True, metadata={"axes": "CYX"})
    return folder / "a.tif", {}


def cropped(mask):
    return mask[ndimage.find_objects(mask.astype("u1"))[0]]


@pytest.mark.parametrize(
    "save",
    [
        ome_planes, element_size, disc_with_a_logo_and_a_localizer, tilted_gantry, segmentation,
        slicer_layers, ground_labelled_2, inverted_array, inverting_table, inverting_palette,
        skyscan, slices_as_channels,
    ],
)  # fmt: skip
def test_the_part_has_its_size_and_hand(tmp_path, save):
    path, settings = save(tmp_path)
    part = cropped(sipo.voxelize(path, voxel_size=0.25, **settings).target > 0)
    assert part.shape == (16, 24, 32) and (part != cropped(CUBES > 0)).sum() < 0.02 * part.sum()


def test_segments_are_bodies(tmp_path):
    path, _ = slicer_layers(tmp_path)
    found = [(body["name"], body["volume"]) for body in sipo.bodies(path)]
    assert found == [(f"arm {k}", pytest.approx(volume)) for k, volume in enumerate((32, 16, 8))]
    part = sipo.voxelize(path, insert_bodies=[3], body=["2=0.7"]).target
    assert [(part == np.float32(m)).sum() / 64 for m in (0.5, 0.7)] == [32, 16]
    overlapping = sipo.voxelize(segmentation(tmp_path)[0], part_bodies=[1]).target
    assert overlapping.sum() / 64 == pytest.approx(40, rel=0.02)


def test_what_could_be_read_two_ways_is_refused(tmp_path):
    for values, settings, cause in (
        (CUBES, {}, "labels 0, 1, 2, 3; name the part's"),
        (2 - (CUBES > 0)[6:], {}, "labels 1 and 2.*--invert"),
        (255 - WHITE_CUBES, {"threshold": 100}, "border.*--invert"),
        (CUBES / 10, {"invert": True}, "holds responses"),
    ):
        with pytest.raises(sipo.InputError, match=cause):
            sipo.voxelize(values, **settings)
    assert sipo.voxelize(CUBES, part_bodies=[2, 3]).target.sum() == (CUBES > 1).sum()
    ome_planes(tmp_path)
    (tmp_path / "p_Z05.ome.tif").unlink()
    with pytest.raises(sipo.InputError, match=r"p_Z05\.ome\.tif, which is missing"):
        sipo.voxelize(tmp_path)


def lattice(kind, seed):
    """Its values, and the surface where they are zero. The solid is where they are negative."""
    random = np.random.default_rng(seed)
    x, y, z = np.mgrid[0:8:21j, 0:8:21j, 0:8:21j] * 1.2 + random.uniform(0, 6, (3, 1, 1, 1)) * seed
    gyroid = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    values = {
        "network": gyroid + random.uniform(-0.6, 0.6) * bool(seed),
        "sheet": np.abs(gyroid) - 0.6,
        "primitive": np.cos(x) + np.cos(y) + np.cos(z) + 0.2,
    }[kind] * (-1) ** seed
    vertices, faces = marching_cubes(values, 0, spacing=(0.4,) * 3)[:2]
    return values, trimesh.Trimesh(vertices, faces, process=False)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["network", "sheet", "primitive"])
def test_a_lattice_is_closed_along_its_box(tmp_path, kind, seed):
    values, mesh = lattice(kind, seed)
    mesh.export(tmp_path / "a.stl")
    solid = (
        ndimage.map_coordinates(values, np.mgrid[0.25:20:0.5, 0.25:20:0.5, 0.25:20:0.5], order=1)
        < 0
    )
    part = cropped(sipo.voxelize(tmp_path / "a.stl", voxel_size=0.2).target > 0)
    assert (part != solid.T).mean() < 0.02


def test_a_mend_in_doubt_is_refused_with_its_place(tmp_path):
    mesh = lattice("network", 0)[1]
    mesh.apply_transform(trimesh.transformations.rotation_matrix(0.5, [1, 2, 3]))
    mesh.export(tmp_path / "a.stl")
    with pytest.raises(sipo.InputError, match=r"winding rim around x .* mm"):
        sipo.voxelize(tmp_path / "a.stl", voxel_size=0.4)
