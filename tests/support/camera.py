"""Render what a camera sees of a printer's white frame, and of a turning pin's shadow."""

import imageio_ffmpeg
import numpy as np
from scipy.special import ndtr
from skimage.transform import ProjectiveTransform

WIDTH, HEIGHT = 160, 120  # the projector's pixels
_CORNERS = np.array([[-1, 1], [1, 1], [1, -1], [-1, -1]]) * [WIDTH / 2, HEIGHT / 2]
_SEEN = np.array([[21.3, 17.2], [214.6, 11.5], [219.1, 166.4], [17.8, 160.3]])  # in perspective
_PIXELS = np.indices((176, 240))[::-1].reshape(2, -1).T
X, Y = ProjectiveTransform.from_estimate(_SEEN, _CORNERS)(_PIXELS).T.reshape(2, 176, 240)


def light(x, y):
    """A projector's, which falls off around a point that is off its centre."""
    return 1 - 0.25 * ((x - 15) / 80) ** 2 - 0.1 * ((y + 10) / 60) ** 2


_FRAME = light(X, Y) * ndtr((WIDTH / 2 - np.abs(X)) / 0.8) * ndtr((HEIGHT / 2 - np.abs(Y)) / 0.8)


def picture(random, shadow=0.0):
    values = 0.03 + 0.85 * _FRAME * (1 - shadow) + random.normal(0, 0.02, X.shape)
    return np.rint(255 * values.clip(0, 1)).astype(np.uint8)


def film(offset=3.3, tilt=0.8, wobble=6.5, phase=70, rpm=30.36, rest=1.3, seconds=11, rate=15):
    """A holder hides the top of the picture."""
    random = np.random.default_rng(0)
    for time in np.arange(int(seconds * rate)) / rate:
        turn = 2 * np.pi * rpm / 60 * max(0, time - rest) + np.radians(phase)
        pin = offset + np.tan(np.radians(tilt)) * Y + wobble * np.sin(turn)
        holder = (Y > 42) & (np.abs(X) < 22)
        yield picture(random, np.maximum(0.8 * ndtr((2.5 - np.abs(X - pin)) / 0.8), 0.9 * holder))


def write_video(path, frames, rate=15):
    writer = imageio_ffmpeg.write_frames(
        str(path), (240, 176), "gray", fps=rate, output_params=["-preset", "ultrafast"], quality=8
    )
    writer.send(None)
    for frame in frames:
        writer.send(np.ascontiguousarray(frame))
    writer.close()
    return path
