"""Photographs and films as grey values from 0 to 1, with the top row first."""

import re
import subprocess
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from ..arrays import Array
from ..errors import InputError
from ..files import existing, reading

_PICTURES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"}
_USUAL_RATE = 30.0


@dataclass(frozen=True)
class Photograph:
    values: Array  # in proportion to the light
    clipped: Array  # where the camera could take no more


def read_photograph(path: Path) -> Photograph:
    """A JPEG, or a picture with a colour profile, is taken as sRGB, and any other as linear."""
    with reading(path, "a photograph"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its size
        with Image.open(existing(path), formats=("PNG", "TIFF", "JPEG", "BMP")) as file:
            encoded = file.format in ("JPEG", "MPO") or {"srgb", "icc_profile"} & file.info.keys()
            image = ImageOps.exif_transpose(file)
            deep = image.mode == "F" or image.mode.startswith("I")
            values = np.atleast_3d(np.asarray(image if deep else image.convert("RGB"), np.float32))
    if not np.isfinite(values).all():
        raise InputError(f"{path}: holds values that are not numbers")
    white = np.inf if image.mode == "F" else 65535 if deep else 255
    # Violet light fills one channel first, so take the one that is brightest and not full.
    full = (values >= white).mean(axis=(0, 1)) > 0.02
    brightness = values.mean(axis=(0, 1))
    usable = ~full & (brightness > 0.2 * brightness.max())
    values = values[..., (brightness * usable if usable.any() else brightness).argmax()]
    clipped, values = values >= white, values / (white if white < np.inf else values.max() or 1)
    if encoded:
        values = np.where(values < 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)
    return Photograph(values, clipped)


def read_film(path: Path, rate: float | None) -> tuple[Iterator[Array], float]:
    """Its frames, and how many there are a second. It is a video, or a folder of pictures."""
    if existing(path).is_dir():
        files = [f for f in path.iterdir() if f.suffix.lower() in _PICTURES and f.name[0] != "."]
        if not files:
            raise InputError(f"{path}: holds no pictures")
        if rate is None:
            raise InputError(
                f"{path}: pictures do not say how fast they were taken; give --frame-rate"
            )
        files.sort(key=lambda file: [int(n) for n in re.findall(r"\d+", file.stem)])
        return (read_photograph(file).values for file in files), rate
    if path.suffix.lower() in _PICTURES:
        raise InputError(f"{path}: is one picture; film the pin for five turns")
    return _frames(path, None if rate else _USUAL_RATE), rate or _USUAL_RATE


def _frames(path: Path, rate: float | None) -> Iterator[Array]:
    """At `rate` by their time stamps, since a phone's frames come unevenly; or as they come."""
    import imageio_ffmpeg

    timing = ["-vf", f"fps={rate}"] if rate else ["-fps_mode", "passthrough"]
    command = [
        imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-protocol_whitelist", "file",
        "-i", f"file:{path}", "-an", *timing, "-pix_fmt", "gray", "-c:v", "pgm",
        "-f", "image2pipe", "-",
    ]  # fmt: skip
    pipes = subprocess.DEVNULL, subprocess.PIPE, subprocess.DEVNULL
    with subprocess.Popen(command, stdin=pipes[0], stdout=pipes[1], stderr=pipes[2]) as decoder:
        assert decoder.stdout
        count = 0
        while decoder.stdout.readline():  # each picture has a header of three lines
            width, height = map(int, decoder.stdout.readline().split())
            decoder.stdout.readline()
            data = np.frombuffer(decoder.stdout.read(width * height), np.uint8)
            yield data.reshape(height, width) / np.float32(255)
            count += 1
    if not count:
        raise InputError(f"{path}: cannot be read as a video")
