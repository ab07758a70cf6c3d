"""Which field serves some optics, how fine it is, and the memory of its tables."""

from ...backends.cpu.threads import one_blas_thread
from ..real_optics import RealOptics
from ..voxels.taps import BYTES_A_TAP
from .base import Field
from .grid import GridField, moments_of
from .rings.field import RingField
from .rings.tables import ring_terms, suits_rings, table_bytes

_SPACING = 1.3  # in sigmas of the sharpest pixel's dose: noise is then read to within 0.5%
_FINEST = 0.55  # voxels


def spacing_for(real: RealOptics) -> float:
    return max(_FINEST, _SPACING * real.sharpest[0])


def make_field(real: RealOptics, spacing: float, threads: int = 1) -> Field:
    with one_blas_thread():
        return RingField(real, spacing, threads) if suits_rings(real) else GridField(real, spacing)


def field_bytes(real: RealOptics, spacing: float) -> int:
    if suits_rings(real):
        return table_bytes(real, spacing)
    beams, cells = real.optics.beams, 3.2 * (real.radius / spacing + 4) ** 2
    views = len(beams.angles_deg) * moments_of(real, spacing) if beams.medium else 0
    symmetric = len(beams.angles_deg) % 4 == 0 and not beams.offsets.any()
    return int(BYTES_A_TAP * cells * views / (8 if symmetric else 1))


def term_bytes(real: RealOptics, workers: int) -> int:
    """For each slice, of the spectra that several terms add."""
    terms = ring_terms(real).count if suits_rings(real) else 1
    pixels = real.pattern_shape[1] * real.pattern_shape[2]
    return int(4 * workers * pixels * terms / (_SPACING * real.sharpest[1])) if terms > 1 else 0
