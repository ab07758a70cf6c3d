"""Which fields add up to a scene's light, and how fine they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...device.base import Backend
from ...device.cpu.threads import one_blas_thread
from ...physics.light.scene import Scene
from ...physics.light.surfaces import Mesh
from ..printers import Printers
from .base import Field
from .diffuse import DiffuseField, halo_filter
from .filtered import FilteredField
from .kernel_terms import split_kernel
from .lines import LineField, Shift
from .redirected import FEWEST_RAYS, Change, RaySampling
from .rings.field import RingField, has_even_views
from .rings.rebinned import RebinnedField
from .turned import TurnedField, turned_optics

_SPACING = 1.3  # in sigmas of the sharpest pixel's dose: noise is then read to within 0.5%
_FINEST = 0.14, 0.55  # voxels: on a small grid, and on a large one
_CHEAP_RINGS, _MOST_RINGS, _OVER_EDGE = 100, 200, 3.0
# Pixels, and sigmas of their edges. Fields finer than this sum move a window by 2% at most.
_NO_BLUR, _WITH_BLUR = 0.25, 1.5


@dataclass(frozen=True)
class Plan:
    """The direct light, from the quickest field to the slowest."""

    first: type[RingField] | type[RebinnedField] | None
    scene: Scene | None  # the part of the whole that it takes
    changes: Sequence[Callable[[Shift], Change]]  # what lines add to that


def spacing_for(printers: Printers) -> float:
    """For a solve's many steps. On a large grid it leaves sharp edges to the simulation."""
    return max(true_spacing(printers), min(printers.radius / _MOST_RINGS, _FINEST[1]))


def true_spacing(printers: Printers) -> float:
    """A pixel with sharp edges has finer waves than its width alone would give it."""
    sigma = min(printers.sharpest[0], _OVER_EDGE * printers.edge_across)
    finest = float(np.clip(printers.radius / _CHEAP_RINGS, *_FINEST))
    finest = min(finest, _NO_BLUR * printers.pixel + _WITH_BLUR * printers.edge_across)
    return max(finest, _SPACING * sigma, printers.least_spacing)


def plan_for(printers: Printers) -> Plan:
    scene, half = printers.scene.without_diffuse_light(), printers.slices / 2
    bodies, wall = range(len(scene.walls), len(scene.surfaces)), scene.inner_wall
    upright = {
        k
        for k, surface in enumerate(scene.surfaces)
        if printers.flat or surface.outline.is_upright(half)
    }
    stays_in_plane = printers.flat or not printers.optics.beams.lens
    if not upright >= set(range(bodies.start)) or (isinstance(wall, Mesh) and not wall.is_convex()):
        whole = set(bodies), stays_in_plane and len(upright) == bodies.stop
        return Plan(None, None, [partial(_change, scene, None, *whole)])
    first: type[RingField] | type[RebinnedField] = RebinnedField
    taken, changes = set[int](), []
    if scene.has_round_vial and has_even_views(printers):
        moves = any(any(scenario.insert_shift) for scenario in printers.scenarios)
        fixed = bodies[: len(scene.tube)] if moves else bodies
        first, taken = RingField, {k for k in fixed if scene.surfaces[k].is_centred_rod}
    start = _keeping(scene, taken)
    for more, is_upright in (
        (upright & set(bodies) if stays_in_plane else set(), True),
        (set(bodies), False),
    ):
        if more - taken:
            changes.append(partial(_change, scene, taken, taken | more, is_upright))
            taken = taken | more
    return Plan(first, start, changes)


def make_fields(
    printers: Printers,
    spacing: float,
    threads: int = 1,
    sampling: RaySampling = FEWEST_RAYS,
    device: Backend | None = None,
) -> list[Field]:
    """Those with more than one patch all have the first one's. A GPU makes the rings' tables."""
    angles = dict.fromkeys(scenario.start_angle for scenario in printers.scenarios)
    if list(angles) != [0]:
        return [
            TurnedField(field, printers, angle)
            for angle in angles
            for field in make_fields(
                turned_optics(printers, angle), spacing, threads, sampling, device
            )
        ]
    plan, fields = plan_for(printers), list[Field]()
    with one_blas_thread():
        if plan.first and plan.scene:
            fields.append(_first_field(printers, plan, spacing, threads, device))
        fields += [
            LineField(printers, change, spacing, threads, sampling) for change in plan.changes
        ]
        if printers.scene.scattering.coefficient:
            halo = halo_filter(printers)
            fields = [FilteredField(field, halo) for field in fields]
        return fields + (
            [DiffuseField(printers, threads, sampling.seed)] if printers.scene.diffuses else []
        )


def has_noisy_tables(printers: Printers) -> bool:
    """Whether single rays leave their rows, so that patterns can be fitted to those very rays."""
    return not all(change((0, 0, 0)).upright for change in plan_for(printers).changes)


def reaches_the_wall(printers: Printers) -> bool:
    """Whether rings alone give the dose. They go on beyond the grid, at little cost."""
    plan = plan_for(printers)
    is_round = printers.optics.wall_radius and plan.first is RingField
    return bool(is_round and not (plan.changes or printers.scene.diffuses))


def covered_radius(printers: Printers) -> float:
    """How far from the axis the fields give the dose."""
    return max(printers.radius, printers.optics.wall_radius * reaches_the_wall(printers))


def _first_field(
    printers: Printers, plan: Plan, spacing: float, threads: int, device: Backend | None
) -> Field:
    assert plan.scene
    if plan.first is RebinnedField:
        return RebinnedField(printers, plan.scene, spacing, threads, device)
    first_term, later = split_kernel(printers)
    return RingField(
        first_term, plan.scene, spacing, threads, covered_radius(printers), later, device
    )


def _keeping(scene: Scene, numbers: set[int]) -> Scene:
    """With only these of its surfaces, besides the walls."""
    kept = [surface for number, surface in enumerate(scene.surfaces) if number in numbers]
    tube = sum(number < len(scene.walls) + len(scene.tube) for number in numbers)
    return replace(scene, tube=tuple(kept[:tube]), inserts=tuple(kept[tube:]))


def _change(
    scene: Scene, before: set[int] | None, after: set[int], upright: bool, shift: Shift
) -> Change:
    moved = scene.with_inserts_moved(shift)
    return Change(
        None if before is None else _keeping(moved, before), _keeping(moved, after), upright
    )
