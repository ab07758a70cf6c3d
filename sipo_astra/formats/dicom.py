"""DICOM series and segmentations, in the patient's own hand."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .isolation import read_apart
from .limits import IMAGE_SUFFIXES, check_array, check_grid
from .volumes import Scan, Segment, Spacing, scan_library, upright

_MOST_FILES = 200_000
_FEWEST_SLICES = 8  # fewer pictures beside a scan are a disc's logo and the like
_STEPS = "SpacingBetweenSlices", "SliceThickness"
_MEASURES, _VALUES = "PixelMeasuresSequence", "PixelValueTransformationSequence"


@dataclass(frozen=True, eq=False)
class _Frame:
    header: Any
    index: int

    def get(self, group: str, name: str, default: Any = None) -> Any:
        """From the frame's own functional group, the shared one, or the file's header."""
        per_frame = self.header.get("PerFrameFunctionalGroupsSequence", [])
        shared = self.header.get("SharedFunctionalGroupsSequence", [])
        groups = [*per_frame[self.index : self.index + 1], *shared]
        for source in [*(one[group][0] for one in groups if group in one), self.header]:
            if source.get(name) is not None:
                return source.get(name)
        if default is None:
            raise InputError(f"{self.header.filename}: has no {name}, so its place is not known")
        return default

    @property
    def directions(self) -> Array:
        """Along a row, and down a column."""
        told = self.get("PlaneOrientationSequence", "ImageOrientationPatient")
        return np.array(told, float).reshape(2, 3)

    @property
    def stated_step(self) -> float:
        return abs(float(next(filter(None, (self.get(_MEASURES, name, 0) for name in _STEPS)), 0)))

    @property
    def place(self) -> Array:
        """Older multi-frame files state only that of their first frame."""
        place = np.array(self.get("PlanePositionSequence", "ImagePositionPatient"), float)
        groups = self.header.get("PerFrameFunctionalGroupsSequence", [])
        if not self.index or any("PlanePositionSequence" in group for group in groups[:1]):
            return place
        if len(offsets := np.atleast_1d(self.header.get("GridFrameOffsetVector", []))) > self.index:
            return place + np.cross(*self.directions) * float(offsets[self.index] - offsets[0])
        if not self.stated_step:
            raise InputError(f"{self.header.filename}: does not say how far apart its frames lie")
        return place + np.cross(*self.directions) * self.index * self.stated_step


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
    pictures = sum(file.suffix.lower() in IMAGE_SUFFIXES for file in path.iterdir())
    deep = pictures < _FEWEST_SLICES
    return found(islice(path.rglob("*"), _MOST_FILES) if deep else path.iterdir())


def read_dicom(path: Path, files: list[Path], key: str | None, notes: list[str]) -> Scan:
    """x runs along a row and y down a column. A tilted gantry's series takes the patient's axes."""
    scan_library("pydicom", path, "DICOM")
    arrays, _ = read_apart(_read, path, "a DICOM series", list(map(str, files)), key)
    values, axes, first, numbers, layers, names, told = arrays
    notes += told.tolist()
    turned, spacing = upright(values, axes, first)
    if spacing.directions is None:
        turned, spacing = values, Spacing(tuple(np.linalg.norm(axes, axis=1).tolist()))
    rows = zip(numbers.tolist(), names.tolist(), numbers.tolist(), layers.tolist(), strict=True)
    return Scan(turned, spacing, tuple(Segment(*row) for row in rows))


def _read(path: Path, files: list[str], key: str | None) -> list[Array]:
    import pydicom

    notes: list[str] = []
    headers = _one_series(path, [pydicom.dcmread(f, defer_size=1024) for f in files], key, notes)
    frames = _parallel(path, [_Frame(h, k) for h in headers for k in range(_count(h))], notes)
    first, is_segmented = frames[0], "SegmentSequence" in headers[0]
    pixels = np.array([frame.get(_MEASURES, "PixelSpacing") for frame in frames], float)
    if np.ptp(pixels, axis=0).max() > 1e-4:
        raise InputError(f"{path}: its slices differ in their pixels")
    places, normal = np.array([frame.place for frame in frames]), np.cross(*first.directions)
    heights = places @ normal - (places @ normal).min()
    step = (_segments_step if is_segmented else _even_step)(path, heights, first) or pixels[0, 0]
    planes = np.rint(heights / step).astype(int) if is_segmented else heights.argsort().argsort()
    shape = int(planes.max()) + 1, first.header.Rows, first.header.Columns
    check_grid(path, shape)
    check_array(path, max(shape[0], len(frames)) * shape[1] * shape[2], 4)
    low, high = places[heights.argmin()], places[heights.argmax()]
    rise = (high - low) / (shape[0] - 1) if shape[0] > 1 else normal * step
    if (
        np.abs((places - low - planes[:, None] * rise) @ first.directions.T).max()
        > pixels.min() / 2
    ):
        raise InputError(f"{path}: its slices do not lie along one line")
    axes = np.vstack([rise, first.directions[::-1] * pixels[0][:, None]])
    if is_segmented:
        values, *segments = _segmented(path, frames, planes, shape)
    else:
        values, segments = np.empty(shape, np.float32), [np.zeros(0)] * 3
        for frame, plane in zip(frames, planes, strict=True):
            values[plane] = _pixels(path, frame) * float(frame.get(_VALUES, "RescaleSlope", 1))
            values[plane] += float(frame.get(_VALUES, "RescaleIntercept", 0))
    return [values, axes, low, *segments, np.array(notes, str)]


def _count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _one_series(path: Path, headers: list[Any], key: str | None, notes: list[str]) -> list[Any]:
    images = [header for header in headers if "PixelData" in header]
    slices = [h for h in images if not {"LOCALIZER", "SCREEN SAVE"} & set(h.get("ImageType") or ())]
    if 0 < len(slices) < len(images):
        notes.append(f"{path.name}: localizers and screens left out: {len(images) - len(slices)}.")
    series: dict[str, list[Any]] = {}
    for header in slices or images:
        series.setdefault(str(header.get("SeriesInstanceUID")), []).append(header)
    numbers = [str(files[0].get("SeriesNumber") or 1) for files in series.values()]
    # Series that share a number, as those of two studies do, are told apart as 3.1 and 3.2.
    names = [
        f"{number}.{numbers[: k + 1].count(number)}" if numbers.count(number) > 1 else number
        for k, number in enumerate(numbers)
    ]
    named = list(zip(names, series, series.values(), strict=True))
    if len(chosen := [files for name, uid, files in named if key in (None, uid, name)]) != 1:
        listed = ", ".join(
            f"{name} ({' '.join([*_described(files[0]), str(len(files))])} files)"
            for name, _, files in named
        )
        raise InputError(f"{path}: holds the series {listed or 'none'}; choose one with --key")
    return chosen[0]


def _described(header: Any) -> list[str]:
    names = "StudyDate", "SeriesDescription"
    return [f"{told!s:.40}," for name in names if (told := header.get(name))]


def _parallel(path: Path, frames: list[_Frame], notes: list[str]) -> list[_Frame]:
    """Not every scanner marks its localizer, but it lies across the slices."""
    directions = np.array([frame.directions.ravel() for frame in frames])
    usual = np.abs(directions - np.median(directions, axis=0)).max(axis=1) < 1e-3
    if (odd := int((~usual).sum())) > min(3, len(frames) / 4):
        raise InputError(f"{path}: its slices differ in their direction")
    if odd:
        notes.append(f"{path.name}: images that lie across its slices were left out: {odd}.")
    return [frame for frame, kept in zip(frames, usual, strict=True) if kept]


def _even_step(path: Path, heights: Array, first: _Frame) -> float:
    if len(heights) == 1:
        return 0.0
    steps = np.diff(heights := np.sort(heights))
    usual = float(np.median(steps))
    if len(odd := np.flatnonzero((np.abs(steps - usual) > 0.1 * usual) | (steps == 0))):
        low, high = heights[odd[0] : odd[0] + 2]
        what = "there twice" if high - low <= usual / 2 else "missing"
        raise InputError(
            f"{path}: a slice is {what}, between {low:g} and {high:g} mm from the first; the "
            f"others are {usual:g} mm apart"
        )
    return float(steps.mean())


def _segments_step(path: Path, heights: Array, first: _Frame) -> float:
    """Empty frames may be left out, so a gap is whole steps."""
    gaps = np.diff(np.unique(heights.round(3)))
    nearest = float(gaps[gaps > 0.002].min(initial=np.inf))
    stated = abs(float(first.get(_MEASURES, _STEPS[0], 0)))
    # A slice's thickness is its step only where nothing else tells it.
    for step in stated, nearest if nearest < np.inf else 0, first.stated_step:
        if step and np.abs(heights / step - np.rint(heights / step)).max() < 0.25:
            return step
    raise InputError(f"{path}: its frames are not whole steps apart")


def _segmented(
    path: Path, frames: list[_Frame], planes: Array, shape: tuple[int, ...]
) -> list[Array]:
    """The layers of labels; and each segment's number, layer and name."""
    header, layers = frames[0].header, [np.zeros(shape, np.uint16)]
    names = {int(s.SegmentNumber): str(s.get("SegmentLabel", "")) for s in header.SegmentSequence}
    names.pop(0, None)  # a label map's ground
    layer_of = Counter[int]()
    if header.get("SegmentationType") == "LABELMAP":
        layers[0][planes] = [_pixels(path, frame) for frame in frames]
    else:
        named = "SegmentIdentificationSequence", "ReferencedSegmentNumber"
        owners = np.array([frame.get(*named, min(names)) for frame in frames], int)
        half = float(header.get("MaximumFractionalValue") or 1) / 2
        for number in np.unique(owners).tolist():
            masks = {
                planes[k]: _pixels(path, frames[k]) >= half
                for k in np.flatnonzero(owners == number)
            }
            while any(layers[layer_of[number]][z][mask].any() for z, mask in masks.items()):
                layer_of[number] += 1
                if layer_of[number] == len(layers):
                    check_array(path, (len(layers) + 1) * layers[0].size, 2)
                    layers.append(np.zeros(shape, np.uint16))
            for z, mask in masks.items():
                layers[layer_of[number]][z][mask] = number
    return [
        np.stack(layers),
        *map(np.array, ([*names], [layer_of[n] for n in names], [*names.values()])),
    ]


def _pixels(path: Path, frame: _Frame) -> Array:
    from pydicom.pixels.decoders.base import get_decoder

    header = frame.header
    if not get_decoder(syntax := header.file_meta.TransferSyntaxUID).is_available:
        raise InputError(
            f"{path}: its pixels are in {syntax.name}, which needs a decoder; in the checkout, run "
            'pip install ".[scans]"'
        )
    if header.get("SamplesPerPixel", 1) != 1:
        raise InputError(f"{path}: its slices are in colour, and a scan is needed")
    return header.pixel_array.reshape(-1, header.Rows, header.Columns)[frame.index]
