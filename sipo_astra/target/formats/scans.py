"""NIfTI files and DICOM series, as right-handed (z, y, x) volumes in their own values."""

import math
from collections.abc import Iterable
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import reading
from ..limits import IMAGE_SUFFIXES, check_array, check_grid
from .isolation import read_apart
from .stacks import Spacing, chosen_channel

_STEPS = "SpacingBetweenSlices", "SliceThickness"
_MOST_FILES = 200_000
_NIFTI_MM = {"meter": 1e3, "mm": 1.0, "micron": 1e-3}


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz"))


def dicom_files(path: Path) -> list[Path]:
    """Scanners name them in any way, so they are known by their first bytes."""

    def is_dicom(file: Path) -> bool:
        with file.open("rb") as stream:
            return stream.read(132)[128:] == b"DICM"

    def found(files: Iterable[Path]) -> list[Path]:
        named = (f for f in files if f.name != "DICOMDIR" and f.name[0] != "." and f.is_file())
        return sorted(filter(is_dicom, named))

    if not path.is_dir():
        return found([path])
    # A patient's folder has one for each study and series. A folder of pictures is just that.
    has_pictures = any(file.suffix.lower() in IMAGE_SUFFIXES for file in path.iterdir())
    return found(path.iterdir() if has_pictures else islice(path.rglob("*"), _MOST_FILES))


def _library(name: str, path: Path, kind: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"{path}: {kind} is not read without {name}; in the checkout, run "
            'pip install ".[scans]"'
        ) from None


def read_nifti(path: Path, channel: int | None, notes: list[str]) -> tuple[Array, Spacing]:
    nibabel = _library("nibabel", path, "NIfTI")
    with reading(path, "a NIfTI file"):
        image = nibabel.load(path)
        check_array(path, math.prod(image.shape), 4)
        check_grid(path, image.shape[:3][::-1])
        shape = (*image.shape, 1, 1)[:3]
        volumes = image.get_fdata(dtype=np.float32).reshape(*shape, -1)
        values = volumes[..., chosen_channel(path, volumes.shape[3], channel)]
        axes, unit = image.affine[:3, :3], image.header.get_xyzt_units()[0]
        steps = np.linalg.norm(axes, axis=0)
        if np.abs((axes / steps).T @ (axes / steps) - np.eye(3)).max() > 0.01:
            raise InputError(f"{path}: its grid is sheared; resample it onto square axes first")
        if not (image.header["sform_code"] or image.header["qform_code"]):
            notes.append(
                f"{path.name}: gives no orientation, so its axes were taken as x, y and z."
            )
        else:
            orientation = nibabel.orientations.io_orientation(image.affine)
            values = nibabel.orientations.apply_orientation(values, orientation)
            steps = steps[np.argsort(orientation[:, 0])]
    if unit not in _NIFTI_MM:
        notes.append(f"{path.name}: gives no unit, so mm was assumed.")
    x, y, z = (steps * _NIFTI_MM.get(unit, 1.0)).tolist()
    return values.transpose(2, 1, 0), Spacing((z, y, x))


def read_dicom(path: Path, files: list[Path], key: str | None) -> tuple[Array, Spacing]:
    """x runs along a row, y down a column, and z along their normal: the patient's own hand."""
    _library("pydicom", path, "DICOM")
    (values, steps), _ = read_apart(_series, path, "a DICOM series", list(map(str, files)), key)
    return values, Spacing(tuple(steps.tolist()))


def _series(path: Path, files: list[str], key: str | None) -> list[Array]:
    import pydicom

    with reading(path, "a DICOM series"):
        headers = _one_series(path, [pydicom.dcmread(f, defer_size=1024) for f in files], key)
        frames = [(h, k) for h in headers for k in range(int(h.get("NumberOfFrames") or 1))]
        check_grid(path, (len(frames), headers[0].Rows, headers[0].Columns))
        check_array(path, len(frames) * headers[0].Rows * headers[0].Columns, 4)
        directions, places, pixels = (
            np.array([_told(path, *frame, *names) for frame in frames], float)
            for names in (
                ("PlaneOrientationSequence", "ImageOrientationPatient"),
                ("PlanePositionSequence", "ImagePositionPatient"),
                ("PixelMeasuresSequence", "PixelSpacing"),
            )
        )
        if np.ptp(directions, axis=0).max() > 1e-3 or np.ptp(pixels, axis=0).max() > 1e-4:
            raise InputError(f"{path}: its slices differ in their direction or their pixels")
        heights = places @ np.cross(directions[0, :3], directions[0, 3:])
        heights += np.concatenate([_offsets(path, header) for header in headers])
        order = np.argsort(heights)
        step = _even_step(path, heights[order]) if len(frames) > 1 else float(pixels[0, 0])
        if np.ptp(places @ directions[0].reshape(2, 3).T, axis=0).max() > pixels.min() / 2:
            raise InputError(
                f"{path}: its slices are sheared, as by a tilted gantry; resample them"
            )
        planes = [plane for header in headers for plane in _values(path, header)]
    return [np.stack([planes[k] for k in order]), np.array([step, *pixels[0]])]


