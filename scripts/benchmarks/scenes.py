"""A folder of Dr.TVAM's job files: each is sliced, and then printed in Dr.TVAM's own tracer."""

import json
import subprocess
from argparse import Namespace
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

import sipo_astra as sipo
from sipo_astra.job.drtvam import read_drtvam_job

from .common import in_pairs, judged_by, row, seconds, solve

TRUE_PRINTER = "--axis-error", 0, "--frame-turn", 0, "--peak-cap", 8  # as that tracer has it
_RENDER = """
import copy, json, sys
import drtvam, mitsuba as mi, numpy as np
mi.set_variant(f"{sys.argv[5]}_ad_mono")
from drtvam.optimize import load_scene
from drtvam.utils import discretize
job = json.load(open(sys.argv[1]))
job.pop("final_sensor", None)
job["sensor"]["film"].pop("surface_aware", None)
part = discretize(mi.load_dict(load_scene(copy.deepcopy(job)))).numpy()
job["projector"]["patterns"] = mi.TensorXf(np.load(sys.argv[2])["patterns"])
for key in ("n_patterns", "resx", "resy", "cropx", "cropy", "crop_offset_x", "crop_offset_y"):
    job["projector"].pop(key, None)
job["target"] |= {"scale_and_center": True, "size": 0.01, "box_center_z": 1000.0}
paths = {"max_depth": 32, "rr_depth": 32, "transmission_only": False}
tracer = mi.load_dict({"type": "volumeintegrator"} | paths)
dose = mi.render(mi.load_dict(load_scene(job)), integrator=tracer, spp=int(sys.argv[4])).numpy()
np.savez(sys.argv[3], part=part > 0, dose=dose)
"""
_RAYS = 2e7  # of a render


def job_files(options: Namespace) -> list[Path]:
    return [path for folder in options.jobs for path in sorted(folder.rglob("*.json"))]


def drtvam_jobs(options: Namespace) -> None:
    row(
        "job",
        "grid",
        "window",
        "bound",
        "simulated",
        "seconds",
        "pairs",
        "MiB",
        "wrong",
        "judged window" if options.scene_judge else "voxels right",
        "verdict",
    )
    for path in job_files(options):
        name = f"{path.parent.name}/{path.stem}"
        try:
            _one_job(options, name, prepared(path, options))
        except (sipo.InputError, SystemExit, subprocess.CalledProcessError) as error:
            row(name, str(error).strip().splitlines()[-1])


def _one_job(options: Namespace, name: str, job: Path) -> None:
    limits = {"--max-iterations": options.iterations, "--max-seconds": options.seconds}
    budget = (word for limit in limits.items() if limit[1] for word in limit)
    done = solve(options, job, *TRUE_PRINTER, *budget, verb="slice")
    own = (
        done["window"],
        done["window_bound"],
        done["simulated"]["window"],
        done["wall"],
        in_pairs(done),
        done["peak"] >> 20,
    )
    traced: tuple[object, ...] = "", ""
    if options.drtvam:
        frames = sipo.export(options.folder / "out", options.folder / "ours.npz", overwrite=True)
        traced = _traced(options, job, frames.path)
    row(name, done["shape"], *own, *traced, f"{done['status']}: {done['verdict']['headline']}")
    if options.drtvam and options.race:
        took = drtvam_seconds(options, job)
        traced = _traced(options, job, options.folder / "patterns.npz")
        row(
            "Dr.TVAM",
            "",
            "",
            "",
            "",
            took,
            "",
            "",
            *traced,
            f"we take {done['wall'] / took:.2f} of its time",
        )


def drtvam_seconds(options: Namespace, job: Path) -> float:
    command = [options.drtvam.with_name("drtvam"), job, "--backend", options.drtvam_backend]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True))


def prepared(path: Path, options: Namespace) -> Path:
    """A copy that finds its meshes from anywhere, with `--across` pixels across the vial."""
    settings, job = read_drtvam_job(path), json.loads(path.read_text(encoding="utf-8-sig"))
    _find_files(job, path.absolute().parent)
    pixel, projector = settings["picture"]["pixel_size"], job["projector"]
    if options.across and (factor := settings.get("vial_diameter", 0) / options.across / pixel) > 1:
        for axis in "xy":
            projector.pop(f"crop_offset_{axis}", None)
            count = projector.pop(f"crop{axis}", projector[f"res{axis}"])
            projector[f"res{axis}"] = ceil(count / factor)
        projector.pop("fov", None)
        frames = min(projector["n_patterns"], 4 * ceil(options.across * 3 / 8))
        projector |= {"pixel_size": pixel * factor, "n_patterns": frames}
        sensor = job["sensor"]
        sensor["film"] |= {f"res{k}": ceil(2 * sensor[f"scale{k}"] / pixel / factor) for k in "xyz"}
    (options.folder / "job.json").write_text(json.dumps(job | {"output": str(options.folder)}))
    return options.folder / "job.json"


def _find_files(table: Any, folder: Path) -> None:
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        if isinstance(value, dict | list):
            _find_files(value, folder)
        elif str(key).startswith("filename"):
            places = [own / value for own in (folder, *folder.parents)]
            table[key] = str(next((own for own in places if own.is_file()), places[0]))


def _traced(options: Namespace, job: Path, frames: Path) -> tuple[float, float]:
    """On the job's own sensor, at the best threshold: 1 - IoU, and the share of right voxels.

    A judge gives its own wrong volume and window instead.
    """
    if options.scene_judge:
        judged = judged_by(options.drtvam, options.scene_judge, job, frames)
        return judged["wrong"], judged["window"]
    rays, out = ceil(_RAYS / np.load(frames)["patterns"].size), options.folder / "dose.npz"
    command = [options.drtvam, "-c", _RENDER, job, frames, out, str(rays), options.drtvam_backend]
    subprocess.run(command, check=True, capture_output=True)
    part, dose = (np.load(out)[name].ravel() for name in ("part", "dose"))
    inside = (part & (dose > 0))[np.argsort(-dose)]  # no light enters an insert
    right, stray = inside.cumsum(), (~inside).cumsum()
    wrong = stray + right[-1] - right
    return float((wrong / (right[-1] + stray)).min()), float(1 - wrong.min() / len(dose))
