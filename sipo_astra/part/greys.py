"""What an image's greys mean: the part, its levels, or only soft edges and noise."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import InputError
from ..formats.images import ReadPicture
from ..job.part import Part

_FEW_LEVELS = 16


def interpret(
    name: object, picture: ReadPicture, part: Part, notes: list[str]
) -> tuple[Array, Array]:
    """A bool volume or float32 responses, and the part's brightness. Guesses go to `notes`."""
    values = picture.brightness
    if not np.isfinite(values).all():
        raise InputError(f"{name}: holds NaN or infinite values")
    if _is_dark_on_light(name, picture, part, notes):
        values = 1 - values
    return _responses(name, values, picture.lossy, part, notes), values


def _responses(name: object, values: Array, lossy: bool, part: Part, notes: list[str]) -> Array:
    if part.threshold is not None:
        return values >= part.threshold
    levels = np.unique(values)
    ground, top = float(levels[0]), float(levels[-1])
    if len(levels) <= 2:
        return values > (ground if len(levels) == 2 else 0)
    noise = (0.15 if lossy else 0.03) * (top - ground)
    flat = ndimage.morphological_gradient(values, size=(1, 3, 3)) <= noise
    plateaus = values[flat & (values > ground + 2 * noise)]
    if not plateaus.size or np.ptp(plateaus) <= 2 * noise:
        ink = float(np.median(plateaus)) if plateaus.size else top
        if top - ink <= 2 * noise:
            middle = (ground + ink) / 2
            cause = "JPEG noise" if lossy else "soft edges"
            notes.append(
                f"{name}: its greys look like {cause}, so it was made binary at {middle:.2f}."
            )
            return values >= middle
    if lossy:
        raise InputError(
            f"{name}: has several grey levels under JPEG noise; give --threshold for a binary "
            "part, or save it as PNG or TIFF"
        )
    steady = np.unique(values[ndimage.morphological_gradient(values, size=(1, 3, 3)) == 0])
    if 2 < len(steady) <= _FEW_LEVELS < len(levels) and np.isin(plateaus, steady).mean() > 0.95:
        values = np.stack([_sharpened(page, steady) for page in values])
        notes.append(f"{name}: its soft edges were given the nearest of its flat grey levels.")
    notes.append(
        f"{name}: read as a grey target, with response = brightness x {part.white_response:g}. "
        "See --white-response, or --threshold for a binary part."
    )
    return (values * part.white_response).astype(np.float32)


def _is_dark_on_light(name: object, picture: ReadPicture, part: Part, notes: list[str]) -> bool:
    values = picture.brightness
    if part.invert is not None or picture.cut_out or np.ptp(values) == 0:
        return bool(part.invert)
    border = np.concatenate([values[:, [0, -1]].ravel(), values[:, :, [0, -1]].ravel()])
    light = np.mean(border > (values.min() + values.max()) / 2)
    if 0.4 < light < 0.6:
        raise InputError(
            f"{name}: its border is half light, half dark; give --invert or --no-invert"
        )
    if light > 0.5:
        notes.append(
            f"{name}: read as a dark part on a light ground; --no-invert reads it as it is."
        )
    return bool(light > 0.5)


def _sharpened(page: Array, steady: Array) -> Array:
    """Each pixel between levels takes the nearer of the steady levels on either side of it."""
    known = np.isin(page, steady)
    high = ndimage.maximum_filter(np.where(known, page, steady[0]), size=5)
    low = np.minimum(ndimage.minimum_filter(np.where(known, page, steady[-1]), size=5), high)
    return np.where(known, page, np.where(page >= (low + high) / 2, high, low))
