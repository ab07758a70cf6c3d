"""The best way up for a part, ranked by bounds on the window."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..setup.coarse import Coarse, Pose
from ..setup.inputs import Inputs
from ..setup.loading import load_inputs
from .hardware import Hardware
from .surface_method import SurfaceMethod

_COARSE_STEPS, _FINE_STEPS = 80, 180  # of a slab. More would lower all the bounds much alike.


def oriented(given: Inputs, hardware: Hardware, folder: Path, say: Callable[[str], None]) -> Inputs:
    """Collective. The job that it gives has the chosen turn and place, and orients no more."""
    job, target = given.job, given.target
    if target.to_design is None:
        raise InputError("orient: is for one part; turn each of several in a job file")
    as_given, coarse = Pose(job.rotate), Coarse(given)

    def bound_of(inputs: Inputs, steps: int) -> float:
        return SurfaceMethod(inputs, hardware, folder, 0).window_estimate(steps).bound

    def ranked(poses: list[Pose]) -> dict[Pose, float]:
        found = {}
        for pose in poses:
            with suppress(InputError):  # it does not fit that way
                found[pose] = bound_of(load_inputs(coarse.job(pose)), _COARSE_STEPS)
        return found

    say("Trying the part in many ways up, on a coarse grid.")
    bounds = ranked([as_given, *_turns(job.rotate)])
    best = max(bounds, key=bounds.__getitem__, default=as_given)
    bounds |= ranked(coarse.places(best))
    order = sorted(bounds, key=bounds.__getitem__, reverse=True)
    for pose in order:
        say(f"  at most {bounds[pose]:.2f}  {pose}{' (as given)' * (pose == as_given)}")
    # A coarse grid misses fine features, so the first that fits must also win on the job's own.
    scale = given.size / float(np.linalg.norm(target.to_design[:3, 0]))
    fixed = {
        "orient": False,
        "fit": False,
        "height": None,
        "scale": None if abs(scale - 1) < 1e-9 else scale,
    }
    fixed |= {"resolution": None, "voxel_size": given.size}
    kept, note = (
        replace(given, job=job.model_copy(update={"orient": False})),
        "no way up was found better than the one given.",
    )
    for pose in (pose for pose in order if bounds[pose] > bounds.get(as_given, 0) * (1 + job.gap)):
        with suppress(InputError):
            turned = load_inputs(job.model_copy(update=fixed | vars(pose)))
            before, after = (bound_of(inputs, _FINE_STEPS) for inputs in (kept, turned))
            if after > before * (1 + job.gap):
                kept, note = (
                    turned,
                    f"{pose} takes the bound on its window from {before:.2f} to {after:.2f}.",
                )
            break
    notes = *kept.target.warnings, f"{job.target.name}: {note}"
    return replace(kept, target=replace(kept.target, warnings=notes))


def _turns(given: tuple[float, ...]) -> list[Pose]:
    """With each other face, edge and corner of a cube upwards. Upside down is the same print."""
    ups = [up for up in product((1, 0, -1), repeat=3) if up[::-1] > (0, 0, 0) and up != (0, 0, 1)]
    start = Rotation.from_euler("xyz", given, degrees=True)
    turns = [Rotation.align_vectors([0, 0, 1], up)[0] * start for up in ups]
    with warnings.catch_warnings(action="ignore"):  # of gimbal lock, where any angles will do
        return [
            Pose(tuple((turn.as_euler("xyz", degrees=True).round(1) + 0).tolist()))
            for turn in turns
        ]
