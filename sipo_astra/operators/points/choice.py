"""Which fields add up to a scene's light, and how fine they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...backends.cpu.threads import one_blas_thread
from ...physics.light.scene import Scene
from ...physics.light.surfaces import Mesh
from ..real_optics import RealOptics
from .base import Field
from .diffuse import DiffuseField, halo_filter
from .filtered import FilteredField
from .kernel_terms import split_kernel
from .lines import LineField, Shift
from .redirected import Change
from .rings.field import RingField, has_even_views
from .rings.rebinned import RebinnedField
from .turned import TurnedField, turned_optics

_SPACING = 1.3  # in sigmas of the sharpest pixel's dose: noise is then read to within 0.5%
_FINEST = 0.14, 0.55  # voxels: on a small grid, and on a large one
_CHEAP_RINGS, _OVER_EDGE = 100, 3.0


@dataclass(frozen=True)
class Plan:
    """The direct light, from the quickest field to the slowest."""

    first: type[RingField] | type[RebinnedField] | None
    scene: Scene | None  # the part of the whole that it takes
    changes: Sequence[Callable[[Shift], Change]]  # what lines add to that


def spacing_for(real: RealOptics) -> float:
    """A pixel with sharp edges has finer waves than its width alone would give it."""
    sigma = min(real.sharpest[0], _OVER_EDGE * real.edge_across)
    finest = float(np.clip(real.radius / _CHEAP_RINGS, *_FINEST))
    return max(finest, _SPACING * sigma, real.least_spacing)


def plan_for(real: RealOptics) -> Plan:
    scene, half = real.scene.without_diffuse_light(), real.slices / 2
    bodies, wall = range(len(scene.walls), len(scene.surfaces)), scene.inner_wall
    upright = {
        k for k, own in enumerate(scene.surfaces) if real.flat or own.outline.is_upright(half)
    }
    stays_in_plane = real.flat or not real.optics.beams.lens
    if not upright >= set(range(bodies.start)) or (isinstance(wall, Mesh) and not wall.is_convex()):
        whole = set(bodies), stays_in_plane and len(upright) == bodies.stop
        return Plan(None, None, [partial(_change, scene, None, *whole)])
    first: type[RingField] | type[RebinnedField] = RebinnedField
    taken, changes = set[int](), []
    if scene.has_round_vial and has_even_views(real):
        moves = any(any(scenario.insert_shift) for scenario in real.scenarios)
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


def make_fields(real: RealOptics, spacing: float, threads: int = 1, seed: int = 0) -> list[Field]:
    """Those with more than one patch all have the first one's."""
    angles = dict.fromkeys(scenario.start_angle for scenario in real.scenarios)
    if list(angles) != [0]:
        return [
            TurnedField(field, real, angle)
            for angle in angles
            for field in make_fields(turned_optics(real, angle), spacing, threads, seed)
        ]
    plan, fields = plan_for(real), list[Field]()
    with one_blas_thread():
        if plan.first and plan.scene:
            fields.append(_first_field(real, plan, spacing, threads))
        fields += [LineField(real, change, spacing, threads, seed) for change in plan.changes]
        if real.scene.scattering.coefficient:
            halo = halo_filter(real)
            fields = [FilteredField(field, halo) for field in fields]
        return fields + ([DiffuseField(real, threads, seed)] if real.scene.diffuses else [])


def reaches_the_wall(real: RealOptics) -> bool:
    """Whether rings alone give the dose. They go on beyond the grid, at little cost."""
    plan = plan_for(real)
    is_round = real.optics.wall_radius and plan.first is RingField
    return bool(is_round and not (plan.changes or real.scene.diffuses))


def covered_radius(real: RealOptics) -> float:
    """How far from the axis the fields give the dose."""
    return max(real.radius, real.optics.wall_radius * reaches_the_wall(real))


def _first_field(real: RealOptics, plan: Plan, spacing: float, threads: int) -> Field:
    assert plan.scene
    if plan.first is RebinnedField:
        return RebinnedField(real, plan.scene, spacing, threads)
    own, later = split_kernel(real)
    rings = RingField(own, plan.scene, spacing, threads, covered_radius(real))
    return FilteredField(rings, later) if later else rings


def _keeping(scene: Scene, numbers: set[int]) -> Scene:
    """With only these of its surfaces, besides the walls."""
    kept = [own for number, own in enumerate(scene.surfaces) if number in numbers]
    tube = sum(number < len(scene.walls) + len(scene.tube) for number in numbers)
    return replace(scene, tube=tuple(kept[:tube]), inserts=tuple(kept[tube:]))


def _change(
    scene: Scene, before: set[int] | None, after: set[int], upright: bool, shift: Shift
) -> Change:
    moved = scene.with_inserts_moved(shift)
    return Change(
        None if before is None else _keeping(moved, before), _keeping(moved, after), upright
    )
