"""All that defines a solve, and what follows from it at once."""

from dataclasses import dataclass
from functools import cached_property

from ..arrays import Array
from ..geometry.volume import Target
from ..job.guesses import USUAL_SECONDS
from ..job.resin import lamp_of, resin_of
from ..job.settings import Job
from ..operators.optics import Optics
from ..physics.kernel import Kernel
from ..physics.light.alignment import Placement
from ..physics.light.helix import Helix
from ..physics.psf import Psf
from ..physics.resin.lamp import Lamp
from ..physics.resin.oxygen import Oxygen
from .frames import Screen, placement_for
from .optics import make_optics, make_psf, oxygen_kernel, voxel_length
from .picture import helix_for, needs_helix
from .scenes import scene_of

_SPARE_LIGHT = 1.04  # the best exposure may lie this far past the middle of the window


@dataclass(frozen=True, eq=False)
class Inputs:
    """What is printed on what. It needs no other file."""

    job: Job
    target: Target
    kernel: Array | None  # a measured PSF
    oxygen_levels: Array | None = None  # (z, y, x), where they are uneven. Sides may be 1.

    @property
    def size(self) -> float:
        return voxel_length(self.job, self.target.voxel_size)

    @property
    def gel_dose(self) -> float:
        """The dose at which the resin cures, in the model's unit."""
        return float(resin_of(self.job).dose(self.target.responses[0]))

    @property
    def resin_dose(self) -> float | None:
        """The same in mJ/cm², if that is known."""
        return self.job.resin_dose or (self.job.dose_unit and self.job.dose_unit * self.gel_dose)

    @property
    def is_slice(self) -> bool:
        return self.job.formulation == "surface"

    @property
    def is_graded(self) -> bool:
        """Whether a slice holds several doses."""
        return self.is_slice and len(self.target.responses) > 1

    @property
    def lamp(self) -> Lamp | None:
        return (
            lamp_of(self.job.playback, self.resin_dose, self.job.angle_count)
            if self.is_slice
            else None
        )

    @property
    def seconds(self) -> float | None:
        """The time that the patterns are solved for, if it matters or was asked for.

        No pixel passes the cap, and frames can be dimmed, so a lamp fixes it before the solve.
        """
        job, lamp = self.job, self.lamp
        if not (lamp and job.peak_cap and job.diffusion):
            return job.print_seconds or (USUAL_SECONDS if job.diffusion else None)
        return lamp.turns(_SPARE_LIGHT * job.peak_cap, job.print_seconds) * lamp.turn_seconds

    @property
    def turns(self) -> int:
        """Those that light each height, as far as that is known before the solve."""
        job = self.job
        if self.lamp and job.peak_cap:
            return self.lamp.turns(_SPARE_LIGHT * job.peak_cap, job.print_seconds)
        return max(1, round((job.print_seconds or USUAL_SECONDS) / job.playback.turn_seconds))

    @cached_property
    def helix(self) -> Helix | None:
        """For a part that is taller than the picture."""
        if not (self.job.printer and needs_helix(self.job, self.target)):
            return None
        return helix_for(self.job, self.target, self.job.printer, self.turns)

    @property
    def black_level(self) -> float:
        """As a share of white. On a helix, a height also passes the picture's unlit rows."""
        helix, printer = self.helix, self.job.printer
        return self.job.black_level * (
            helix.passing_black(printer.upright[0]) if helix and printer else 1
        )

    def oxygen_over(self, seconds: float | None) -> Oxygen:
        spread = (self.job.diffusion or 0) * (seconds or 0) / self.size**2
        return Oxygen(spread, self.job.polymer_dose, self.oxygen_levels)

    @cached_property
    def oxygen(self) -> Oxygen:
        return self.oxygen_over(self.seconds)

    @cached_property
    def blur(self) -> tuple[Kernel | None, float]:
        """The oxygen's or the measured PSF as a sum of Gaussians, and how far that misses it."""
        if self.oxygen.spread:
            return oxygen_kernel(self.oxygen, self.target.shape[0] == 1), 0.0
        if self.kernel is None or self.psf is None:
            return None, 0.0
        return Kernel.measured(self.psf.kernel)

    @cached_property
    def psf(self) -> Psf | None:
        """At the voxel centres."""
        if self.oxygen.spread and (kernel := self.blur[0]):
            return Psf.of(kernel, self.job.psf_size)
        return make_psf(self.job, self.kernel, self.size, flat=self.target.shape[0] == 1)

    @cached_property
    def optics(self) -> Optics:
        scene = scene_of(self.job, self.target, self.size)
        return make_optics(self.job, self.target, self.psf, scene, self.helix)

    @cached_property
    def placement(self) -> Placement:
        job, optics = self.job, self.optics
        rows = optics.rows.count if optics.rows else self.target.shape[0]
        screen = Screen(job.printer, job.playback, measured=job)
        return placement_for(optics, rows, self.target.voxel_size, screen)
