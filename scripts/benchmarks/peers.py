"""Dr.TVAM, as a rival and as a second opinion. It runs in an environment of its own."""

import json
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import trimesh
from PIL import Image, ImageDraw

import sipo_astra as sipo
from sipo_astra.geometry.demo import handed_boxes
from sipo_astra.geometry.outlines import outline_of
from sipo_astra.job.loading import make_job
from sipo_astra.outputs.peers import from_drtvam
from sipo_astra.printing import stills
from sipo_astra.printing.print_volume import PrintGrid, print_volume
from sipo_astra.run.evaluate import _shown, model_of_job

from .common import judged_by, row, solve
from .prints import real_job
from .scenes import drtvam_seconds

ARENA = {"voxel_size": 0.08, "vial_diameter": 7.6, "attenuation": 0.03, "angles": 240}
_RENDER = """
import json, sys
import drtvam, mitsuba as mi, numpy as np
mi.set_variant("llvm_ad_mono")
from drtvam.optimize import load_scene
scene = mi.load_dict(load_scene(json.load(open(sys.argv[1]))))
integrator = mi.load_dict({"type": "volumeintegrator", "max_depth": 8})
np.save(sys.argv[2], mi.render(scene, integrator=integrator, spp=int(sys.argv[3])).numpy())
"""


def flags(settings: dict[str, object]) -> list[object]:
    return [
        word for name, value in settings.items() for word in (f"--{name.replace('_', '-')}", value)
    ]


def _config(
    folder: Path, mesh: Path, vial: dict, projector: dict, shape: tuple, size: float, **more: object
) -> Path:
    slices, n, _ = shape
    film = {"type": "vfilm", "resx": n, "resy": n, "resz": slices}
    sensor = {"scalex": n * size, "scaley": n * size, "scalez": slices * size, "film": film}
    config = {
        "vial": vial,
        "projector": {"type": "collimated", "motion": "circular", "distance": 20} | projector,
        "sensor": {"type": "dda"} | sensor,
        "target": {"filename": str(mesh.absolute()), "scale_and_center": False},
        "loss": {"type": "threshold", "tl": 0.8, "tu": 0.95},
        "regular_sampling": True, "filter_radon": True, "spp": 1, "spp_grad": 1, "spp_ref": 1,
        "n_steps": 40, "output": str(folder),
    }  # fmt: skip
    (folder / "config.json").write_text(json.dumps(config | more))
    return folder / "config.json"


def _matched(radius: float, extinction: float) -> dict[str, object]:
    medium = {"ior": 1.5, "extinction": extinction, "albedo": 0.0}
    return {"type": "index_matched", "r": radius, "medium": medium}


def _run_drtvam(
    options: Namespace,
    mesh: Path,
    vial: dict,
    shape: tuple,
    angles: int,
    pixel: float,
    **more: object,
) -> float:
    """Gives its seconds. It leaves patterns.npz in the folder."""
    projector = {"n_patterns": angles, "resx": shape[1], "resy": shape[0], "pixel_size": pixel}
    config = _config(options.folder, mesh, vial, projector, shape, pixel, **more)
    return drtvam_seconds(options, config)


def drtvam_on_the_real_job(options: Namespace) -> float:
    """Its seconds, for the part and the grid of our last result."""
    result, mesh = sipo.load(options.folder / "out"), options.folder / "placed.ply"
    corners = outline_of(result._inputs.target).solid.triangles * result.voxel_size
    trimesh.Trimesh(**trimesh.triangles.to_kwargs(corners)).export(mesh)
    medium = {"ior": 1.51, "extinction": 0.027, "albedo": 0.0}
    vial = {"type": "cylindrical", "r_int": 10, "r_ext": 10.01, "ior": 1.51, "medium": medium}
    return _run_drtvam(
        options, mesh, vial, result.target.shape, len(result.angles_deg), options.pixel
    )


