"""A photograph as the light that the camera saw, with its top row first."""

import struct
import subprocess
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from ...arrays import Array
from ...errors import InputError
from ...files import existing, reading
from .tone_curves import linear

_RAW = ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .raf .orf .rw2 .pef .srw .raw .3fr .iiq .x3f"
RAW_SUFFIXES, HEIC_SUFFIXES = set(_RAW.split()), {".heic", ".heif", ".avif"}
_HEIC_BRANDS = b"heic", b"heix", b"hevc", b"mif1", b"msf1", b"avif"
_SUB_IMAGES, _BITS, _MAKE, _DNG_VERSION, _ORIENTATION = 330, 258, 271, 50706, 274
_DEPTHS = 8, 10, 12, 14, 16


@dataclass(frozen=True)
class Photograph:
    values: Array  # in proportion to the light, up to 1
    clipped: Array  # where the camera could take no more


def read_photograph(path: Path) -> Photograph:
    with reading(path, "a photograph"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its size
        with existing(path).open("rb") as stream:
            head = stream.read(32)
        _refuse_by_kind(path, head)
        with Image.open(existing(path), formats=("PNG", "TIFF", "JPEG", "BMP")) as file:
            tags = getattr(file, "tag_v2", {})
            if _DNG_VERSION in tags or (_SUB_IMAGES in tags and _MAKE in tags):
                raise _is_raw(path)  # what Pillow sees of one is its preview
            values, told = _samples(path, file, head), file.info | {"format": file.format}
        if not np.isfinite(values).all():
            raise InputError(f"{path}: holds values that are not numbers")
        white = _white(values)
        # Violet light fills one channel first, so take the one that is brightest and not full.
        full = (values >= white).mean(axis=(0, 1)) > 0.02
        brightness = values.mean(axis=(0, 1))
        usable = ~full & (brightness > 0.2 * brightness.max())
        channel = int((brightness * usable if usable.any() else brightness).argmax())
        values = values[..., channel].astype(np.float32)
        shares = values / (white if white < np.inf else values.max() or 1)
        return Photograph(linear(shares, told, channel).astype(np.float32), values >= white)


def _refuse_by_kind(path: Path, head: bytes) -> None:
    if head[4:8] == b"ftyp" and head[8:12] in _HEIC_BRANDS:
        raise InputError(f"{path}: is a HEIC or AVIF picture, which is not read; save it as a JPEG")
    if path.suffix.lower() in RAW_SUFFIXES or head[8:10] == b"CR" or head[4:12] == b"ftypcrx ":
        raise _is_raw(path)


def _is_raw(path: Path) -> InputError:
    return InputError(
        f"{path}: is a camera's raw file, which is not read; save it as a 16-bit TIFF with its "
        "colour profile and no tone curve, or take a JPEG"
    )


def _samples(path: Path, file: Image.Image, head: bytes) -> Array:
    """(row, column, channel) as stored. Pillow would cut 16-bit colours to their upper 8 bits."""
    if file.mode == "F" or file.mode.startswith("I"):
        values = np.atleast_3d(np.asarray(ImageOps.exif_transpose(file)))
        return values if file.mode == "F" else values.clip(0, 65535).astype(np.uint16)
    bits = head[24] if file.format == "PNG" else np.max(getattr(file, "tag_v2", {}).get(_BITS, 8))
    if bits <= 8:
        return np.asarray(ImageOps.exif_transpose(file).convert("RGB"))
    import imageio_ffmpeg

    command = [
        imageio_ffmpeg.get_ffmpeg_exe(),
        "-v",
        "error",
        "-noautorotate",
        "-i",
        "-",
        "-frames:v",
        "1",
        "-pix_fmt",
        "rgb48le",
        "-f",
        "rawvideo",
        "-",
    ]
    if file.format == "TIFF":
        import tifffile

        with tifffile.TiffFile(existing(path)) as tiff:
            page = tiff.pages.first
            if page.compression in tifffile.TIFF.DECOMPRESSORS:
                return _upright(np.moveaxis(page.asarray(), page.axes.index("S"), 2)[..., :3], file)
    data = subprocess.run(command, input=existing(path).read_bytes(), capture_output=True).stdout
    width, height = struct.unpack(">II", head[16:24]) if file.format == "PNG" else file.size
    return _upright(np.frombuffer(data, "<u2").reshape(height, width, 3), file)


def _upright(values: Array, file: Image.Image) -> Array:
    turn = file.getexif().get(_ORIENTATION, 1)
    values = values.swapaxes(0, 1) if turn > 4 else values
    return values[:: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]


def _white(values: Array) -> float:
    """The greatest value that the sensor can give. Its bits may lie at either end of 16."""
    if values.dtype != np.uint16:
        return np.inf if values.dtype.kind == "f" else 255
    used = int(np.bitwise_or.reduce(values, axis=None))
    bits = next(depth for depth in _DEPTHS if used < 1 << depth)
    return (1 << bits) - (min(used & -used, 256) or 1 if bits == 16 else 1)
