"""The printers that one set of patterns must suit. Lengths are in voxels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from ..arrays import Array, through_host
from ..arrays.grid import centres
from ..physics.kernel import Kernel
from ..physics.light.pixels import Scenario
from ..physics.light.scene import Scene
from .optics import Optics

_SHARP_EDGE = 0.25  # of a row, as a sigma. From there on, a row's light has no level middle.


@dataclass(frozen=True, eq=False)
class Printers:
    """Square pixels, seen through each scenario's lens, in resin that blurs their dose."""

    optics: Optics  # the rays, the detector and the insert; its PSF is not used
    slices: int
    scenarios: tuple[Scenario, ...]
    kernel: Kernel = Kernel()  # noqa: RUF009 - it is frozen
    frame_turn: float = 1.0  # the share of the step between frames that the vial turns under one
    near_inserts: tuple[
        Callable[[Array], Array], ...
    ] = ()  # each marks the points in or beside one
    least_spacing: float = 0.0  # of a field, for frames that were drawn from coarser patterns

    @property
    def rows(self) -> int:
        return self.optics.rows.count if self.optics.rows else self.slices

    @property
    def row_pitch(self) -> float:
        return self.optics.rows.pitch if self.optics.rows else 1.0

    @cached_property
    def row_heights(self) -> Array:
        """Where each row's middle falls, from the grid's centre."""
        return self.optics.rows.heights if self.optics.rows else centres(self.rows)

    @property
    def rows_are_slices(self) -> bool:
        """Whether each row's light stays in the middle of one slice."""
        if self.optics.beams.lens or abs(self.row_pitch - 1) > 1e-6:
            return False
        return bool(abs((self.row_heights[0] - centres(self.slices)[0] + 0.5) % 1 - 0.5) < 1e-4)

    @cached_property
    def defocus(self) -> float:
        """The widest that a lens gives, as a sigma."""
        beams = self.optics.beams
        return float(beams.lens.blur(beams.travels).max()) if beams.lens else 0.0

    @property
    def zooms(self) -> Array:
        return self.optics.beams.zooms

    @property
    def highest_row(self) -> float:
        return self.optics.beams.highest_row(self.slices)

    @property
    def drift(self) -> float:
        """How far a diverging row strays from its height, at most."""
        return float(np.abs(self.zooms - 1).max() * (self.slices - 1) / 2)

    @property
    def row_reach(self) -> int:
        """How many slices away a row gives dose."""
        blur = np.hypot(self.widest_along, self.defocus)
        return ceil(0.5 * self.row_pitch + 3.3 * blur + self.drift)

    @property
    def pattern_shape(self) -> tuple[int, int, int]:
        """(row, angle, column). No views are folded: an axis that is off tells them apart."""
        return self.rows, len(self.optics.beams.angles_deg), self.optics.beams.columns

    @property
    def magnification(self) -> float:
        medium = self.optics.beams.medium
        return medium.magnification if medium else 1.0

    @property
    def radius(self) -> float:
        """How far from the axis there is resin on the grid."""
        return self.optics.resin_radius

    @property
    def scene(self) -> Scene:
        return self.optics.scene

    @property
    def flat(self) -> bool:
        """Whether it stands for an endless extrusion."""
        return self.slices == self.rows == 1

    @cached_property
    def instants(self) -> tuple[Array, Array]:
        """Angles that stand for the turn during a frame, in radians from its own, and shares."""
        beams = self.optics.beams
        turn = self.frame_turn * 2 * np.pi / len(beams.angles_deg)
        pixels = turn * self.radius * self.magnification / beams.pitch
        nodes, shares = np.polynomial.legendre.leggauss(ceil(pixels) + 1)
        return nodes * turn / 2, shares / 2

    @property
    def pixel(self) -> float:
        """A pixel's longer side in the resin, and at least a voxel."""
        return max(1.0, self.optics.beams.pitch / self.magnification, self.row_pitch)

    @property
    def widest_along(self) -> float:
        return float(np.hypot(max(s.blur_along for s in self.scenarios), max(self.kernel.along)))

    def dry(self, points: Array) -> Array | None:
        """(scenario, point): those that are moved into an insert or the wall, if any moves."""
        if not any(scenario.moves for scenario in self.scenarios):
            return None
        return through_host(self._dry, points)

    def _dry(self, points: Array) -> Array:
        found = np.zeros((len(self.scenarios), len(points)), bool)
        for row, scenario in zip(found, self.scenarios, strict=True):
            for is_near in self.near_inserts if scenario.moves else ():
                row |= is_near(scenario.among_inserts(points))
            if scenario.start_angle:
                row |= ~self.scene.inner_wall.contains(scenario.in_vial(points))
        return found

    def wet_doses(self, doses: Array, points: Array) -> Array:
        """A dry point has no dose of its own, so it takes that of the first scenario."""
        dry = self.dry(points)
        return doses if dry is None else np.where(dry, doses[0], doses)

    def sigma_across(self, scenario: Scenario) -> float:
        """How fine a pixel's dose is in the plane, as a Gaussian's sigma."""
        in_picture = scenario.blur_across**2 + self.optics.beams.pitch**2 / 12
        return self.kernel.finest(in_picture**0.5 / self.magnification, self.kernel.across)

    @property
    def edge_across(self) -> float:
        """The sigma that blurs the sharpest pixel's edges, in the plane."""
        blur = min(scenario.blur_across for scenario in self.scenarios) / self.magnification
        return self.kernel.finest(max(blur, 1e-3), self.kernel.across)

    @property
    def edge_along(self) -> float:
        """The sigma of a Gaussian that makes as steep an edge as the sharpest row has."""
        return self.kernel.edge(min(s.blur_along for s in self.scenarios), self.kernel.along)

    @property
    def has_sharp_rows(self) -> bool:
        """Through a lens, they would be so only at its focus."""
        is_level = not (self.flat or self.optics.beams.lens)
        return is_level and self.edge_along < _SHARP_EDGE * self.row_pitch

    @property
    def sharpest(self) -> tuple[float, float]:
        """The same for the narrowest pixel, in the plane and along z."""
        along = min(s.blur_along for s in self.scenarios) ** 2 + self.row_pitch**2 / 12
        return (
            min(map(self.sigma_across, self.scenarios)),
            self.kernel.finest(along**0.5, self.kernel.along),
        )