def race(options: Namespace) -> None:
    """Dr.TVAM on the real job, and whole runs of ours that stop ever later, until one is better."""
    job = real_job(options, options.pixel)
    ours = [solve(options, *job, "--max-iterations", 10, verb="slice")]
    took, patterns = drtvam_on_the_real_job(options), options.folder / "patterns.npz"
    theirs = sipo.evaluate(patterns, against=options.folder / "out")["simulated"]
    row("patterns", "window", "wrong", "print time", "seconds")
    row("Dr.TVAM", theirs["window"], theirs["wrong"], theirs["time"], took)
    for steps in (10, 20, 40, 80, 160, 320):
        words = *job, "--max-iterations", steps
        done = ours.pop() if ours else solve(options, *words, verb="slice")
        own = done["simulated"]
        row(f"slice, {steps} steps", own["window"], own["wrong"], own["time"], done["wall"])
        if own["window"] >= theirs["window"] and own["wrong"] <= theirs["wrong"]:
            break


def arena(options: Namespace) -> None:
    """Dr.TVAM is told nothing of the lens's blur, the axis, or the turn during a frame."""
    row("part", "patterns", "window", "wrong", "print time", "seconds", "its own window and bound")
    for mesh in options.arena:
        found, path = {}, options.folder / "judged.npz"
        for verb in ("slice", "solve"):
            done = solve(options, mesh, *flags(ARENA), verb=verb)
            result = sipo.load(options.folder / "out")
            own = (
                [done.get(name) for name in ("window", "window_bound")],
                done["simulated"]["window"],
            )
            found[f"sipo {verb}"] = result.projections, result.angles_deg, done["wall"], own
        if options.drtvam:
            shape = int(np.ceil(trimesh.load(mesh).extents[2] / 0.08)), 96, 96
            took = _run_drtvam(options, mesh, _matched(3.8, 0.03), shape, 240, 0.08)
            patterns = np.load(options.folder / "patterns.npz")["patterns"]
            found["Dr.TVAM"] = *from_drtvam(patterns), took, ""
        pictures = {}
        for name, (patterns, angles, took, own) in found.items():
            np.savez(path, projections=patterns, angles_deg=angles)
            if options.picture and mesh == options.arena[0]:
                pictures[name] = _picture(path, mesh)
            if options.judge:
                judged = judged_by(sys.executable, options.judge, path, mesh)
            else:
                judged = sipo.evaluate(path, mesh, formulation="surface", **ARENA)["simulated"]
            row(mesh.stem, name, judged["window"], judged["wrong"], judged["time"], took, own)
        if pictures:
            _side_by_side(pictures).save(options.picture, optimize=True)


def oxygen(options: Namespace) -> None:
    """The arena in resin whose oxygen diffuses. Dr.TVAM has its own model of that chemistry."""
    resin, path = {"diffusion": 1.5e-4, "print_seconds": 55}, options.folder / "judged.npz"
    model = {"type": "inhibitor_diffusion", "diffusion_coefficient": 1.5e-4, "number_time_steps": 8}
    losses = [
        {},
        {"top": 0.6},
        {"top": 0.6, "tinhibitor": 0.1},
        {"top": 0.4, "tinhibitor": 0.35, "tp": 0.2},
    ]
    row("part", "patterns", "window", "wrong", "print time", "seconds", "its own figures")

    def judge(mesh: Path, name: str, took: float, own: object = "") -> None:
        if program := options.oxygen_judge or options.judge:
            judged = judged_by(sys.executable, program, path, mesh)
        else:
            judged = sipo.evaluate(path, mesh, formulation="surface", **ARENA, **resin)["simulated"]
        row(mesh.stem, name, judged["window"], judged["wrong"], judged["time"], took, own)

    for mesh in options.arena:
        done = solve(options, mesh, *flags(ARENA | resin), verb="slice")
        result = sipo.load(options.folder / "out")
        np.savez(path, projections=result.projections, angles_deg=result.angles_deg)
        own = done["window"], done["window_bound"], done["simulated"]["window"]
        judge(mesh, "sipo slice", done["wall"], own)
        shape = int(np.ceil(trimesh.load(mesh).extents[2] / 0.08)) + 8, 96, 96
        for loss in losses if options.drtvam else ():
            more = {"physical_model": model, "print_time": 55}
            more["loss"] = {"type": "threshold_inhibitor"} | loss
            took = _run_drtvam(options, mesh, _matched(3.8, 0.03), shape, 240, 0.08, **more)
            patterns, angles = from_drtvam(np.load(options.folder / "patterns.npz")["patterns"])
            np.savez(path, projections=patterns, angles_deg=angles)
            judge(mesh, f"Dr.TVAM {loss}", took)


