"""Images, multi-page images and folders of slices."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence
from scipy import ndimage

from ..arrays import Array
from ..errors import InputError
from ..files import existing, reading
from .limits import check_array, check_grid
from .slice_folders import logged_spacing, slice_files
from .stacks import TIFF_SUFFIXES, ome_master, read_tiff
from .volumes import Spacing

_FORMATS = ("PNG", "TIFF", "JPEG", "BMP")
_BLACK, _PHOTOMETRIC = 0.1, 262
_OPAQUE_BORDER = 0.25  # a picture that fills this much of its border has a ground of its own


@dataclass(frozen=True)
class ReadPicture:
    pixels: Array  # (page, y, x) as they look, in the file's own numbers, with y upwards
    white: float = 1.0  # a brightness of 1, in those
    lossy: bool = False
    cut_out: bool = False  # transparency says what the background is
    spacing: Spacing | None = None
    with_black: bool = False  # it lay among other colours on a clear ground, and counts as they do
    inverted: bool = False  # its lookup table shows zero as white

    @cached_property
    def brightness(self) -> Array:
        return self.pixels.astype(np.float32) / np.float32(self.white)

    @property
    def numbers(self) -> Array:
        """As the file has them."""
        return int(self.white) - self.pixels if self.inverted else self.pixels


def read_pictures(
    path: Path, notes: list[str], channel: int | None = None, invert: bool | None = None
) -> ReadPicture:
    """One picture prints as it looks. A stack keeps a scan's hand: pages rise, rows go along y."""
    paths = slice_files(path, notes) if path.is_dir() else [path]
    if path.is_dir() and (master := ome_master(paths, notes)):
        paths = [master]
    found: list[ReadPicture] = []
    for file in map(existing, paths):
        with reading(file, "an image"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # our own limits come first, and are lower
            found.append(_read(file, channel, invert, len(paths), notes))
        if found[-1].white != found[0].white:
            found[-1] = replace(found[-1], pixels=found[-1].brightness * found[0].white)
        sizes = ["{2} x {1}".format(*picture.pixels.shape) for picture in (found[-1], found[0])]
        if sizes[0] != sizes[1]:
            raise InputError("{}: is {}, but the first slice is {}".format(file, *sizes))
    lossy, cut_out = any(p.lossy for p in found), any(p.cut_out for p in found)
    pages = np.concatenate([picture.pixels for picture in found]) if found[1:] else found[0].pixels
    if not pages.size:
        raise InputError(f"{path}: has no pixels")
    if len(pages) == 1:
        pages = pages[:, ::-1]
    if any(picture.with_black for picture in found):
        notes.append(
            f"{path.name}: has black and other colours on a clear ground, and all were read as the "
            "part; --invert takes the black alone, and --no-invert the rest."
        )
    spacing = found[0].spacing or (logged_spacing(path, paths[0], notes) if path.is_dir() else None)
    return replace(found[0], pixels=pages, lossy=lossy, cut_out=cut_out, spacing=spacing)


def _read(
    file: Path, channel: int | None, invert: bool | None, files: int, notes: list[str]
) -> ReadPicture:
    spacing, pages = None, None
    if file.suffix.lower() in TIFF_SUFFIXES:
        stack = read_tiff(file, channel, files, notes)
        spacing, pages, channel = (
            stack.spacing,
            stack.pages,
            None if stack.took_channel else channel,
        )
        if stack.values is not None:
            size, kind = stack.values.dtype.itemsize, stack.values.dtype.kind
            white = 1.0 if kind in "bf" else 255.0 if size == 1 else 65535.0
            return ReadPicture(stack.values, white, spacing=spacing)
    with Image.open(file, formats=_FORMATS) as image:
        count = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1
        check_grid(file, (count * files, image.height, image.width))
        check_array(file, count * files * image.height * image.width, 4)
        lossy = image.format in ("JPEG", "MPO") or image.info.get("compression") == "jpeg"
        white = 1.0 if image.mode == "F" else 65535.0 if image.mode.startswith("I") else 255.0
        inverted = _is_inverted(image)
        read = [
            _brightness(file, ImageOps.exif_transpose(page), channel, invert)
            for number, page in enumerate(ImageSequence.Iterator(image) if count > 1 else [image])
            if pages is None or number in pages
        ]
    values, clear, with_black = zip(*read, strict=True)
    pixels = np.stack(values) * np.float32(white)
    if white > 1 and not any(clear) and 0 <= pixels.min() <= pixels.max() <= white:
        pixels = pixels.round().astype(np.min_scalar_type(int(white)))  # a large scan must fit
    return ReadPicture(pixels, white, lossy, any(clear), spacing, any(with_black), inverted)


def _is_inverted(image: Image.Image) -> bool:
    """Pillow applies the table to 8 bits a pixel, and gives wider ones as they are stored."""
    if image.mode == "P":
        return image.getpalette() == np.arange(255, -1, -1).repeat(3).tolist()
    return image.mode == "L" and getattr(image, "tag_v2", {}).get(_PHOTOMETRIC) == 0


def _brightness(
    file: Path, image: Image.Image, channel: int | None, invert: bool | None
) -> tuple[Array, bool, bool]:
    """(row, column) from 0 to 1, and the `ReadPicture`'s `cut_out` and `with_black`."""
    if channel:
        image = image.convert("RGB") if image.mode == "P" else image
        if channel > len(image.getbands()):
            raise InputError(
                f"channel: {file.name} has {len(image.getbands())}, so there is no {channel}"
            )
        image = image.getchannel(channel - 1) if len(image.getbands()) > 1 else image
    if image.mode == "F" or image.mode.startswith("I"):
        return (
            np.asarray(image, np.float32) / np.float32(1 if image.mode == "F" else 65535),
            False,
            False,
        )
    if not image.has_transparency_data:
        return np.asarray(image.convert("L"), np.float32) / 255, False, False
    grey, alpha = (
        np.moveaxis(np.asarray(image.convert("RGBA").convert("LA"), np.float32), 2, 0) / 255
    )
    opaque = alpha > 0.5
    if alpha.min() == 1:
        return grey, False, False
    if (
        not opaque.any() or np.ptp(grey[opaque]) < 0.1
    ):  # one colour, be it black or white, is the part
        return alpha, True, False
    ground = float(np.median(grey[opaque & ~ndimage.binary_erosion(opaque)]))
    if np.r_[opaque[[0, -1]].ravel(), opaque[:, [0, -1]].ravel()].mean() > _OPAQUE_BORDER:
        return grey * alpha + np.float32(ground) * (1 - alpha), False, False
    if invert:
        return grey * alpha + grey[opaque].max() * (1 - alpha), False, False
    has_black = invert is None and grey[alpha > 0.9 * alpha.max()].min() < _BLACK
    if has_black and ground > 0.5:
        raise InputError(
            f"{file}: has black within a light shape on a clear ground, and either could be the "
            "part; give --invert for the black, or --no-invert for the light"
        )
    return (alpha, True, True) if has_black else (grey * alpha, True, False)
