"""Follow a turning pin's shadow, and fit its path. Lengths are in the projector's pixels."""

from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from scipy import ndimage, optimize

from ..arrays import Array
from ..arrays.grid import centres
from ..errors import InputError
from ..formats.camera.films import Film
from ..formats.camera.outline import Outline, find_outline

WHAT_TO_FILM = (
    "stand a thin, dark pin upright in the middle of the empty vial, show white.png, and film the "
    "pin's shadow on a screen from a tripod: at rest, and then for five turns"
)
_HEIGHTS, _LINES = 24, 5  # where the shadow is measured, and the lines averaged at each
_FAINTEST_SHADOW = 0.25
_FEWEST_TURNS, _FEWEST_FRAMES_A_TURN = 3, 8
_RATES = 0.8, 1.25  # of the one that was set
_LEAST_SWING = 0.15
_STEADY_FRAMES, _STEADY, _DIMMEST = 8, 0.7, 0.15  # the last two are shares of the light


@dataclass(frozen=True)
class Track:
    times: Array
    heights: Array  # above the picture's centre
    places: Array  # (time, height) right of it; NaN where the pin was not seen


@dataclass(frozen=True)
class PinFit:
    track: Track
    fitted: Array
    offset: float
    tilt: float  # radians
    wobble: float
    phase: float  # radians
    turns_a_second: float | None  # unknown if the pin hardly swings
    rate_error: float  # the standard one, as a share
    started: float  # when the motor did
    uncertainty: float  # how far from the fit the axis may be

    @property
    def residuals(self) -> Array:
        return self.track.places - self.fitted


def follow_pin(
    name: object, film: Film, upright: tuple[int, int], centre: tuple[int, int], reach: float
) -> Track:
    """It is looked for within `reach` of the (x, y) `centre`, and measured from there."""
    (first, outline), (height, width) = _first_lit(name, film), upright
    if not 0.8 < outline.sides[0] / outline.sides[1] * width / height < 1.25:
        raise InputError(
            f"{name}: the lit area is {outline.sides[1]:.0f} x {outline.sides[0]:.0f}, and the "
            f"projector's picture {width} x {height}; hold the camera upright, and {WHAT_TO_FILM}"
        )
    step = min(1.0, width / outline.sides[1])
    x = centres(2 * int(min(reach, 0.47 * width - abs(centre[0])) / step)) * step
    y = centres(_HEIGHTS) / _HEIGHTS * 0.9 * height
    lines = (y[:, None] + centres(_LINES) * height / outline.sides[0])[..., None]
    places = outline.places(0.5 + (x + centre[0]) / width, 0.5 - lines / height)
    found = []
    for frame in chain(first, film.frames):
        if frame.shape != first[0].shape:
            raise InputError(f"{name}: its pictures differ in size")
        profiles = ndimage.map_coordinates(frame, places, order=1, mode="nearest").mean(axis=1)
        found.append(_shadows(profiles - outline.dark, x))
    seen = np.isfinite(found).mean(axis=0) > 0.9
    if seen.sum() < 3:
        raise InputError(f"{name}: shows no pin near the picture's middle; {WHAT_TO_FILM}")
    times = np.array(film.times[-len(found) :])
    return Track(times - times[0], y[seen] - centre[1], np.array(found)[:, seen])


def _first_lit(name: object, film: Film) -> tuple[list[Array], Outline]:
    """The first frames in steady light. A film may begin before the projector does."""
    frames, fault = list(islice(film.frames, _STEADY_FRAMES)), None
    while True:
        if len({frame.shape for frame in frames}) > 1:
            raise InputError(f"{name}: its pictures differ in size")
        lights, more = [frame.mean() for frame in frames], 1
        if min(lights) >= _STEADY * max(lights):
            try:
                outline = find_outline(name, np.mean(frames, axis=0))
                if not outline.cropped or min(lights) > _DIMMEST:
                    return frames, outline
            except InputError as error:
                fault = error
            more = _STEADY_FRAMES // 2
        if not (later := list(islice(film.frames, more))):
            raise fault or InputError(
                f"{name}: is too dark, or its light is not steady; {WHAT_TO_FILM}"
            )
        frames = frames[len(later) :] + later


def _shadows(profiles: Array, x: Array) -> Array:
    """The middle of each profile's darkest dip, between the places where it is half as deep."""
    light = np.maximum(np.percentile(profiles, 70, axis=1, keepdims=True), 1e-6)
    dips = 1 - profiles / light
    deepest = ndimage.uniform_filter1d(dips, 3).argmax(axis=1)[:, None]
    depth = np.maximum(np.take_along_axis(dips, deepest, axis=1), 1e-6)
    weights = (2 * dips / depth - 0.5).clip(0, 1)
    runs = np.cumsum(weights == 0, axis=1)
    weights *= runs == np.take_along_axis(runs, deepest, axis=1)
    whole = (depth[:, 0] > _FAINTEST_SHADOW) & ~weights[:, [0, -1]].any(axis=1)
    whole &= weights.sum(axis=1) < len(x) / 3
    return np.where(whole, weights @ x / np.maximum(weights.sum(axis=1), 1e-9), np.nan)


