"""Patterns in the layouts of Dr.TVAM and VAMToolbox, in both directions."""

import zipfile
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..job.picture import Picture
from ..job.settings import Job

_USUAL_GEL_DOSE = 0.925  # between the two thresholds of Dr.TVAM's default loss


def to_drtvam(patterns: Array, angles: Array) -> tuple[dict[str, Array], list[str]]:
    """Its frame k shines from the azimuth 360° k / N, which is our angle plus 90°.

    Its rows run downwards and its columns the other way, and it loads only a file of one array.
    """
    steps = (angles + 90) % 360 * len(angles) / 360
    turn = (steps[0] + 0.5) % 1 - 0.5
    frames = np.rint(steps - turn).astype(int) % len(angles)
    if np.abs((steps - turn + 0.5) % 1 - 0.5).max() > 1e-4 or len(set(frames)) < len(angles):
        raise InputError("export: Dr.TVAM needs even angles over one turn; use --layout vamtoolbox")
    note = f"At Dr.TVAM's angles, the part prints turned by {abs(turn) * 360 / len(angles):.2g}°."
    return {"patterns": patterns[np.argsort(frames), ::-1, ::-1]}, [note] * bool(abs(turn) > 1e-4)


def drtvam_gel_light(job: Job, frames: int) -> float | None:
    """Our dose, for patterns in Dr.TVAM's unit, at which its resin gels. None if none can.

    Its dose is the absorbed light, summed over the frames. With oxygen, 1 uses that up. Its rays
    are weighed as a camera's are, so each loses the square of the indices' ratio on its way in.
    """
    oxygen = job.diffusion or job.oxygen is not None
    gel_dose = job.drtvam_gel_dose or (1 + job.polymer_dose if oxygen else _USUAL_GEL_DOSE)
    entering = (job.bath_index / job.resin_index) ** 2 if job.resin_index else 1.0
    absorbed = frames * job.attenuation * job.drtvam_time * entering
    return gel_dose / absorbed if absorbed else None


def write_on_picture(
    path: Path, frames: Array, picture: Picture, block: int, offsets: tuple[float, float]
) -> None:
    """Dr.TVAM's npz, on its projector's own pixels. It is written frame by frame, being large."""
    (count, rows, columns), (width, height) = frames.shape, picture.pixels
    left = width - picture.first_of(0, block, columns, offsets[0]) - columns * block
    top = height - picture.first_of(1, block, rows, offsets[1]) - rows * block
    header = {"descr": "<f4", "fortran_order": False, "shape": (count, height, width)}
    whole, order = np.zeros((height, width), "<f4"), np.arange(count)
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("patterns.npy", "w", force_zip64=True) as file,
    ):
        np.lib.format.write_array_header_1_0(file, header)
        for number in -order % count if picture.clockwise else order:
            enlarged = frames[number].repeat(block, axis=0).repeat(block, axis=1)
            whole[top : top + len(enlarged), left : left + enlarged.shape[1]] = enlarged
            file.write(whole.tobytes())


def from_drtvam(patterns: Array) -> tuple[Array, Array]:
    return patterns[:, ::-1, ::-1], np.arange(len(patterns)) * 360 / len(patterns) - 90


def to_vamtoolbox(patterns: Array, angles: Array) -> tuple[dict[str, Array], list[str]]:
    """(u, angle, z). Its CPU projectors turn the other way about a (y, x, z) volume."""
    theirs = np.round(-angles, 9) % 360
    order = np.argsort(theirs, kind="stable")
    return {"sinogram": patterns[order].transpose(2, 0, 1), "angles_deg": theirs[order]}, []


def from_vamtoolbox(sinogram: Array, angles: Array | None) -> tuple[Array, Array]:
    count = sinogram.shape[1]
    return sinogram.transpose(1, 2, 0), -(
        np.arange(count) * 360 / count if angles is None else angles
    )
