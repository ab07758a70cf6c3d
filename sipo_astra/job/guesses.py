"""What a slice for a real printer takes for granted, and what it cannot."""

from ..errors import InputError
from .settings import Job

USUAL_DIFFUSION = 0.00015  # mm²/s. Published resins have from 0.0001 to 0.00023.
USUAL_SECONDS = 40.0


def with_guesses(job: Job) -> Job:
    """Nearly every resin has oxygen, and every printer a vial."""
    if job.formulation != "surface" or job.printer is None:
        return job
    if not (job.vial_diameter or job.vial_meshes):
        raise InputError(
            f"printer: {job.printer.name} has no vial, and patterns made without one do not print; "
            "add vial_diameter, resin_index and attenuation to its file, or give them as flags"
        )
    job = job.model_copy(update={"within_picture": True})
    has_blur = job.psf is not None or job.psf_sigma or job.psf_sigma_mm
    if job.diffusion is not None or has_blur:
        return job
    guesses = (*job.guesses, "diffusion")
    return job.model_copy(update={"diffusion": USUAL_DIFFUSION, "guesses": guesses})