def _picture(patterns: Path, mesh: Path) -> Image.Image:
    """At its best exposure, on the printer whose axis is off."""
    model = model_of_job(make_job(mesh, ARENA | {"formulation": "surface"}))
    printed = _shown(patterns, model).simulated(model.host, model.conditions, model.gel_dose)
    box = trimesh.load(mesh).bounds / ARENA["voxel_size"] + np.array([[-4], [4]])
    grid = PrintGrid.over(box, model.domain, 10**7, 0.5)
    volume = print_volume(printed.curing, model.domain, printed.threshold, grid, 3)
    return stills.still(volume.doses[2], volume.depths / volume.tolerance, 1)


def _side_by_side(pictures: dict[str, Image.Image]) -> Image.Image:
    width, height = next(iter(pictures.values())).size
    sheet = Image.new("RGB", (width * len(pictures), height + 34), "white")
    for index, (name, picture) in enumerate(pictures.items()):
        sheet.paste(picture, (index * width, 0))
        ImageDraw.Draw(sheet).text(
            ((index + 0.5) * width, height + 4), name, "black", anchor="ma", font_size=22
        )
    return sheet


def tracer(options: Namespace) -> None:
    """Our exported file, unchanged, through Dr.TVAM's ray tracer. The part is handed."""
    mesh = options.folder / "handed.ply"
    arms = trimesh.util.concatenate([trimesh.creation.box(bounds=b) for b in handed_boxes()])
    arms.apply_scale(7 / np.hypot(9, 6)).export(mesh)
    medium = {"ior": 1.51, "extinction": 0.03, "albedo": 0.0}
    bare = {"type": "cylindrical", "r_int": 6, "r_ext": 6.5, "ior": 1.5, "medium": medium}
    glass = {"vial_diameter": 12, "vial_wall": 0.5, "wall_index": 1.5, "resin_index": 1.51}
    ours = {"throw_distance": 30, "aperture": 0.5}
    theirs = {"type": "lens", "distance": 30, "focus_distance": 30, "aperture_radius": 0.5}
    cases = {
        "a bare vial": (glass, bare, {}),
        "a lens": ({"vial_diameter": 9} | ours, _matched(4.5, 0.03), theirs),
        "both": (glass | ours, bare, theirs),
    }
    true = {"axis_error": 0, "frame_turn": 0}  # the tracer's printer has neither error
    row("optics", "patterns", "IoU in Dr.TVAM's tracer")
    for name, (settings, vial, lens) in cases.items():
        for find in (sipo.slice, sipo.solve):
            result = find(
                mesh, voxel_size=0.125, attenuation=0.03, angles=120, gap=0.1, **true | settings
            )
            file = sipo.export(result, options.folder / "ours.npz", overwrite=True).path
            projector = {"patterns": str(file), "pixel_size": 0.125} | lens
            config = _config(options.folder, mesh, vial, projector, result.target.shape, 0.125)
            command = [options.drtvam, "-c", _RENDER, config, options.folder / "dose.npy", "16"]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            dose, part = np.load(options.folder / "dose.npy")[..., 0], result.target > 0
            cured = (dose > level for level in np.linspace(0.5, 1.2, 141) * np.median(dose[part]))
            row(
                name,
                result.summary["formulation"],
                max((c & part).sum() / (c | part).sum() for c in cured),
            )
