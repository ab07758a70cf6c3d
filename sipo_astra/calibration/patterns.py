"""Patterns and a part with which to align a printer."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import trimesh
from PIL import Image

from ..arrays import Array
from ..arrays.grid import centres
from ..files import replacing, write_text
from ..geometry.demo import calibration_part, handed_boxes
from ..job.printer import Printer
from ..job.vial import medium_in_mm
from ..physics.light.alignment import Placement
from ..physics.light.rounding import light_of
from ..printing.canvas import Canvas

_GUIDE = """\
axis.png    Hang a thin rod on the vial's axis. Change `offset` until the long line stays on it
            through a whole turn. Ticks are {tick} pixels ({tick_mm:.3g} mm) apart: measure them at
            the axis to check `pixel_size`.
focus.png   Bars 1, 2, 4 and 8 pixels wide. Focus on the vial's axis until the finest are sharp.
letter.png  Looking along the light, the F must be upright and read the right way round.
            If not, change `turn` and `mirror`.
handed.stl  Slice it with --printer and --fit, and print it. Point your right hand's fingers along
            the long arm and curl them to the middle one: your thumb must point along the short one.
            If the print is left-handed, or smeared, change `direction`.
scan-me.stl Slice it with --printer alone, print it, and scan the washed part. Then run
                sipo compare FOLDER SCAN -o measured
            for the exposure, the axis's offset, the lens's blur, the diffusion and the shrinkage.
white.png   Put a plain screen in the light, darken the room, and set the camera upright on a tripod
            with all four edges of the picture in view. Photograph it, with no part overexposed.
            Then stand a thin, dark pin upright in the middle of the empty vial, with the screen
            behind it. Mark the vial, since prints must start from the same place. Film the pin's
            shadow at rest, and then for five turns or more at {rpm:g} rpm. Then run
                sipo calibrate --printer PRINTER --white PHOTO --pin FILM -o measured
            Add --facing-projector if the camera saw the screen from behind.
ladder.png  Show it to a turning vial of resin, for about twice the time of a print. Count the rungs
            that cured on the axis, from the top. The resin's gel dose (--resin-dose, in mJ/cm2) is
            intensity (mW/cm2) x seconds x a factor between that of the last rung that cured and
            that of the next:
{rungs}
plates.png  Show it to a turning vial of fresh resin, and start a stopwatch. Plates appear on the
            axis, the thickest first, and the thinnest perhaps never. Write each one's seconds in
            plates.csv, with the intensity of white at the vial in every row. Then run
                sipo fit-resin plates.csv -o resin.toml
            for the resin's gel dose and the diffusion of its oxygen.