def fit_pin(name: object, track: Track, set_rate: float) -> PinFit:
    """A sine that starts from rest, whose middle and swing are lines along the axis."""
    times, turns = track.times, track.times[-1] * set_rate
    if turns < _FEWEST_TURNS or len(times) < _FEWEST_FRAMES_A_TURN * turns:
        raise InputError(
            f"{name}: has {len(times)} frames, over {turns:.2g} turns at {60 * set_rate:g} rpm; "
            f"{WHAT_TO_FILM}"
        )
    track = _on_the_pin(track)
    middles = np.nanmean(track.places, axis=0)
    swing = np.nansum(track.places - middles, axis=1) / len(middles)
    rate, started = _timing(times, swing, set_rate)
    waves, seen = _waves(times, rate, started), np.isfinite(track.places)
    terms = np.einsum("tw,hl->thwl", waves, np.vander(track.heights, 2, True)).reshape(
        *seen.shape, 6
    )
    weights = np.linalg.lstsq(terms[seen], track.places[seen])[0]
    (offset, slope), *sine = weights.reshape(3, 2)
    fitted, ends = terms @ weights, track.heights[[0, -1]]
    rest = np.nansum(track.places - fitted, axis=1) / len(middles)
    wobble, noise = float(np.hypot(sine[0][0], sine[1][0])), float(rest.std())
    swings = swing.var() - rest.var() > max(_LEAST_SWING**2 / 2, 30 * rest.var() / len(times))
    if noise > max(0.5, 0.3 * wobble) or (swings and not _RATES[0] < rate / set_rate < _RATES[1]):
        raise InputError(
            f"{name}: the pin does not swing once a turn at about {60 * set_rate:g} rpm; "
            f"check --rpm and --frame-rate, and {WHAT_TO_FILM}"
        )
    moving = times > started
    if swings and (times[-1] - started) * rate < _FEWEST_TURNS - 0.1:
        raise InputError(f"{name}: the vial makes under {_FEWEST_TURNS} turns; {WHAT_TO_FILM}")
    # The frames follow the swing at the picture's middle. A leaning vial swings more at its ends.
    leaning = np.hypot(sine[0][1], sine[1][1]) * np.abs(ends).max()
    spread = (
        np.sqrt(24 / moving.sum()) * noise / max(wobble, 1e-9) / (2 * np.pi * np.ptp(times[moving]))
    )
    return PinFit(
        track,
        fitted,
        float(offset),
        float(np.arctan(slope)),
        wobble * swings,
        float(np.arctan2(sine[1][0], sine[0][0])) * swings,
        rate if swings else None,
        float(spread / rate),
        started,
        float(max(0.25, leaning + 2 * noise)),
    )


def _on_the_pin(track: Track) -> Track:
    """Without the heights at which the holder or the vial's cap was followed instead."""
    from scipy.stats import siegelslopes

    middles, swings = np.nanmean(track.places, axis=0), np.nanstd(track.places, axis=0)
    kept = np.ones(len(middles), bool)
    for values in (middles, swings):
        slope, first = siegelslopes(values, track.heights)
        miss = np.abs(values - first - slope * track.heights)
        kept &= miss <= max(0.3, 4 * np.median(miss))
    return (
        Track(track.times, track.heights[kept], track.places[:, kept]) if kept.sum() > 2 else track
    )


def _waves(times: Array, rate: float, started: float) -> Array:
    angle = 2 * np.pi * rate * (times - started).clip(0)
    return np.stack([np.ones(len(times)), np.sin(angle), np.cos(angle)], axis=1)


def _timing(times: Array, swing: Array, set_rate: float) -> tuple[float, float]:
    """The turns a second, and when they began. Each has many false optima, so both are scanned."""

    def misses(timing: Array | tuple[float, float], part: slice = slice(None)) -> Array:
        waves = _waves(times[part], timing[0], timing[1])
        return swing[part] - waves @ np.linalg.lstsq(waves, swing[part])[0]

    late, turns = slice(len(times) // 2, None), times[-1] * set_rate
    rates = set_rate * np.linspace(*_RATES, int(20 * turns))
    rate = min(rates, key=lambda rate: misses((rate, 0), late).var())
    rate = optimize.least_squares(
        lambda trial: misses((trial[0], 0), late), [rate], x_scale=1e-3
    ).x[0]
    starts = np.linspace(0, times[-1] / 2, min(600, int(48 * turns)))
    costs = np.array([misses((rate, start)).var() for start in starts])
    dips = np.flatnonzero(costs == ndimage.minimum_filter1d(costs, 3))
    fits = [
        optimize.least_squares(
            misses, (rate, start), bounds=([-np.inf, 0], np.inf), x_scale=(1e-3, 0.1)
        )
        for start in starts[dips[costs[dips].argsort()[:3]]]
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return float(best.x[0]), float(best.x[1])
