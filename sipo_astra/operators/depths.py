"""Behind a lens, a row's light depends on its travel. Here that becomes a short sum of terms."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.special import ive, ndtr

from ..arrays import Array
from ..arrays.grid import centres
from ..physics.light.beams import Beams, Traced
from ..physics.light.lens import Lens

_PLANE_SHIFT, _PLANE_BLUR = 2.4, 0.7  # between planes, in sigmas of the sharpest row
_MOST_PLANES = 96
_NODES_A_PLANE = 8
_TERM_ERROR = 0.04  # of one row's light in one view. It averages out over the views.
_FAINT = 1e-3
_STEP = 1e-3  # voxels, for a ray's derivatives
_NARROWEST_BEAM = 0.25  # at a caustic, all columns would meet


@dataclass(frozen=True, eq=False)
class Depths:
    """What holds at the nodes is mixed into terms, and a place takes its own share of each."""

    lens: Lens
    nodes: Array  # evenly spaced travels
    shares: Array  # (node, term), orthonormal

    @property
    def count(self) -> int:
        return int(self.shares.shape[1])

    def locate(self, travel: Array) -> tuple[Array, Array]:
        """The node before each travel, and the share of the next."""
        at = (travel - self.nodes[0]) / (self.nodes[1] - self.nodes[0])
        at = at.clip(0, len(self.nodes) - 1.0001)
        return at.astype(np.int32), (at % 1).astype(np.float32)


def planes(lens: Lens, travels: Array, height: float, sigma: float) -> Depths:
    """A term for each node, so a place takes two, and no weight is negative.

    It suits rows up to `height` whose light has this sigma, between these two travels.
    """
    shift = height * np.ptp(lens.zoom(travels)) / (_PLANE_SHIFT * sigma)
    blurs = lens.blur(travels)
    spread = blurs.sum() / (_PLANE_BLUR * max(sigma, blurs.max() / 4))
    count = int(np.clip(ceil(max(shift, spread)) + 1, 3, _MOST_PLANES))
    return Depths(lens, np.linspace(travels[0], travels[1], count), np.eye(count))


def principal_terms(lens: Lens, travels: Array, height: float, sigma: float) -> Depths:
    """The fewest terms that do the same, for a field to which every term costs alike."""
    count = _NODES_A_PLANE * planes(lens, travels, height, sigma).count
    nodes = np.linspace(travels[0], travels[1], count)
    zooms, variances = lens.zoom(nodes), sigma**2 + lens.blur(nodes) ** 2
    apart, both = (zooms[:, None] - zooms) ** 2, variances[:, None] + variances
    heights = (np.arange(32) + 0.5) / 32 * height
    overlaps = sum(np.exp(-0.5 * z * z * apart / both) for z in heights) / np.sqrt(both)
    powers, shares = (part[..., ::-1] for part in np.linalg.eigh(overlaps))
    count = int((1 - powers.cumsum() / powers.sum() > _TERM_ERROR**2).sum()) + 1
    return Depths(lens, nodes, shares[:, : max(2, count)])


def defocus(beams: Beams, across: Array) -> Array:
    """(2, ray): the sigma across each ray where it is nearest the axis, and its slope."""
    assert beams.lens
    return _moved(beams.trace(0, across), beams.trace(0, across, _STEP)) * beams.lens.aperture / 2


def _moved(rays: Traced, other: Traced) -> Array:
    turn = (other.turn - rays.turn + np.pi) % (2 * np.pi) - np.pi
    both = (rays.light > 0) & (other.light > 0)
    return np.stack([other.passing - rays.passing, turn]) * both / _STEP


def column_blurs(beams: Beams, depths: Depths) -> Array:
    """(column, node, shift): the defocus across, as a blur of the patterns."""
    assert beams.lens and beams.medium
    sigmas = np.tile(
        beams.lens.defocus(depths.nodes) / (depths.nodes if beams.lens.diverges else 1),
        (beams.columns, 1),
    )
    if beams.medium.refracts and beams.medium.shape == "round":  # the vial is a lens too
        across = (centres(beams.columns) - beams.offsets.mean()) * beams.pitch
        rays = beams.trace(0, across)
        along = (depths.nodes - rays.travel[:, None]) / rays.rate[:, None] - rays.nearest[:, None]
        along = along.clip(-beams.n / 2, beams.n / 2)
        blur, width = (
            np.abs(start[:, None] + slope[:, None] * along)
            for start, slope in (
                defocus(beams, across),
                _moved(rays, beams.trace(0, across + _STEP)),
            )
        )
        sigmas = np.minimum(blur / np.maximum(width, _NARROWEST_BEAM), 4 * sigmas.max())
    sigmas = sigmas / beams.pitch
    reach = min(ceil(2.5 * sigmas.max()), beams.columns)
    # The discrete Gaussian, whose variance is right however small it is.
    weights = ive(np.abs(np.arange(-reach, reach + 1)), sigmas[..., None] ** 2)
    weights[weights < _FAINT] = 0
    return weights / weights.sum(axis=2, keepdims=True)


def interpolated_rows(depths: Depths, slices: Array, rows: Array, pitch: float) -> Array:
    """(node, slice, row) for these heights: linear interpolation, under the defocus."""
    zoom = depths.lens.zoom(depths.nodes)[:, None, None]
    sigma = np.maximum(depths.lens.blur(depths.nodes)[:, None, None] / (zoom * pitch), 1e-6)
    far = -np.abs(slices[:, None] / zoom - rows) / pitch

    def ramp(at: Array) -> Array:
        return at * ndtr(at / sigma) + sigma * np.exp(-0.5 * (at / sigma) ** 2) / np.sqrt(2 * np.pi)

    weights = ramp(far + 1) - 2 * ramp(far) + ramp(far - 1)
    return np.where(weights > _FAINT / (1 + 2.5 * sigma), weights / zoom, 0)
