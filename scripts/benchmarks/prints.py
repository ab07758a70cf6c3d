"""Real prints: the whole way from a mesh to the video, and what each error of a printer costs."""

import os
import shutil
import subprocess
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import sipo_astra as sipo
from sipo_astra.geometry.demo import twisted_tower
from sipo_astra.job.loading import presets

from .common import SIPO, mesh_of, row, seconds, solve

_OXYGEN = "--diffusion", 0.00015, "--print-seconds", 40


def real_job(options: Namespace, pixel: float = 0.08, oxygen: bool = True) -> list[object]:
    """The words for OpenCAL's job, on a printer with this pixel."""
    mesh = mesh_of(options)
    preset, printer = presets()["opencal"].read_text(), options.folder / "printer.toml"
    printer.write_text(preset.replace("pixel_size = 0.08", f"pixel_size = {pixel}"))
    return [mesh, "--printer", printer, "--fit", *(_OXYGEN if oxygen else ("--diffusion", 0))]


def ranks(options: Namespace) -> None:
    """The real job, with a thread for each rank."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    row("pixel (mm)", "one rank (s)", "two", "times as fast")
    for pixel in (2 * options.pixel, options.pixel):
        words = *real_job(options, pixel), "--threads", 1
        one, two = (
            solve(options, *words, launcher=(launcher, "-n", n), verb="slice")["wall"] for n in "12"
        )
        row(pixel, one, two, one / two)


def first_run(options: Namespace) -> None:
    """The demo with no compiled kernels, and again."""
    empty = os.environ | {"NUMBA_CACHE_DIR": str(options.folder / "kernels")}
    commands = ([*SIPO, "demo", "-o", str(options.folder / name)] for name in "ab")
    first, second = (
        seconds(partial(subprocess.run, command, env=empty, check=True, capture_output=True))
        for command in commands
    )
    row("the first demo (s)", first, "the second", second, "more", first - second)


def errors(_: Namespace) -> None:
    """Each effect alone, on a printer that is otherwise sharp and true."""
    part, size = np.pad(twisted_tower(40), [(5, 5), (0, 0), (0, 0)]), 0.08
    true = {"voxel_size": size, "angles": 90, "lens_blur": 0.024, "axis_error": 0, "frame_turn": 0}
    true |= {"vial_diameter": 3.12, "surface_tolerance": size, "columns": 52}
    plain = sipo.slice(part, **true)
    patterns, turns = plain.projections, (np.arange(90) + 0.5) / 90
    light = np.linspace(1, 0.6, 50)[:, None] * np.linspace(0.8, 1, 52)
    in_the_model = {
        "attenuation, 0.3 /mm": {"attenuation": 0.3},
        "refraction, 1.51 in water": {"resin_index": 1.51, "bath_index": 1.33},
        "oxygen diffusion, 40 s": {"diffusion": 1.5e-4, "print_seconds": 40},
        "a spot of 120 by 190 µm": {"lens_blur": 0.051, "lens_blur_along": 0.081},
        "the turn during a frame": {"frame_turn": 1},
        "an axis up to a pixel off": {"axis_error": size},
        "a throw of 15 mm": {"throw_distance": 15},
        "a numerical aperture of 0.06": {"aperture": 3, "focus_distance": 50},
    }
    # What the vial gets of the plain patterns, and the settings that correct for it.
    in_the_frames = {
        "light that falls to half": (patterns * light[::-1, ::-1], {"flat_field": light}),
        "an offset of 2.5 pixels": (_moved(patterns, 2.5 + 0 * turns), {"axis_offset": 2.5 * size}),
        "a wobble of 5 pixels": (
            _moved(patterns, 5 * np.sin(2 * np.pi * turns)),
            {"wobble": 5 * size},
        ),
        "a tilt of 2°": (
            ndimage.rotate(patterns, 2, (1, 2), reshape=False).clip(0),
            {"axis_tilt": 2},
        ),
    }
    ignored = {name: sipo.evaluate(plain, **effect) for name, effect in in_the_model.items()}
    ignored |= {
        name: sipo.evaluate(seen, against=plain) for name, (seen, _) in in_the_frames.items()
    }
    row("effect", "ignored: window", "wrong", "modelled: window", "wrong")
    row("none", *[plain.simulated[name] for name in ("window", "wrong")] * 2)
    for name, effect in (in_the_model | {k: own for k, (_, own) in in_the_frames.items()}).items():
        both = ignored[name]["simulated"], sipo.slice(part, **true | effect).simulated
        row(name, *(simulated[key] for simulated in both for key in ("window", "wrong")))


def _moved(patterns: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    moved = [ndimage.shift(frame, (0, by)) for frame, by in zip(patterns, pixels, strict=True)]
    return np.array(moved).clip(0)
