"""Still pictures of a cured volume, for where there is no 3D view."""

import base64
import io

import numpy as np
from PIL import Image

from ..arrays import Array

# Okabe and Ito's blue and vermilion, around a light grey, for colour-blind readers.
ERROR_COLOURS = np.array([[213, 94, 0], [225, 225, 225], [0, 114, 178]])
INSERT_COLOUR = np.array([70, 70, 80])
VIEWS = {"from the front": 1, "from the right": 2, "from above": 0}  # and the axis looked along
_WIDTH = 420


def still(
    dose: Array, errors: Array | None, axis: int, inserts: Array | None = None
) -> Image.Image:
    """`dose` is (z, y, x) over the threshold, and `errors` run from -1, outside, to 1."""
    towards = slice(None) if axis == 1 else slice(None, None, -1)
    dose = dose if inserts is None else np.where(inserts, 2, dose)
    dose = np.pad(np.moveaxis(dose, axis, 0)[towards], [(1, 0), (0, 0), (0, 0)])
    first = (dose >= 1).argmax(axis=0)[None]
    here, before = (np.take_along_axis(dose, first - k, axis=0)[0] for k in (0, 1))
    past = ((here - 1) / np.maximum(here - before, 1e-6)).clip(0, 1)
    distance = first[0] - past
    slopes = np.gradient(distance) if min(distance.shape) > 1 else np.zeros((2, *distance.shape))
    light = (1 + 0.4 * slopes[0] - 0.3 * slopes[1]) / np.sqrt(1 + slopes[0] ** 2 + slopes[1] ** 2)
    shade = (0.45 + 0.55 * light.clip(0, 1)) * (1 - 0.35 * distance / len(dose))
    error = np.zeros(distance.shape)
    if errors is not None:
        errors = np.pad(np.moveaxis(errors, axis, 0)[towards], [(1, 0), (0, 0), (0, 0)], "edge")
        inner, outer = (np.take_along_axis(errors, first - k, axis=0)[0] for k in (0, 1))
        error = inner + past * (outer - inner)
    colours = np.stack([np.interp(error, [-1, 0, 1], column) for column in ERROR_COLOURS.T], axis=2)
    if inserts is not None:
        inserts = np.pad(np.moveaxis(inserts, axis, 0)[towards], [(1, 0), (0, 0), (0, 0)])
        colours[np.take_along_axis(inserts, first, axis=0)[0]] = INSERT_COLOUR
    pixels = np.where(first[0, ..., None] > 0, colours * shade[..., None], 255)[::-1]
    picture, zoom = Image.fromarray(pixels.astype(np.uint8)), _WIDTH / max(distance.shape)
    return picture.resize([max(1, round(side * zoom)) for side in picture.size])


def address(picture: Image.Image | bytes) -> str:
    """A PNG as a data URL."""
    if isinstance(picture, Image.Image):
        data = io.BytesIO()
        picture.save(data, "PNG", compress_level=3)
        picture = data.getvalue()
    return "data:image/png;base64," + base64.b64encode(picture).decode()
