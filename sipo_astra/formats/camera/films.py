"""Films as grey values from 0 to 1, with the top row first."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import existing
from .photographs import HEIC_SUFFIXES, RAW_SUFFIXES, read_photograph

_PICTURES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"} | RAW_SUFFIXES | HEIC_SUFFIXES
# Streams with no container. Any rate that one states is its encoder's default as often as not.
_BARE = rb"Input #0, (h26[134]|hevc|vvc|m4v|mjpeg|mpegvideo|obu|av1|\w+_pipe),"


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
    if rate is None:
        probe = subprocess.run(_opening(path), stdin=subprocess.DEVNULL, capture_output=True)
        if re.search(_BARE, probe.stderr):
            raise InputError(
                f"{path}: is a bare stream, which has no frame rate; give --frame-rate"
            )
    return Film(_frames(path, rate, times), times)


def _opening(path: Path) -> list[str]:
    import imageio_ffmpeg

    program = imageio_ffmpeg.get_ffmpeg_exe()
    return [program, "-nostats", "-protocol_whitelist", "file", "-i", f"file:{path}"]


def _frames(path: Path, rate: float | None, times: list[float]) -> Iterator[Array]:
    """Each has a time stamp of its own, since a phone's frames come unevenly."""
    command = [
        *_opening(path),
        "-an",
        "-vf",
        "showinfo=checksum=0",
        "-fps_mode",
        "passthrough",
        "-pix_fmt",
        "gray",
        "-c:v",
        "pgm",
        "-f",
        "image2pipe",
        "-",
    ]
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
