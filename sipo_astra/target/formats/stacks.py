"""TIFF stacks, with the channels and the spacing that ImageJ and OME give them."""

import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..limits import check_array, check_grid

_MM = {
    "nm": 1e-6,
    "um": 1e-3,
    "micron": 1e-3,
    "mm": 1.0,
    "cm": 10.0,
    "m": 1e3,
    "inch": 25.4,
    "in": 25.4,
}
_MM |= {"micrometer": 1e-3, "millimeter": 1.0, "nanometer": 1e-6, "meter": 1e3, "centimeter": 10.0}


@dataclass(frozen=True)
class Spacing:
    steps: tuple[float, float, float]  # along z, y and x
    in_mm: bool = True  # otherwise only their ratios are known


@dataclass(frozen=True)
class Stack:
    values: Array | None  # (page, row, column); None where Pillow reads the pixels better
    pages: set[int] | None
    spacing: Spacing | None
    took_channel: bool


def chosen_channel(name: object, count: int, channel: int | None) -> int:
    """Its index. Users count from 1."""
    if channel is None and count > 1:
        raise InputError(f"{name}: has {count} channels; choose one with --channel 1 to {count}")
    if channel and channel > count:
        raise InputError(f"channel: {name} has {count}, so there is no {channel}")
    return (channel or 1) - 1


def read_tiff(path: Path, channel: int | None, files: int) -> Stack:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(path) as file:
        if re.search(r"""FileName\s*=\s*["'][^"']*[/\\&:]""", file.ome_metadata or ""):
            raise InputError(f"{path}: keeps pixels in another folder, which is not read")
        series, page = file.series[0], file.pages.first
        if not math.prod(series.shape):
            raise InputError(f"{path}: has no pixels")
        if file.is_ome and len(file.series) > 1:
            raise InputError(
                f"{path}: holds {len(file.series)} images; save the one to print by itself"
            )
        sizes, spacing = dict(zip(series.axes, series.shape, strict=True)), _spacing(file)
        if "Z" in sizes and sizes.get("T", 1) > 1:
            raise InputError(
                f"{path}: has {sizes['T']} time points; save the one to print by itself"
            )
        check_array(path, files * math.prod(series.shape), max(4, series.dtype.itemsize))
        colour = page.photometric != tifffile.PHOTOMETRIC.MINISBLACK
        planar = page.planarconfig == tifffile.PLANARCONFIG.SEPARATE
        axis = "C" if "C" in sizes else "S" if "S" in sizes and planar and not colour else None
        index = chosen_channel(path, sizes[axis], channel) if axis else 0
        lead = tuple(index if name == axis else slice(None) for name in series.axes)
        turned = page.tags.valueof("Orientation", 1) != 1
        decodable = page.compression in tifffile.TIFF.DECOMPRESSORS and page.compression not in (
            6,
            7,
        )
        plain = ("S" not in sizes or axis == "S") and not (
            colour and page.photometric != tifffile.PHOTOMETRIC.PALETTE
        )
        if (
            plain
            and decodable
            and not turned
            and (file.is_imagej or not colour)
            and len(file.series) == 1
        ):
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
        pages = None
        if axis == "C":
            outer = [k for k, name in enumerate(series.axes) if name not in "YXS"]
            numbers = np.arange(math.prod(series.shape[k] for k in outer)).reshape(
                [series.shape[k] for k in outer]
            )
            pages = set(numbers[tuple(lead[k] for k in outer)].ravel().tolist())
        return Stack(None, pages, spacing, axis == "C")


def _spacing(file: Any) -> Spacing | None:
    """A plain TIFF's resolution is that of a page to print, and says nothing of the part."""
    if file.is_ome:
        from lxml import etree

        tree = etree.fromstring(file.ome_metadata.encode(), etree.XMLParser(resolve_entities=False))
        get = next(tree.iter("{*}Pixels")).get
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
    factors = [_millimetres(str(unit)) for unit in units]
    z, y, x = (
        step * (factor or 1) if all(factors) else step
        for step, factor in zip(steps, factors, strict=True)
    )
    return Spacing((z, y, x), all(factors)) if all(factors) or not z == y == x else None


def _millimetres(unit: str) -> float | None:
    for micro in ("\\u00b5", "\u00b5", "\u03bc"):
        unit = unit.lower().replace(micro, "u")
    return _MM.get(unit.replace("metre", "meter").removesuffix("es").removesuffix("s"))
