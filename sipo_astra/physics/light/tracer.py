"""The definition of the optics: rays, followed from one event to the next. Lengths are in voxels.

A ray goes straight until it meets a surface or scatters, and the resin absorbs it on the way.
Glass splits it in two. A faint ray is ended at random, or made brighter, which keeps the mean.
"""

from collections.abc import Collection
from dataclasses import dataclass
from math import exp, inf
from typing import Any

import numpy as np

from ...arrays import Array
from ...device.compiling import kernel
from .glass import Glass, refracted
from .metal import Metal, reflected
from .scattering import scattered
from .scene import Scene, Surface
from .surfaces import MESH, Mesh, meet_prism
from .vectors import Vector, combined, compiled, dot, mirrored

RAY = np.dtype([
    ("start", float, 3),
    ("direction", float, 3),
    ("length", float),  # known once it has been followed
    ("light", float),  # at its start
    ("path", float),  # so far, with each length over its index
    ("cosine", float),  # of its angle to the projector's axis, as it set out
    ("index", float),  # of the medium that it is in
    ("source", np.int32),  # the number of the ray that it comes from
    ("route", np.int32),  # the same for rays that have turned alike at the same surfaces
    ("resin", np.int32),  # see `Surface.resin`
    ("diffuse", np.int32),  # 1 once it has turned at random
])  # fmt: skip
_SURFACE = np.dtype([
    ("radius", float), ("x", float), ("y", float), ("inside", float), ("outside", float),
    ("eta", float), ("k", float), ("roughness", float), ("kind", int), ("resin", int),
    ("is_glass", int), ("stops", int),
])  # fmt: skip
_MOST_EVENTS = 2000
_CLEAR = 1e-3  # a ray starts this far off a surface, which Embree's single precision needs


