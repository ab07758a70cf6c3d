"""NIfTI and NRRD files, in their own values."""

import math
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import reading
from .limits import check_array, check_grid
from .units import factor
from .volumes import Scan, Segment, chosen_channel, scan_library, upright

_LEFT_HANDED = "left-anterior-superior", "las", "3d-left-handed"


def read_nifti(path: Path, channel: int | None, notes: list[str]) -> Scan:
    nibabel = scan_library("nibabel", path, "NIfTI")
    with reading(path, "a NIfTI file"):
        image = nibabel.load(path)
        check_array(path, math.prod(image.shape), 4)
        check_grid(path, image.shape[:3][::-1])
        volumes = np.asanyarray(image.dataobj).reshape(*(*image.shape, 1, 1)[:3], -1)
        values = volumes[..., chosen_channel(path, volumes.shape[3], channel)]
        axes, unit = image.affine[:3, :3].T, image.header.get_xyzt_units()[0]
        if not (image.header["sform_code"] or image.header["qform_code"]):
            notes.append(
                f"{path.name}: gives no orientation, so its axes were taken as x, y and z."
            )
            axes = np.abs(axes)
        if unit == "unknown":
            notes.append(f"{path.name}: gives no unit, so mm was assumed.")
        mm = _millimetres(path, unit.replace("unknown", "mm"))
        return Scan(*upright(values, axes * mm, image.affine[:3, 3] * mm))


def read_nrrd(path: Path, channel: int | None, notes: list[str]) -> Scan:
    """3D Slicer names its segments in the header, and puts those that overlap in layers."""
    nrrd = scan_library("nrrd", path, "NRRD")
    with reading(path, "an NRRD file"), path.open("rb") as file:
        header = nrrd.read_header(file)
        beside = header.get("data file", header.get("datafile", ""))
        if Path(beside).name != beside:
            raise InputError(f"{path}: keeps its voxels in another folder, which is not read")
        sizes = header["sizes"].tolist()
        check_array(path, math.prod(sizes), 4)
        steps = header.get(
            "spacings", [1.0 if k >= len(sizes) - 3 else np.nan for k in range(len(sizes))]
        )
        spatial = np.isfinite(header.get("space directions", np.c_[steps])).all(axis=1)
        if spatial.sum() != 3:
            raise InputError(f"{path}: has {spatial.sum()} axes in space, and a volume has 3")
        check_grid(path, header["sizes"][spatial][::-1].tolist())
        values = np.moveaxis(
            nrrd.read_data(header, file, str(path)), np.flatnonzero(spatial), (-3, -2, -1)
        )
        axes = (
            header["space directions"][spatial]
            if "space directions" in header
            else np.diag(np.array(steps)[spatial])
        )
        unit = next(filter(None, header.get("space units", header.get("units", []))), "mm")
        hand = -1 if header.get("space", "").lower() in _LEFT_HANDED else 1
        mm, first = _millimetres(path, unit) * np.array([hand, 1, 1]), header.get("space origin", 0)
        layers, spacing = upright(values.reshape(-1, *values.shape[-3:]), axes * mm, first * mm)
        segments: list[Segment] = []
        while f"Segment{(k := len(segments))}_ID" in header:
            # Early versions have a layer for each segment, and name neither it nor the label.
            told = {"Name": "", "LabelValue": 1, "Layer": k if len(layers) > 1 else 0}
            name, label, layer = (header.get(f"Segment{k}_{key}", told[key]) for key in told)
            if not 0 <= int(layer) < len(layers):
                raise InputError(f"{path}: a segment lies in a layer that is not there")
            segments.append(Segment(k + 1, name, int(label), int(layer)))
    if segments:
        return Scan(layers, spacing, tuple(segments))
    is_spaced = "space directions" in header or "spacings" in header
    return Scan(layers[chosen_channel(path, len(layers), channel)], spacing if is_spaced else None)


def _millimetres(path: Path, unit: str) -> float:
    if (found := factor(unit, "mm")) is None:
        raise InputError(f"{path}: its unit '{unit:.20}' is no length")
    return found
