"""The thin wall or narrow gap on which a bound rests, if there is one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, voxel_indices
from ..problem.features import clusters
from ..problem.sampling import Domain
from ..problem.surface import WIDEST_MARGIN, margin_of, window_of
from ..solver.surface.state import WindowBound
from ..target.volume import Target
from .simulated import Simulated

_DECIDES = 0.3  # of the multipliers on its own side: the floors', or the ceilings'
_WIDER = 0.5  # voxels


@dataclass(frozen=True)
class Pressed:
    solid: bool
    width: float
    points: Array
    place: Array


def thinnest_pressed(certificate: WindowBound, domain: Domain) -> Pressed | None:
    sizes = np.abs(certificate.values).sum(axis=0)
    depths = domain.shape.depth(certificate.places, domain.reach)[0]
    within = ~domain.is_limited(depths * 1.01) & (np.abs(depths) >= 0.49 * domain.min_feature)
    best, found = _DECIDES, None
    for side in (certificate.slopes > 0, certificate.slopes < 0):
        if not len(own := np.flatnonzero(within & side)):
            continue
        groups = clusters(certificate.places[own], 3 * domain.step)
        own = own[groups == np.bincount(groups, sizes[own]).argmax()]
        if (share := sizes[own].sum() / sizes[side].sum()) > best:
            middle, points = np.average(depths[own], weights=sizes[own]), certificate.places[own]
            place = points[sizes[own].argmax()]
            best, found = share, Pressed(bool(middle > 0), float(2 * abs(middle)), points, place)
    return found


def deciding_feature(
    certificate: WindowBound, printed: Simulated, target: Target, gel_dose: float
) -> dict[str, Any] | None:
    """Its gain is to first order: the limits that face it move away, down the dose's slope."""
    from scipy.spatial import KDTree  # slow to import

    domain = printed.domain
    if not (feature := thinnest_pressed(certificate, domain)) or certificate.bound == np.inf:
        return None
    distances = KDTree(feature.points).query(certificate.places)[0]
    facing = (certificate.slopes < 0) == feature.solid
    own = facing & (distances < feature.width + domain.tolerance + 1)
    points, gain = certificate.places[own], 0.0
    if len(points):
        inward = domain.shape.depth(points, domain.reach)[1]
        moved = points + inward * np.float32(_WIDER / 2 * (-1 if feature.solid else 1))
        doses = printed.curing.between(
            (float(points[:, 2].min()) - 1, float(points[:, 2].max()) + 1)
        )
        change = (doses.at(points) - doses.at(moved)) / gel_dose
        change = change[: len(certificate.values)]  # a later printer is only simulated
        gain = (certificate.values[:, own] * change).sum() / np.abs(certificate.values).sum()
    voxel, size = (
        [int(i[0]) for i in voxel_indices(target.shape, feature.place[None])],
        target.voxel_size,
    )
    return {
        "kind": "wall" if feature.solid else "gap",
        "width_mm": size and feature.width * size,
        "width_voxels": feature.width,
        "voxel": voxel,
        "place": target.position(tuple(voxel)),
        "wider_mm": size and _WIDER * size,
        "wider_voxels": _WIDER,
        "gain": window_of(min(WIDEST_MARGIN, margin_of(certificate.bound) + max(0.0, float(gain))))
        - certificate.bound,
    }
