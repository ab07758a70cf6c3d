"""Settings that make sense only in another unit. A new job with one is refused."""

import numpy as np

from ..errors import InputError
from ..geometry.volume import Target
from ..job.settings import Job

_DARKEST = 20  # attenuation lengths, from the vial's wall to its axis


def check_units(job: Job, target: Target) -> None:
    """Lengths are held to the vial's width, since parts come in all sizes."""
    size = target.voxel_size or 1.0
    grid = max(target.shape[1:]) * size
    width = job.vial_diameter or grid
    wide = max(width, 8 * size)
    pixel = job.pixel_size or (job.printer and job.printer.pixel_size)
    ranges = {
        "pixel_size": (pixel, 0, min(wide, max(grid, 8 * size)) / 2, "mm"),
        "vial_diameter": (job.vial_diameter, 0, max(1000, 20 * grid), "mm"),
        "vial_wall": (job.vial_wall, 0, wide, "mm"),
        "attenuation": (job.attenuation, 0, _DARKEST / (width / 2), "1/mm"),
        "scattering": (job.scattering, 0, _DARKEST / (width / 2), "1/mm"),
        "corner_margin": (job.corner_margin, 0, wide / 2, "mm"),
        "axis_offset": (abs(job.axis_offset), 0, 4 * max(wide, 5), "mm"),
        "wobble": (job.wobble, 0, max(wide / 2, 5), "mm"),
        "axis_error": (job.axis_error, 0, wide / 2, "mm"),
        "lens_blur": (job.lens_blur, 0, wide / 2, "mm"),
        "lens_blur_along": (job.lens_blur_along, 0, wide / 2, "mm"),
        "min_feature": (job.min_feature, 0, wide, "mm"),
        "insert_error": (job.insert_error, 0, wide / 4, "mm"),
        "transition": (job.transition, 0, wide, "mm"),
        "diffusion": (job.diffusion, 1e-8, np.inf, "mm²/s"),
        "intensity": (job.intensity, 0.1, 1e5, "mW/cm²"),
        "resin_dose": (job.resin_dose, 0.5, 1e6, "mJ/cm²"),
        "print_seconds": (job.print_seconds, 0, 2e4, "seconds"),
    }
    for name, (values, least, most, unit) in ranges.items():
        if (value := np.max(values or 0)) and not least <= value <= most:
            bound = f"at most {most:.3g} here" if value > most else f"at least {least:g}"
            raise InputError(f"{name}: is in {unit}, and {value:g} is not likely; expected {bound}")
