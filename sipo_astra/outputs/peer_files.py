"""A result's patterns, as a peer's npz."""

from pathlib import Path

import numpy as np

from ..job.export import Export
from ..setup.optics import block_of
from ..store.result import Result
from . import peers


def write_npz(result: Result, path: Path, settings: Export) -> list[str]:
    job, optics = result._job, result._inputs.optics
    patterns, beams = result.projections, optics.beams
    if beams.medium and beams.light_reversed:
        patterns, beams = patterns[..., ::-1], beams.mirrored()
    if settings.layout == "vamtoolbox":
        arrays, notes = peers.to_vamtoolbox(patterns, beams.angles_deg)
    else:
        arrays, notes = peers.to_drtvam(patterns, beams.angles_deg)
        if theirs := peers.drtvam_gel_light(job, len(patterns)):
            ours = result.simulated["threshold"] if result.simulated else result._inputs.gel_dose
            arrays["patterns"] *= np.float32(theirs / ours)
    if job.picture and settings.layout == "drtvam":
        block = block_of(job, beams.pitch * result._inputs.size)
        offsets = float(beams.offsets[0]), optics.rows.offset if optics.rows else 0.0
        peers.write_on_picture(path, arrays["patterns"], job.picture, block, offsets)
        return notes
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)
    return notes
