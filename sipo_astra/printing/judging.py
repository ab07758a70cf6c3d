"""The verdict on a job's print: what its simulation shows, and what follows from the job itself."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.runs import slabs
from ..job.guesses import USUAL_DIFFUSION
from ..setup.model import Model
from ..setup.obstacles import near, shut_in
from ..setup.printers import is_symmetric
from ..setup.scenes import scene_of
from . import words
from .verdict import MUCH_WRONG, Finding, Verdict, judge

_AT_MOST = 200_000  # voxels that are tried


def verdict_for(model: Model, summary: dict[str, Any], more: Sequence[Finding] = ()) -> Verdict:
    found = *_at_the_wall(model), *_unlit(model), *_unknown_start(model), *_too_thin(model, summary)
    return judge(summary, [*more, *found], list(_assumed(model)))


def depends_on_start(model: Model) -> str | None:
    """What makes the vial's angle at the first frame matter, if anything does."""
    if not model.printers.scene.has_round_vial:
        return "a vial that is not round"
    if not is_symmetric(model.optics):
        return "an insert that is not round about the axis"
    return "the correction of a wobble" if model.inputs.job.wobble else None


def _at_the_wall(model: Model) -> Iterator[Finding]:
    """The surface may cure anywhere within the tolerance."""
    job, domain = model.inputs.job, model.domain
    if not (job.vial_diameter or job.vial_meshes):
        return
    wall = scene_of(job, model.inputs.target, model.inputs.size).inner_wall
    is_clear = near(wall, -domain.tolerance)
    points = _voxels(model, rim_only=True)
    points = points[~near(wall, -domain.tolerance - 1)(points)]
    depths, inward = domain.shape.depth(points, 2.0)
    surface = (points - inward * depths[:, None])[np.abs(depths) < 1.5]
    if len(close := surface[~is_clear(surface)]):
        place = model.inputs.target.position_of(close[np.hypot(*close[:, :2].T).argmax()])
        text = f"the part comes within the tolerance of the vial's wall at {place}, and will stick"
        yield Finding("wall", text, place, "Use a wider vial, or a smaller part.")


def _unlit(model: Model) -> Iterator[Finding]:
    if model.inputs.job.as_placed and model.printers.scene.inserts:
        points = _voxels(model, rim_only=False)
        if len(dark := points[shut_in(model.printers.scene)(points)]):
            place = model.inputs.target.position_of(dark[len(dark) // 2])
            text = f"the part has an opaque insert on every side at {place}, and stays liquid there"
            yield Finding("unlit", text, place, "Take that place out of the design.")


def _unknown_start(model: Model) -> Iterator[Finding]:
    job = model.inputs.job
    is_opencal = job.printer and job.printer.player == "opencal"
    if is_opencal and job.start_error is None and (cause := depends_on_start(model)):
        text = (
            f"{cause} needs the vial to start at a known angle, but OpenCAL starts its motor "
            "before its player"
        )
        remedy = "If you have made the two start together, give --start-error for what is left."
        yield Finding("start_angle", text, None, remedy)


def _too_thin(model: Model, summary: dict[str, Any]) -> Iterator[Finding]:
    """Such a part stays within its tolerance even if little of it is where it should be."""
    domain, simulated = model.domain, summary.get("simulated")
    if simulated and domain.core_depth < domain.tolerance and simulated["wrong"] > MUCH_WRONG:
        text = (
            f"the part is too thin for a tolerance of {words.length(simulated, 'tolerance')}, and "
            f"{simulated['wrong']:.0%} of its volume cures wrongly"
        )
        yield Finding("too_thin", text, None, "Use smaller voxels, or print the part larger.")


def _voxels(model: Model, rim_only: bool) -> Array:
    """The (x, y, z) centres of the part's voxels, or an even share of them if they are many."""
    values, found = model.inputs.target.values, []
    for slab in slabs(len(values), values[0].size):
        solid = np.pad(values[slab] > 0, [(0, 0), (1, 1), (1, 1)])
        inner = solid[:, 2:, 1:-1] & solid[:, :-2, 1:-1] & solid[:, 1:-1, 2:] & solid[:, 1:-1, :-2]
        found.append(
            np.argwhere(solid[:, 1:-1, 1:-1] & ~(inner & rim_only)) + np.array([slab.start, 0, 0])
        )
    cells = np.concatenate(found)
    cells = cells[:: len(cells) // _AT_MOST + 1]
    return (cells - (np.array(values.shape) - 1) / 2)[:, ::-1].astype(np.float32)


def _assumed(model: Model) -> Iterator[str]:
    inputs, job = model.inputs, model.inputs.job
    if "diffusion" in job.guesses:
        yield f"oxygen diffuses at {USUAL_DIFFUSION:g} mm²/s (--diffusion)"
    elif job.diffusion is None and inputs.psf is None:
        yield "the resin has no oxygen that diffuses (--diffusion)"
    if (
        inputs.seconds
        and not inputs.lamp
        and ("print_seconds" in job.guesses or not job.print_seconds)
    ):
        yield f"the print takes {inputs.seconds:g} s (--intensity and --resin-dose)"
    if not (job.vial_diameter or job.vial_meshes):
        yield "there is no resin beyond the grid (--vial-diameter)"
    if not job.resin_index:
        yield "the vial bends no light (--resin-index)"
    if not (job.attenuation or job.scattering):
        yield "the resin absorbs no light (--attenuation)"
    if job.lens_blur is None:
        yield "the lens blurs by 0.3 to 0.5 pixels (--lens-blur)"
    if job.axis_error is None:
        yield "the axis is off by a pixel at most (--axis-error)"
    if job.start_error is None and depends_on_start(model):
        yield "the vial starts exactly as the report draws it (--start-error)"
