"""H.264 video, through the ffmpeg that imageio-ffmpeg brings."""

import re
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import imageio_ffmpeg
import numpy as np

from ..arrays import Array
from ..errors import InputError

# Players take luma 16 as black and 235 as white, and not all heed a flag that says otherwise.
BLACK = 16
SHOWN = np.rint(np.arange(220) * 255 / 219) / 255  # the pixel value of each luma from black up
# The encoder's usual rounding favours a small file, and makes seven times as many wrong pixels.
_FAITHFUL = "keyint=1:ipratio=1:psy=0:dct-decimate=0:deadzone-intra=0:trellis=0"


def write_video(
    path: Path, frames: Iterable[Array], shape: tuple[int, int], rate: Fraction
) -> None:
    """`frames` hold luma. Lossless H.264 needs a profile that small players lack, so this is the
    finest lossy step instead."""
    height, width = shape
    grey = bytes([128]) * (height * width // 2)
    colour = ["-color_range", "tv", "-colorspace", "bt709"]
    command = [
        *_ffmpeg(), "-y", "-f", "rawvideo", "-pix_fmt", "yuv420p", *colour,
        "-s", f"{width}x{height}", "-r", str(rate), "-i", "-",
        "-c:v", "libx264", "-profile:v", "high", "-preset", "veryfast",
        "-qp", "1", "-x264-params", _FAITHFUL,
        "-pix_fmt", "yuv420p", *colour, "-f", "mp4", f"file:{path}",
    ]  # fmt: skip
    with tempfile.TemporaryFile() as log:
        with (
            suppress(BrokenPipeError),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as encoder,
        ):
            assert encoder.stdin
            for frame in frames:
                encoder.stdin.write(frame.astype(np.uint8).tobytes() + grey)
        if encoder.wait():
            log.seek(0)
            raise InputError(
                f"{path}: the encoder failed ({log.read(200).decode(errors='replace').strip()})"
            )


def read_video(path: Path, shape: tuple[int, int]) -> Iterator[Array]:
    """8-bit frames, black to white, as a player shows them.

    The luma is expanded here, since ffmpeg's quick conversion to grey rounds downwards.
    """
    pixels = shape[0] * shape[1]
    grey = np.rint(255 * SHOWN).astype(np.uint8)[(np.arange(256) - BLACK).clip(0, len(SHOWN) - 1)]
    command = [
        *_ffmpeg(),
        "-i",
        f"file:{path}",
        "-fps_mode",
        "passthrough",
        "-f",
        "rawvideo",
        "-pix_fmt",
        "yuv420p",
        "-",
    ]
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as decoder:
        assert decoder.stdout
        while len(data := decoder.stdout.read(pixels * 3 // 2)) == pixels * 3 // 2:
            yield grey.take(np.frombuffer(data, np.uint8, pixels)).reshape(shape)


def _ffmpeg() -> list[str]:
    return [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error"]


def opencal_name(path: Path, rpm: float) -> Path:
    """OpenCAL takes the motor's speed from the name, and 9 rpm if there is none."""
    if rpm not in range(1, 61):
        raise InputError(f"rpm: OpenCAL takes whole numbers from 1 to 60, got {rpm:g}")
    if "recording" in path.name.lower():
        raise InputError(f"{path}: OpenCAL hides files with 'recording' in their name")
    stem = re.sub(r"_?\d+rpm", "", path.stem, flags=re.IGNORECASE)
    plain = stem == path.stem and rpm == 9
    return path.with_name(f"{stem}.mp4" if plain else f"{stem}_{rpm:g}rpm.mp4")
