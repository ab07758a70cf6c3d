"""TIFF stacks, with the channels and the spacing that ImageJ and OME give them."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import reading
from .limits import check_array, check_grid
from .units import factor
from .volumes import MOST_CHANNELS, Spacing, chosen_channel

TIFF_SUFFIXES = ".tif", ".tiff"
_JPEG = 6, 7


@dataclass(frozen=True)
class Stack:
    values: Array | None  # (page, row, column); None where Pillow reads the pixels better
    pages: set[int] | None
    spacing: Spacing | None
    took_channel: bool


def ome_master(paths: list[Path], notes: list[str]) -> Path | None:
    """The file that reads as the whole stack, where a folder's files are planes of one image."""
    import tifffile

    for path in (path for path in paths if path.suffix.lower() in TIFF_SUFFIXES):
        with reading(path, "an image"), tifffile.TiffFile(path) as file:
            if not file.is_ome or not _is_plain(file.pages.first):
                return None
            members = _members(path, file)
        if len(members) > 1:
            if others := [other.name for other in paths if other.name not in members]:
                notes.append(
                    f"{path.parent.name}: {len(others)} files, such as {others[0]}, are no part of "
                    f"the image that {path.name} belongs to, and were left out."
                )
            return path
    return None


def _is_plain(page: Any) -> bool:
    """Whether tifffile decodes it. Otherwise Pillow does, a file at a time."""
    import tifffile

    known = page.compression in tifffile.TIFF.DECOMPRESSORS and page.compression not in _JPEG
    return known and page.tags.valueof("Orientation", 1) == 1


def _ome(text: bytes) -> Any:
    from lxml import etree

    return etree.fromstring(text, etree.XMLParser(resolve_entities=False, huge_tree=True))


def _members(path: Path, file: Any) -> set[str]:
    """The files that hold its planes. Tifffile would take a missing one for black."""
    tree = _ome(file.ome_metadata.encode())
    names = {entry.get("FileName") for entry in tree.iter("{*}UUID")} - {None}
    for name in sorted(names):
        if re.search(r"[/\\:]", name):
            raise InputError(f"{path}: keeps pixels in another folder, which is not read")
        if len(names) > 1 and not path.with_name(name).exists():
            raise InputError(f"{path}: some of its planes are in {name:.80}, which is missing")
    return names


def read_tiff(path: Path, channel: int | None, files: int, notes: list[str]) -> Stack:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(path) as file:
        members = _members(path, file) if file.is_ome else set()
        series, page = file.series[0], file.pages.first
        if not math.prod(series.shape):
            raise InputError(f"{path}: has no pixels")
        if file.is_ome and len(file.series) > 1:
            raise InputError(
                f"{path}: holds {len(file.series)} images; save the one to print by itself"
            )
        sizes, spacing = dict(zip(series.axes, series.shape, strict=True)), _spacing(path, file)
        if "Z" in sizes and sizes.get("T", 1) > 1:
            raise InputError(
                f"{path}: has {sizes['T']} time points; save the one to print by itself"
            )
        check_array(
            path,
            (1 if len(members) > 1 else files) * math.prod(series.shape),
            max(4, series.dtype.itemsize),
        )
        colour = page.photometric != tifffile.PHOTOMETRIC.MINISBLACK
        planar = page.planarconfig == tifffile.PLANARCONFIG.SEPARATE
        axis = "C" if "C" in sizes else "S" if "S" in sizes and planar and not colour else None
        flat = math.prod(series.shape) == sizes["Y"] * sizes["X"] * sizes.get(axis or "", 1)
        as_slices = bool(
            axis and flat and files == 1 and not channel and sizes[axis] > MOST_CHANNELS
        )
        if axis and as_slices:
            notes.append(f"{path.name}: its {sizes[axis]} channels were read as slices.")
            axis = None
        index = chosen_channel(path, sizes[axis], channel) if axis else 0
        lead = tuple(index if name == axis else slice(None) for name in series.axes)
        plain = ("S" not in sizes or axis == "S" or as_slices) and not (
            colour and page.photometric != tifffile.PHOTOMETRIC.PALETTE
        )
        if plain and _is_plain(page) and (file.is_imagej or not colour) and len(file.series) == 1:
            check_grid(path, (files, sizes["Y"], sizes["X"]))
            try:
                values = series.asarray()[lead].reshape(-1, sizes["Y"], sizes["X"])
                return Stack(values, None, spacing, bool(axis))
            except (
                ValueError,
                ImportError,
                NotImplementedError,
            ):  # it needs a codec that Pillow has
                pass
        if len(members) > 1 and (files == 1 or axis):
            raise InputError(
                f"{path}: is one of several files, with packed pixels; give their folder, with one "
                "channel"
            )
        pages = None
        if axis == "C":
            outer = [k for k, name in enumerate(series.axes) if name not in "YXS"]
            numbers = np.arange(math.prod(series.shape[k] for k in outer)).reshape(
                [series.shape[k] for k in outer]
            )
            pages = set(numbers[tuple(lead[k] for k in outer)].ravel().tolist())
        return Stack(None, pages, spacing, axis == "C")


def _spacing(path: Path, file: Any) -> Spacing | None:
    """A plain TIFF's resolution is that of a page to print, and says nothing of the part."""
    if file.is_ome:
        tree = _ome(file.ome_metadata.encode())
        for link in tree.iter("{*}BinaryOnly"):
            companion = path.with_name(Path(link.get("MetadataFile")).name)
            if companion.suffix.lower() in (".ome", ".xml") and companion.is_file():
                tree = _ome(companion.read_bytes())
        get = next(tree.iter("{*}Pixels"), tree).get
        if get("PhysicalSizeX") is None:
            return None
        names = [axis if get(f"PhysicalSize{axis}") else "X" for axis in "ZYX"]
        steps = [float(get(f"PhysicalSize{axis}")) for axis in names]
        units = [get(f"PhysicalSize{axis}Unit", "um") for axis in names]
    elif file.is_imagej:
        told, tags = file.imagej_metadata, file.pages.first.tags
        y, x = (r[1] / r[0] for r in (tags.valueof(f"{a}Resolution", (1, 1)) for a in "YX"))
        unit = told.get("unit", "")
        steps = [abs(float(told.get("spacing", 1.0 if "slices" in told and unit else x))), y, x]
        units = [told.get("zunit", unit), told.get("yunit", unit), unit]
    else:
        return None
    # ImageJ writes a micro sign as an escape.
    factors = [factor(re.sub(r"(?i)\\u00b5", "u", str(unit)), "mm") for unit in units]
    in_mm = all(factors)
    z, y, x = (step * (mm if mm and in_mm else 1) for step, mm in zip(steps, factors, strict=True))
    return Spacing((z, y, x), in_mm) if in_mm or not z == y == x else None
