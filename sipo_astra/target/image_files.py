"""Images, multi-page images and folders of slices, as brightness from 0 to 1."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from ..arrays import Array
from ..errors import InputError
from ..files import existing, reading
from .limits import check_grid, check_size

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp")
_FORMATS = ("PNG", "TIFF", "JPEG", "BMP")


@dataclass(frozen=True)
class Picture:
    brightness: Array  # (page, y, x) float32, with y upwards
    lossy: bool
    cut_out: bool  # transparency says what the background is


def image_files(folder: Path) -> list[Path]:
    """In natural order: slice2 before slice10. Hidden files are a file manager's, not slices."""
    paths = [p for p in folder.iterdir() if p.suffix.lower() in IMAGE_SUFFIXES and p.name[0] != "."]
    if not paths:
        raise InputError(f"{folder}: the folder holds no images ({', '.join(IMAGE_SUFFIXES)})")

    def natural(path: Path) -> list[int | str]:
        parts = re.split(r"([0-9]+)", path.stem.casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(paths, key=natural)


def read_pictures(path: Path) -> Picture:
    """The first page or file is the bottom slice."""
    paths = image_files(path) if path.is_dir() else [path]
    pages: list[Array] = []
    lossy = cut_out = False
    for file in map(existing, paths):
        with reading(file, "an image"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # our own limits come first, and are lower
            with Image.open(file, formats=_FORMATS) as image:
                count = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1
                shape = max(count, len(paths)), image.height, image.width
                check_grid(file, shape)
                check_size(path, 4 * np.prod(shape, dtype=float))
                lossy |= image.format in ("JPEG", "MPO") or image.info.get("compression") == "jpeg"
                for page in ImageSequence.Iterator(image) if count > 1 else [image]:
                    values, transparent = brightness_of(ImageOps.exif_transpose(page))
                    if pages and values.shape != pages[0].shape:
                        sizes = (f"{a.shape[1]} x {a.shape[0]}" for a in (values, pages[0]))
                        raise InputError(
                            "{}: is {}, but the first slice is {}".format(file, *sizes)
                        )
                    pages.append(values[::-1])
                    cut_out |= transparent
    return Picture(np.stack(pages), lossy, cut_out)


def brightness_of(image: Image.Image) -> tuple[Array, bool]:
    """(row, column) from 0 to 1, and whether transparency had a part in it."""
    if image.mode == "F":
        return np.asarray(image, np.float32), False
    if image.mode.startswith("I"):
        return np.asarray(image, np.float32) / 65535, False
    if not image.has_transparency_data:
        return np.asarray(image.convert("L"), np.float32) / 255, False
    grey, alpha = (
        np.moveaxis(np.asarray(image.convert("RGBA").convert("LA"), np.float32), 2, 0) / 255
    )
    if alpha.min() == 1:
        return grey, False
    ink = grey[alpha > 0.5]
    # A shape of one colour on a clear ground is the part, be it black or white.
    return (alpha if not ink.size or np.ptp(ink) < 0.1 else grey * alpha), True
