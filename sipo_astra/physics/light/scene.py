"""All that light meets between the lens and the resin, and in it. Lengths are in voxels."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from .glass import Glass
from .medium import Medium
from .metal import Metal
from .scattering import Scattering
from .surfaces import ROUND, SQUARE, Outline, Prism


@dataclass(frozen=True)
class Surface:
    outline: Outline
    material: Glass | Metal
    # What going inside it adds to a count that is 1 in the resin alone: 1 for the vial's inner
    # wall and a cavity that resin fills, 0 for its outer wall, and -1 for a body in the resin.
    resin: int = -1

    @property
    def is_centred_rod(self) -> bool:
        return (
            isinstance(outline := self.outline, Prism)
            and outline.kind == ROUND
            and not any(outline.centre)
        )

    @property
    def is_black(self) -> bool:
        return isinstance(material := self.material, Metal) and material.is_black

    @property
    def is_rough(self) -> bool:
        return (
            isinstance(material := self.material, Metal)
            and material.roughness > 0
            and not material.is_black
        )


@dataclass(frozen=True, eq=False)
class Scene:
    walls: tuple[Surface, ...]  # the vial's, from the outside in
    tube: tuple[Surface, ...] = ()  # those of a tube within it
    inserts: tuple[Surface, ...] = ()
    attenuation: float = 0.0  # by absorption alone
    scattering: Scattering = Scattering()  # noqa: RUF009 - it is frozen
    bath_index: float = 1.0
    height: float = np.inf  # of the resin, about the centre. Light does not meet its ends.

    @classmethod
    def of(cls, medium: Medium) -> "Scene":
        kind = SQUARE if medium.shape == "square" else ROUND
        outer, inner = (Prism(kind, r) for r in (medium.outer_radius, medium.inner_radius))
        indices = medium.outside_index, medium.wall_index, medium.resin_index
        walls = walls_of(outer if outer != inner else None, inner, indices)
        return cls(walls, attenuation=medium.attenuation, bath_index=medium.outside_index)

    @property
    def surfaces(self) -> tuple[Surface, ...]:
        return *self.walls, *self.tube, *self.inserts

    @property
    def inner_wall(self) -> Outline:
        return self.walls[-1].outline

    @property
    def has_round_vial(self) -> bool:
        return all(wall.is_centred_rod for wall in self.walls)

    @property
    def extinction(self) -> float:
        return self.attenuation + self.scattering.coefficient

    @property
    def diffuses(self) -> bool:
        """Whether any light turns at random."""
        return bool(self.scattering.coefficient) or any(insert.is_rough for insert in self.inserts)

    @property
    def is_plain(self) -> bool:
        """Whether there is only clear resin in a round vial, with black inserts at most."""
        clear = not (self.diffuses or self.tube) and all(insert.is_black for insert in self.inserts)
        return self.has_round_vial and clear

    @property
    def is_empty(self) -> bool:
        """Whether every ray goes straight through."""
        clear = (isinstance(m := s.material, Glass) and m.inside == m.outside for s in self.walls)
        return all(clear) and not (self.tube or self.inserts or self.diffuses)

    def without_diffuse_light(self) -> "Scene":
        """Light that would turn at random is lost instead."""
        inserts = (
            replace(insert, material=Metal()) if insert.is_rough else insert
            for insert in self.inserts
        )
        return replace(
            self, inserts=tuple(inserts), attenuation=self.extinction, scattering=Scattering()
        )

    def with_inserts_moved(self, by: tuple[float, ...]) -> "Scene":
        inserts = (replace(insert, outline=insert.outline.moved(by)) for insert in self.inserts)
        return replace(self, inserts=tuple(inserts))

    def holds_resin(self, points: Array) -> Array:
        counts = [
            surface.resin * surface.outline.contains(points)
            for surface in self.surfaces
            if surface.resin
        ]
        return (np.sum(counts, axis=0) == 1) & (np.abs(points[:, 2]) <= self.height / 2)

    @property
    def vial(self) -> "Scene":
        """Without what is in it."""
        return Scene(self.walls, self.tube, height=self.height)


def walls_of(
    outer: Outline | None, inner: Outline, indices: tuple[float, float, float]
) -> tuple[Surface, ...]:
    """`indices` are the bath's, the wall's and the resin's."""
    bath, wall, resin = indices
    if outer is None:
        return (Surface(inner, Glass(resin, bath), 1),)
    return Surface(outer, Glass(wall, bath), 0), Surface(inner, Glass(resin, wall), 1)
