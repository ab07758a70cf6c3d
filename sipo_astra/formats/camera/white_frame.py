"""How a white frame's light varies over the picture."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from ...arrays import Array
from ...errors import InputError
from .outline import find_outline
from .photographs import Photograph, read_photograph

_SAMPLES, _NODES, _DEGREE = 96, 25, 8
_FAINTEST_BANDS, _DEEPEST_DIP = 0.005, 0.025
_INSET = 0.015  # of the frame: its edge is blurred
_MOST_CLIPPED, _ROUGHEST, _FAINTEST = 0.05, 0.04, 0.1


@dataclass(frozen=True)
class WhiteFit:
    """Arrays are shares of the brightest light, with the top row first."""

    table: Array  # from edge to edge
    measured: Array
    residuals: Array

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


def fit_white(name: object, photograph: Photograph, mirrored: bool = False) -> WhiteFit:
    """A smooth surface, so that neither the screen's grain nor the camera's noise is printed."""
    values, clipped = (part[:, :: -1 if mirrored else 1] for part in vars(photograph).values())
    outline = find_outline(name, values)
    inset = 0 if outline.cropped else max(_INSET, 3 / min(outline.sides))
    shares = inset + (np.arange(_SAMPLES) + 0.5) / _SAMPLES * (1 - 2 * inset)
    places = outline.places(shares, shares[:, None])
    if (
        ndimage.map_coordinates(clipped * 1.0, places, order=0, mode="nearest").mean()
        > _MOST_CLIPPED
    ):
        raise InputError(f"{name}: is overexposed; photograph white.png with a shorter exposure")
    smooth = ndimage.uniform_filter(values, [int(side / _SAMPLES) | 1 for side in outline.sides])
    measured = ndimage.map_coordinates(smooth, places, order=1, mode="nearest") - outline.dark

    if _has_bands(measured):
        raise InputError(
            f"{name}: shows dark bands, from the projector's flicker or from something in the "
            "light's way; against flicker, take a longer exposure, of 1/10 s or more"
        )

    def terms(at: Array) -> Array:
        along = legvander(2 * at - 1, _DEGREE)
        return np.kron(along, along)

    basis, kept = terms(shares), np.ones(measured.size, bool)
    for _ in range(3):  # without the specks
        fit = np.linalg.lstsq(basis[kept], measured.ravel()[kept])[0]
        residuals = measured.ravel() - basis @ fit
        kept = np.abs(residuals) <= 4 * residuals[kept].std() + 1e-6
    table = (terms(np.linspace(0, 1, _NODES).clip(inset, 1 - inset)) @ fit).reshape(_NODES, _NODES)
    top = table.max()
    found = WhiteFit(table / top, measured / top, residuals.reshape(measured.shape) / top)
    if found.rms > _ROUGHEST or found.table.min() < _FAINTEST:
        raise InputError(
            f"{name}: its light is not that of a white frame; photograph white.png on a plain "
            "screen in a dark room, with nothing in the light's way"
        )
    return found


def _has_bands(measured: Array) -> bool:
    """A rolling shutter turns flicker into a wave across the picture, which no lens gives."""
    for profile in (measured.mean(axis=0), measured.mean(axis=1)):
        basis = legvander(np.linspace(-1, 1, len(profile)), 4)
        ripple = (profile - basis @ np.linalg.lstsq(basis, profile)[0]) / profile.mean()
        power = np.abs(np.fft.rfft(ripple * np.hanning(len(ripple)))) ** 2
        peak = int(power.argmax())
        periodic = peak > 2 and power[peak - 1 : peak + 2].sum() > 0.6 * power.sum()
        # Bands too wide to count leave a dip, where a lens's light has one peak.
        smooth = ndimage.median_filter(profile / profile.mean(), 9, mode="nearest")
        rim = np.minimum(np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1])
        if (periodic and ripple.std() > _FAINTEST_BANDS) or (rim - smooth).max() > _DEEPEST_DIP:
            return True
    return False


def light_table(source: Path | Any) -> Array:
    """From a photograph, or from an array that holds just the frame's light."""
    if isinstance(source, Path):
        return fit_white(source, read_photograph(source)).table
    light = np.asarray(source)
    if (
        light.ndim != 2
        or light.dtype.kind not in "iuf"
        or not light.size
        or not 0 < light.min() <= light.max() < np.inf
    ):
        raise ValueError("expected a photograph, or a 2D array of light above 0")
    if max(light.shape) > _NODES:
        at = np.meshgrid(*(np.linspace(0, side - 1, _NODES) for side in light.shape), indexing="ij")
        light = ndimage.map_coordinates(light.astype(float), at, order=1)
    return light / light.max()