def _offsets(path: Path, header: Any) -> Array:
    """Each frame's height above its stated place. Older multi-frame files state only the
    first's.
    """
    count = int(header.get("NumberOfFrames") or 1)
    groups = header.get("PerFrameFunctionalGroupsSequence", [])
    if count == 1 or any("PlanePositionSequence" in group for group in groups[:1]):
        return np.zeros(count)
    if len(offsets := np.atleast_1d(header.get("GridFrameOffsetVector", []))) == count:
        return offsets.astype(float) - float(offsets[0])
    told = (
        _told(path, header, frame=0, group="PixelMeasuresSequence", name=name, default=0)
        for name in _STEPS
    )
    if not (step := next(filter(None, told), None)):
        raise InputError(f"{path}: does not say how far apart its frames lie")
    return np.arange(count) * float(step)


def _one_series(path: Path, headers: list[Any], key: str | None) -> list[Any]:
    series: dict[str, list[Any]] = {}
    for header in headers:
        if "PixelData" in header:
            series.setdefault(str(header.get("SeriesInstanceUID")), []).append(header)
    numbers = [str(own[0].get("SeriesNumber") or 1) for own in series.values()]
    # Series that share a number, as those of two studies do, are told apart as 3.1 and 3.2.
    names = [
        f"{number}.{numbers[: k + 1].count(number)}" if numbers.count(number) > 1 else number
        for k, number in enumerate(numbers)
    ]
    named = list(zip(names, series, series.values(), strict=True))
    if len(chosen := [own for name, uid, own in named if key in (None, uid, name)]) != 1:
        listed = ", ".join(
            f"{name} ({' '.join([*_described(own[0]), str(len(own))])} files)"
            for name, _, own in named
        )
        raise InputError(f"{path}: holds the series {listed or 'none'}; choose one with --key")
    return chosen[0]


def _described(header: Any) -> list[str]:
    return [
        f"{told!s:.40},"
        for name in ("StudyDate", "SeriesDescription")
        if (told := header.get(name))
    ]


def _told(path: Path, header: Any, frame: int, group: str, name: str, default: Any = None) -> Any:
    """From the frame's own functional group, the shared one, or the file's header."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    groups = [*own, *header.get("SharedFunctionalGroupsSequence", [])]
    for source in [*(one[group][0] for one in groups if group in one), header]:
        if source.get(name) is not None:
            return source.get(name)
    if default is None:
        raise InputError(f"{path}: its slices have no {name}, so their places are not known")
    return default


def _values(path: Path, header: Any) -> list[Array]:
    from pydicom.pixels.decoders.base import get_decoder

    syntax = header.file_meta.TransferSyntaxUID
    if not get_decoder(syntax).is_available:
        raise InputError(
            f"{path}: its pixels are in {syntax.name}, which needs a decoder; in the checkout, run "
            'pip install ".[scans]"'
        )
    planes = header.pixel_array.reshape(-1, header.Rows, header.Columns).astype(np.float32)
    if len(planes) != int(header.get("NumberOfFrames") or 1):
        raise InputError(f"{path}: its slices are in colour, and a scan is needed")
    group = "PixelValueTransformationSequence"
    return [
        plane
        * np.float32(_told(path, header, frame=k, group=group, name="RescaleSlope", default=1))
        + np.float32(_told(path, header, frame=k, group=group, name="RescaleIntercept", default=0))
        for k, plane in enumerate(planes)
    ]


def _even_step(path: Path, heights: Array) -> float:
    steps = np.diff(heights)
    usual = float(np.median(steps))
    if len(odd := np.flatnonzero((np.abs(steps - usual) > 0.1 * usual) | (steps == 0))):
        low, high = heights[odd[0] : odd[0] + 2]
        what = (
            "a slice is there twice"
            if high - low < usual / 2 or low == high
            else "a slice is missing"
        )
        raise InputError(
            f"{path}: {what}, between {low:g} and {high:g} mm; the others are {usual:g} mm apart"
        )
    return float(steps.mean())
