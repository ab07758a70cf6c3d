"""Patterns and a part with which to align a printer."""

from pathlib import Path

import numpy as np
import trimesh
from PIL import Image

from ..arrays import Array, centres
from ..files import replacing, write_text
from ..job.printer import Printer
from ..target.demo import handed_boxes
from .canvas import Canvas

_GUIDE = """\
axis.png    Hang a thin rod on the vial's axis. Change `offset` until the long line stays on it
            through a whole turn. Ticks are {tick} pixels ({tick_mm:.3g} mm) apart: measure them at
            the axis to check `pixel_size`.
focus.png   Bars 1, 2, 4 and 8 pixels wide. Focus on the vial's axis until the finest are sharp.
letter.png  Looking along the light, the F must be upright and read the right way round.
            If not, change `turn` and `mirror`.
handed.stl  Solve it with --printer and --fit, and print it. Point your right hand's fingers along
            the long arm and curl them to the middle one: your thumb must point along the short one.
            If the print is left-handed, or smeared, change `direction`.
"""


def write_calibration(folder: Path, printer: Printer) -> None:
    upright = printer.upright
    canvas = Canvas(upright, (1.0, 1.0), (printer.height, printer.width), printer, directed=False)
    y, x = np.meshgrid(centres(upright[0]), centres(upright[1]), indexing="ij")
    tick, unit = max(4, round(1 / printer.pixel_size)), min(upright) / 40
    ticks = (np.abs((x + tick / 2) % tick - tick / 2) < 0.6) & (np.abs(y) < unit)
    bar = 2 ** np.floor((y / upright[0] + 0.5) * 8 % 4)
    bars = np.where(x < 0, np.floor(x) // bar, np.floor(y) // bar) % 2 == 0

    def box(left: float, right: float, low: float, high: float) -> Array:
        return np.asarray(
            (x >= left * unit) & (x < right * unit) & (y >= low * unit) & (y < high * unit)
        )

    pictures = {
        "axis": (np.abs(x) < 0.6) | (np.abs(y) < 0.6) | ticks,
        "focus": bars,
        "letter": box(-2, -1, -4, 4) | box(-2, 2, 3, 4) | box(-2, 1, 0, 1),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, picture in pictures.items():
        frame = canvas.paste((canvas.window(picture * 255.0)).round().astype(np.uint8))
        with replacing(folder / f"{name}.png") as partial:
            Image.fromarray(frame).save(partial, "PNG")
    arms = [trimesh.creation.box(bounds=bounds) for bounds in handed_boxes()]
    with replacing(folder / "handed.stl") as partial:
        trimesh.util.concatenate(arms).export(partial, file_type="stl")
    write_text(folder / "README.txt", _GUIDE.format(tick=tick, tick_mm=tick * printer.pixel_size))
