"""The thin wall or narrow gap on which a bound rests, if there is one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.grid import voxel_indices
from ..geometry.features import clusters
from ..geometry.volume import Target
from ..surface.program import WIDEST_MARGIN, margin_of, window_of
from ..surface.sampling import Domain
from ..surface.state import WindowBound
from .simulated import Simulated

_DECIDES = 0.3  # of the multipliers on its own side: the floors', or the ceilings'
_WIDER = 0.5  # voxels


@dataclass(frozen=True)
class LimitingFeature:
    solid: bool
    width: float
    points: Array
    place: Array


def thinnest_limiting(certificate: WindowBound, domain: Domain) -> LimitingFeature | None:
    sizes = np.abs(certificate.values).sum(axis=0)
    depths = domain.shape.depth(certificate.places, domain.reach)[0]
    within = ~domain.is_limited(depths * 1.01) & (np.abs(depths) >= 0.49 * domain.min_feature)
    best, found = _DECIDES, None
    for side in (certificate.slopes > 0, certificate.slopes < 0):
        if not len(binding := np.flatnonzero(within & side)):
            continue
        groups = clusters(certificate.places[binding], 3 * domain.step)
        binding = binding[groups == np.bincount(groups, sizes[binding]).argmax()]
        if (share := sizes[binding].sum() / sizes[side].sum()) > best:
            middle, points = (
                np.average(depths[binding], weights=sizes[binding]),
                certificate.places[binding],
            )
            place = points[sizes[binding].argmax()]
            best, found = (
                share,
                LimitingFeature(bool(middle > 0), float(2 * abs(middle)), points, place),
            )
    return found


def deciding_feature(
    certificate: WindowBound, printed: Simulated, target: Target, gel_dose: float
) -> dict[str, Any] | None:
    """Its gain is to first order: the limits that face it move away, down the dose's slope."""
    from scipy.spatial import KDTree  # slow to import

    domain = printed.domain
    if not (feature := thinnest_limiting(certificate, domain)) or certificate.bound == np.inf:
        return None
    distances = KDTree(feature.points).query(certificate.places)[0]
    facing = (certificate.slopes < 0) == feature.solid
    beside = facing & (distances < feature.width + domain.tolerance + 1)
    points, gain = certificate.places[beside], 0.0
    if len(points):
        inward = domain.shape.depth(points, domain.reach)[1]
        moved = points + inward * np.float32(_WIDER / 2 * (-1 if feature.solid else 1))
        doses = printed.curing.between(
            (float(points[:, 2].min()) - 1, float(points[:, 2].max()) + 1)
        )
        change = (doses.at(points) - doses.at(moved)) / gel_dose
        change = change[: len(certificate.values)]  # a later printer is only simulated
        gain = (certificate.values[:, beside] * change).sum() / np.abs(certificate.values).sum()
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
