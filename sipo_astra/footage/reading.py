"""Photographs and films as grey values from 0 to 1, with the top row first."""

import re
import subprocess
import tempfile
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


@dataclass(frozen=True)
class Film:
    frames: Iterator[Array]
    times: list[float]  # in seconds; whole once the frames have been read


def read_film(path: Path, rate: float | None) -> Film:
    """A video, or a folder of pictures. `rate` replaces a video's own time stamps."""
    times: list[float] = []
    if existing(path).is_dir():
        files = [f for f in path.iterdir() if f.suffix.lower() in _PICTURES and f.name[0] != "."]
        if not files:
            raise InputError(f"{path}: holds no pictures")
        if rate is None:
            raise InputError(f"{path}: pictures do not say when they were taken; give --frame-rate")
        files.sort(key=lambda file: [int(n) for n in re.findall(r"\d+", file.stem)])
        times += [number / rate for number in range(len(files))]
        return Film((read_photograph(file).values for file in files), times)
    if path.suffix.lower() in _PICTURES:
        raise InputError(f"{path}: is one picture; film the pin for five turns")
    return Film(_frames(path, rate, times), times)


def _frames(path: Path, rate: float | None, times: list[float]) -> Iterator[Array]:
    """Each has a time stamp of its own, since a phone's frames come unevenly."""
    import imageio_ffmpeg

    command = [
        imageio_ffmpeg.get_ffmpeg_exe(), "-nostats", "-protocol_whitelist", "file",
        "-i", f"file:{path}", "-an", "-vf", "showinfo=checksum=0", "-fps_mode", "passthrough",
        "-pix_fmt", "gray", "-c:v", "pgm", "-f", "image2pipe", "-",
    ]  # fmt: skip
    count = 0
    with tempfile.TemporaryFile() as log:
        pipes = subprocess.DEVNULL, subprocess.PIPE
        with subprocess.Popen(command, stdin=pipes[0], stdout=pipes[1], stderr=log) as decoder:
            assert decoder.stdout
            while decoder.stdout.readline():  # each picture has a header of three lines
                width, height = map(int, decoder.stdout.readline().split())
                decoder.stdout.readline()
                data = np.frombuffer(decoder.stdout.read(width * height), np.uint8)
                yield data.reshape(height, width) / np.float32(255)
                count += 1
        log.seek(0)
        stamps = [float(stamp) for stamp in re.findall(rb" pts_time:(-?[\d.e+-]+)", log.read())]
    if not count or not (rate or len(stamps) == count):
        raise InputError(f"{path}: cannot be read as a video")
    times += [n / rate for n in range(count)] if rate else [stamp - stamps[0] for stamp in stamps]
