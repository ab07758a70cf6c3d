"""Find the projector's white frame in a camera's picture."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from ...arrays import Array
from ...errors import InputError

_DARK = 0.2  # of the light; the surround must be darker
_LEAST_SIDE = 24  # pixels
_PROFILES = 60  # across each edge
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
_WHOLE_FRAME = "show white.png on a screen in a dark room, with all four of its edges in view"


@dataclass(frozen=True)
class Outline:
    corners: Array  # (4, xy), clockwise from the top left, in the camera's pixels
    dark: float  # the light around it
    cropped: bool  # the picture is the frame, and shows nothing around it

    @property
    def sides(self) -> tuple[float, float]:
        """Its height and width."""
        lengths = np.linalg.norm(self.corners - np.roll(self.corners, 1, axis=0), axis=1)
        return float(lengths[::2].mean()), float(lengths[1::2].mean())

    def places(self, right: Array, down: Array) -> Array:
        """The camera's (row, column) at these shares of the frame's width and height."""
        system = np.zeros((4, 2, 8))
        system[:, 0, :3] = system[:, 1, 3:6] = np.c_[_SQUARE, np.ones(4)]
        system[:, :, 6:] = -self.corners[:, :, None] * _SQUARE[:, None]
        matrix = np.append(np.linalg.solve(system.reshape(8, 8), self.corners.ravel()), 1)
        x, y, scale = np.tensordot(matrix.reshape(3, 3), np.broadcast_arrays(right, down, 1.0), 1)
        return np.stack([y / scale, x / scale])


def find_outline(name: object, picture: Array) -> Outline:
    height, width = picture.shape
    if min(height, width) < _LEAST_SIDE:
        raise InputError(f"{name}: has only {width} x {height} pixels; {_WHOLE_FRAME}")
    smooth = ndimage.uniform_filter(picture, 3)
    bright = float(np.percentile(smooth, 99))
    borders = np.median(smooth[0]), np.median(smooth[-1]), *np.median(smooth[:, [0, -1]], axis=0)
    if bright <= 0 or np.median(smooth[smooth >= bright / 2]) < 0.02:
        raise InputError(f"{name}: is too dark; {_WHOLE_FRAME}")
    if min(borders) > _DARK * bright:
        return Outline(_SQUARE * [width, height] - 0.5, 0.0, cropped=True)
    if max(borders) > _DARK * bright:
        raise InputError(f"{name}: the light runs over the picture's edge; {_WHOLE_FRAME}")
    dark = float(np.median(borders))
    # A pin's shadow may cut the frame in two, so keep every large piece.
    pieces = ndimage.label(smooth > dark + _DARK * (bright - dark))[0]
    sizes = np.bincount(pieces.ravel()) * (np.arange(pieces.max() + 1) > 0)
    lit = np.argwhere((sizes > 0.1 * sizes.max())[pieces])[:, ::-1]
    corners = lit[(lit @ (2 * _SQUARE - 1).T).argmax(axis=0)].astype(float)
    rough = Outline(corners, dark, cropped=False)
    area = np.prod(rough.sides)
    if min(rough.sides) < _LEAST_SIDE or not 0.7 < len(lit) / area < 1.15:
        raise InputError(f"{name}: shows no white frame with four corners; {_WHOLE_FRAME}")
    ends = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    lines = np.array([_edge(picture, *pair, max(5, min(rough.sides) / 50)) for pair in ends])
    meeting = np.cross(np.roll(lines, 1, axis=0), lines)
    return Outline(meeting[:, :2] / meeting[:, 2:], dark, cropped=False)


def _edge(picture: Array, start: Array, end: Array, reach: float) -> Array:
    """The line, as homogeneous coordinates, on which the light is half of what it is nearby."""
    shares, steps = np.linspace(0.1, 0.9, _PROFILES), np.linspace(-reach, reach, 81)
    inward = np.array([start[1] - end[1], end[0] - start[0]]) / np.linalg.norm(end - start)
    places = start + shares[:, None, None] * (end - start) + steps[:, None] * inward
    profiles = ndimage.map_coordinates(picture, places.T[::-1], order=1, mode="nearest").T
    outside, inside = profiles[:, :12].mean(axis=1), profiles[:, -12:].mean(axis=1)
    clear = inside - outside >= 0.5 * np.median(inside - outside)
    lit = (profiles.mean(axis=1) - outside)[clear] / np.maximum((inside - outside)[clear], 1e-9)
    depths = (0.5 - lit) * (2 * reach + steps[1] - steps[0])
    slope, first = stats.siegelslopes(depths, shares[clear])
    return np.cross([*(start + first * inward), 1], [*(end + (first + slope) * inward), 1])