"""
_RUNGS, _RUNG_RATIO = 10, 2 ** (-1 / 3)
# Widths, in the whole pixels nearest to a step. The thin ones tell most, so they are repeated.
_PLATES = 1, 1, 2, 2, 2, 3, 3, 3, 4, 6, 12, 24, 24
_PLATE_STEP, _PLATE_GAP = 0.06, 1.0  # mm; oxygen does not cross the gap in a print
_PART_ROOM = 34  # pixels from the axis
_PLATE_LIGHT = 0.25  # of white, at which a thick plate takes as long as a usual print


def write_calibration(folder: Path, printer: Printer) -> None:
    upright = printer.upright
    canvas = Canvas(
        Placement(upright, (1.0, 1.0), upright), (printer.height, printer.width), printer
    )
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
    shares, factors = _greys(printer, _RUNG_RATIO ** np.arange(_RUNGS))
    diameter = (printer.vial_diameter or np.inf) / printer.pixel_size
    pitch, width = min(0.8 * upright[0], 1.5 * diameter) / _RUNGS, min(*upright, diameter) / 4
    place = _RUNGS / 2 - y / pitch
    on_rung = (place % 1 < 0.7) & (place >= 0) & (place < _RUNGS) & (np.abs(x) < width / 2)
    pictures["ladder"] = on_rung * shares[place.astype(int).clip(0, _RUNGS - 1)]
    table = np.array(printer.flat_field.table)[::-1] if printer.flat_field else None
    lit = replace(canvas.placement, centre=printer.offset, flat_field=table)
    factors = factors * _on_the_axis(lit, (_RUNGS / 2 - np.arange(_RUNGS) - 0.35) * pitch)
    plates, sheet = _plates(printer, lit)
    pictures["plates"] = plates[:, None] * (np.abs(x) < width / 2)
    folder.mkdir(parents=True, exist_ok=True)
    for name, picture in pictures.items():
        frame = canvas.paste((canvas.window(picture * 255.0)).round().astype(np.uint8))
        _save(folder / f"{name}.png", frame)
    _save(folder / "white.png", np.full(canvas.frame_shape, 255, np.uint8))
    arms = [trimesh.creation.box(bounds=bounds) for bounds in handed_boxes()]
    with replacing(folder / "handed.stl") as partial:
        trimesh.util.concatenate(arms).export(partial, file_type="stl")
    reach = min(diameter / 2 / (printer.resin_index or 1), min(upright) / 2)  # in pixels
    triangles = np.vstack(calibration_part()) * printer.pixel_size * min(1, reach / _PART_ROOM)
    with replacing(folder / "scan-me.stl") as partial:
        trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles)).export(partial, file_type="stl")
    rungs = "\n".join(f"{rung:18}  {factor:.3f}" for rung, factor in enumerate(factors, 1))
    guide = _GUIDE.format(
        tick=tick, tick_mm=tick * printer.pixel_size, rpm=printer.rpm, rungs=rungs
    )
    write_text(folder / "README.txt", guide)
    write_text(folder / "plates.csv", sheet)


def _on_the_axis(lit: Placement, heights: Array) -> Array:
    """The light of white, at these pixels above the picture's middle."""
    return np.ones(len(heights)) if lit.flat_field is None else lit.light_at(0 * heights, heights)


def _plates(printer: Printer, lit: Placement) -> tuple[Array, str]:
    """Each row's pixel value, with the thickest plate lowest; and the table to fill in."""
    pixel, rows = printer.pixel_size, printer.upright[0]
    widths = np.array(_PLATES[::-1]) * max(1, round(_PLATE_STEP / pixel))
    widths = widths[widths < 0.2 * rows]
    gap = int(min(_PLATE_GAP / pixel, (0.9 * rows - widths.sum()) / max(1, len(widths))))
    starts = np.cumsum(widths + gap) - widths - gap
    starts += (rows - widths.sum() - gap * (len(widths) - 1)) // 2
    (value,), (factor,) = _greys(printer, np.array([_PLATE_LIGHT]))
    shares = factor * _on_the_axis(lit, starts + (widths - rows) / 2)
    blur = np.mean(printer.lens_blur_along or printer.lens_blur or 0.4 * pixel)
    values, light = np.zeros(rows), f"{printer.intensity:g}" if printer.intensity else ""
    lines = ["plate from the bottom,width (mm),blur (mm),intensity (mW/cm2),share of it,seconds"]
    for number, (start, width, share) in enumerate(zip(starts, widths, shares, strict=True), 1):
        values[start : start + width] = value
        lines.append(f"{number},{width * pixel:.5g},{blur:.4g},{light},{share:.4g},")
    return values, "\n".join([*lines, ""])


def _greys(printer: Printer, shares: Array) -> tuple[Array, Array]:
    """For shares of white: the pixel values, and their doses on the axis in the model's units."""
    black, gamma = printer.black_level, printer.gamma
    values = np.rint(255 * shares ** (1 / gamma)) / 255
    gain = 1.0
    if printer.vial_diameter:
        medium = medium_in_mm(printer, printer.vial_diameter / 2)
        start = np.array([[0, 2 * medium.outer_radius]])
        gain = medium.follow(start, np.array([[0, -1.0]]))[2][0]
        gain *= np.exp(-medium.attenuation * medium.inner_radius) * medium.magnification
    return values, gain * light_of(values, gamma, black)


def _save(path: Path, frame: Array) -> None:
    with replacing(path) as partial:
        Image.fromarray(frame).save(partial, "PNG")