@dataclass(frozen=True, eq=False)
class Tracer:
    scene: Scene
    faintest: float  # the light under which a ray may be ended
    highest: float = inf  # how far above or below the centre a ray is followed
    stops: Collection[Surface] = ()  # rays are handed back just before they meet one of these

    def follow(self, rays: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """Every straight run through the resin, and the rays that were stopped."""
        scene, scattering = self.scene, self.scene.scattering
        surfaces = np.array([self._row(surface) for surface in scene.surfaces], _SURFACE)
        medium = scene.attenuation, scattering.coefficient, scattering.anisotropy
        limits = self.faintest, self.highest
        numbers = np.array([*medium, scattering.rayleigh, *limits], float)
        runs, stopped = [rays[:0]], [rays[:0]]
        for _ in range(_MOST_EVENTS):
            if not len(rays):
                break
            found = tuple(np.empty(count * len(rays), RAY) for count in (1, 1, 2))
            counts = _advance(rays, self._mesh_hits(rays), surfaces, numbers, random, *found)
            runs.append(found[0][: counts[0]])
            stopped.append(found[1][: counts[1]])
            rays = found[2][: counts[2]]
        return joined(runs), joined(stopped)

    def _row(self, surface: Surface) -> tuple[float, ...]:
        outline, material = surface.outline, surface.material
        shape = (0, 0, 0) if isinstance(outline, Mesh) else (outline.radius, *outline.centre)
        glass, metal = (material, Metal()) if isinstance(material, Glass) else (None, material)
        indices = (glass.inside, glass.outside) if glass else (1, 1)
        kinds = outline.kind, surface.resin, bool(glass), surface in self.stops
        return *shape, *indices, metal.eta, metal.k, metal.roughness, *kinds

    def _mesh_hits(self, rays: Array) -> Array:
        """(ray, 5): the distance to the nearest mesh, its number, and its normal."""
        hits = np.full((len(rays), 5), inf)
        for number, surface in enumerate(self.scene.surfaces):
            if isinstance(surface.outline, Mesh):
                distances, normals = surface.outline.meet(rays["start"], rays["direction"])
                nearer = np.flatnonzero(distances < hits[:, 0])
                hits[nearer, 0], hits[nearer, 1], hits[nearer, 2:] = (
                    distances[nearer],
                    number,
                    normals[nearer],
                )
        return hits


def joined(parts: list[Array]) -> Array:
    """NumPy copies plain bytes several times as fast as records."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(RAY)


@kernel(nogil=True, error_model="numpy")
def _advance(
    rays: Array,
    mesh_hits: Array,
    surfaces: Array,
    numbers: Array,
    random: np.random.Generator,
    runs: Array,
    stopped: Array,
    onward: Array,
) -> tuple[int, int, int]:
    """Take each ray to its next event. Gives how much of the last three arrays was filled."""
    attenuation, scattering, g, rayleigh, faintest, highest = numbers
    run_count = stop_count = count = 0
    for number in range(len(rays)):
        ray = rays[number]
        start, direction = _vector(ray.start), _vector(ray.direction)
        length, which, normal = _nearest(start, direction, mesh_hits[number], surfaces)
        if length == inf or abs(start[2]) > highest:
            continue
        light = ray.light
        if ray.resin == 1:
            free = random.exponential() / scattering if scattering else inf
            length, which = min(length, free), which if length < free else -1
            runs[run_count] = ray
            runs[run_count].length, run_count = length, run_count + 1
            light *= exp(-attenuation * length)
        end, first = combined(1.0, start, length, direction), count
        surface, enters = surfaces[max(which, 0)], dot(direction, normal) < 0
        facing = combined(1.0 if enters else -1.0, normal, 0.0, normal)
        before = combined(1.0, end, _CLEAR, facing)
        if which < 0:
            turned = scattered(direction, g, rayleigh > 0, (random.random(), random.random()))
            count = _go_on(onward, count, ray, end, turned, light)
            onward[first].diffuse = 1
        elif surface.stops:
            back = combined(1.0, end, -min(10 * _CLEAR, length), direction)
            stop_count = _go_on(stopped, stop_count, ray, back, direction, light)
        elif surface.is_glass:
            old, new = surface.inside, surface.outside
            old, new = (new, old) if enters else (old, new)
            bent, share = refracted(direction, facing, old / new)
            passed = _surviving(light * share, faintest, random)
            if passed > 0:
                count = _go_on(
                    onward, count, ray, combined(1.0, end, -_CLEAR, facing), bent, passed
                )
                onward[first].index, onward[first].route = new, 31 * ray.route + 2 * which
                onward[first].resin += surface.resin if enters else -surface.resin
            rest = _surviving(light * (1 - share), faintest, random)
            if rest > 0:
                count = _go_on(onward, count, ray, before, mirrored(direction, facing), rest)
                onward[count - 1].route = 31 * ray.route + 2 * which + 1
        else:
            index, draws = complex(surface.eta, surface.k), (random.random(), random.random())
            turned, share = reflected(direction, facing, index, surface.roughness, draws)
            rest = _surviving(light * share, faintest, random)
            if rest > 0:
                count = _go_on(onward, count, ray, before, turned, rest)
                onward[first].diffuse |= surface.roughness > 0
                onward[first].route = 31 * ray.route + 2 * which + 1
        for onward_ray in range(first, count):
            onward[onward_ray].path += length / ray.index
    return run_count, stop_count, count


@compiled
def _vector(three: Array) -> Vector:
    return three[0], three[1], three[2]


@compiled
def _nearest(
    start: Vector, direction: Vector, mesh_hit: Array, surfaces: Array
) -> tuple[float, int, Vector]:
    """The distance to the next surface, its number, and its outward normal."""
    length, normal = mesh_hit[0], (mesh_hit[2], mesh_hit[3], mesh_hit[4])
    which = int(mesh_hit[1]) if length < inf else 0
    for number in range(len(surfaces)):
        met = surfaces[number]
        if met.kind != MESH:
            x, y = start[0] - met.x, start[1] - met.y
            distance, outward = meet_prism(met.kind, met.radius, x, y, direction)
            if distance < length:
                length, which, normal = distance, number, outward
    return length, which, normal


@compiled
def _surviving(light: float, faintest: float, random: np.random.Generator) -> float:
    if light >= faintest or light == 0:
        return light
    return faintest if random.random() * faintest < light else 0.0


@compiled
def _go_on(rays: Array, at: int, ray: Any, start: Vector, direction: Vector, light: float) -> int:
    rays[at] = ray
    rays[at].light = light
    for axis in range(3):
        rays[at].start[axis], rays[at].direction[axis] = start[axis], direction[axis]
    return at + 1
