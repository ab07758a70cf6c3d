"""H.264 video, through the ffmpeg that imageio-ffmpeg brings."""

import errno
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain, repeat
from math import ceil
from pathlib import Path
from typing import NamedTuple

import imageio_ffmpeg
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import scratch_beside
from ..physics.light.rounding import VIDEO_VALUES

# Players take luma 16 as black and 235 as white, and not all heed a flag that says otherwise.
BLACK = 16
# The encoder's usual rounding favours a small file, and makes seven times as many wrong pixels.
_FAITHFUL = "keyint=1:ipratio=1:psy=0:dct-decimate=0:deadzone-intra=0:trellis=0"
_DARK_RUN = 25  # seconds. They are joined first, since ffmpeg is slow to open a file.


class Frame(NamedTuple):
    """It is black but for a picture. Both are in rows and columns."""

    shape: tuple[int, int]
    corner: tuple[int, int]  # of the picture


def write_video(
    path: Path,
    turn: Iterable[Array],
    frame: Frame,
    *,
    rate: Fraction,
    turns: int = 1,
    dark_seconds: float = 0.0,
) -> None:
    """One turn is encoded and copied, and so is a second of the darkness that follows them."""
    if turns == 1 and not dark_seconds:
        _encode(path, turn, frame, rate)
        return
    with scratch_beside(path) as folder:
        parts = [("turn.mp4", _encode(folder / "turn.mp4", turn, frame, rate))] * turns
        if dark_seconds:
            dark = repeat(np.zeros((0, 0)), ceil(rate))
            second = (
                "second.mp4",
                _encode(folder / "second.mp4", dark, frame._replace(corner=(0, 0)), rate),
            )
            runs, rest = divmod(ceil(dark_seconds), _DARK_RUN)
            if runs:
                frames = _join(folder / "run.mp4", [second] * _DARK_RUN, folder, rate)
                parts += [("run.mp4", frames)] * runs
            parts += [second] * rest
        _join(path, parts, folder, rate)


def _join(path: Path, parts: list[tuple[str, int]], folder: Path, rate: Fraction) -> int:
    """`parts` are files in the folder, with their numbers of frames. Gives the sum of those."""
    lines = [f"file {name}\nduration {float(count / rate):.6f}" for name, count in parts]
    (folder / "list").write_text("\n".join(["ffconcat version 1.0", *lines]))
    command = [*_ffmpeg(), "-y", "-f", "concat", "-auto_convert", "0", "-i", "list", "-c", "copy"]
    command += _into(path, rate)
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        raise _failure(path, done.stderr)
    return sum(count for _, count in parts)


def _into(path: Path, rate: Fraction) -> list[str]:
    """Files that are joined must count their time alike."""
    return ["-video_track_timescale", str(rate.numerator), "-f", "mp4", f"file:{path.absolute()}"]


def _failure(path: Path, log: bytes) -> InputError:
    return InputError(f"{path}: the encoder failed ({log[:200].decode(errors='replace').strip()})")


def _encode(path: Path, pictures: Iterable[Array], frame: Frame, rate: Fraction) -> int:
    """`pictures` hold luma. Lossless H.264 needs a profile that small players lack, so this is the
    finest lossy step instead."""
    pictures, count = iter(pictures), 0
    first = next(pictures)
    # The encoder adds the black around them, from even rows and columns on.
    (top, down), (left, across) = (divmod(start, 2) for start in frame.corner)
    height, width = (max(2, n + n % 2) for n in (first.shape[0] + down, first.shape[1] + across))
    planes = np.full((height * 3 // 2, width), 128, np.uint8)
    planes[:height] = BLACK
    colour = ["-color_range", "tv", "-colorspace", "bt709"]
    command = [
        *_ffmpeg(),
        "-y",
        "-f",
        "rawvideo",
        "-pix_fmt",
        "yuv420p",
        *colour,
        "-s",
        f"{width}x{height}",
        "-r",
        str(rate),
        "-i",
        "-",
        "-vf",
        f"pad={frame.shape[1]}:{frame.shape[0]}:{2 * left}:{2 * top}:black",
        "-c:v",
        "libx264",
        "-profile:v",
        "high",
        "-preset",
        "veryfast",
        "-qp",
        "1",
        "-x264-params",
        _FAITHFUL,
        "-pix_fmt",
        "yuv420p",
        *colour,
        *_into(path, rate),
    ]
    with tempfile.TemporaryFile() as log:
        with (
            _ignoring_a_closed_pipe(),
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as encoder,
        ):
            assert encoder.stdin
            for picture in chain([first], pictures):
                planes[down:, across:][: len(picture), : picture.shape[1]] = picture
                encoder.stdin.write(planes.data)
                count += 1
        if encoder.wait():
            log.seek(0)
            raise _failure(path, log.read())
    return count


@contextmanager
def _ignoring_a_closed_pipe() -> Iterator[None]:
    """The encoder's own message says more. Windows reports a closed pipe as EINVAL."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise


def read_video(path: Path, shape: tuple[int, int]) -> Iterator[Array]:
    """8-bit frames, black to white, as a player shows them.

    The luma is expanded here, since ffmpeg's quick conversion to grey rounds downwards.
    """
    pixels = shape[0] * shape[1]
    grey = np.rint(255 * VIDEO_VALUES).astype(np.uint8)[
        (np.arange(256) - BLACK).clip(0, len(VIDEO_VALUES) - 1)
    ]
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
