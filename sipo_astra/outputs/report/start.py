"""How the vial must stand as the first frame begins, and where the picture lies."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Rectangle

from ...arrays.grid import centres
from ...geometry.placement import gel_radius
from ...operators.printers import Printers
from ...store.result import Result
from ..figures import BLUE, ORANGE, panels

_ASIDE = 0.05  # of the picture's width
_COLOURS = ListedColormap(["white", "#e6eef3", BLUE, "#333333"])


def starting_position(result: Result, printers: Printers) -> dict[str, Any]:
    """A `picture` from above, in the design's own axes, and the same in `words`."""
    target, beams, job = result._inputs.target, printers.optics.beams, result._job
    sense = 1 if job.playback.direction == "cw" else -1
    # A frame is right for the middle of its time.
    angle = beams.angles_deg[0] - sense * printers.frame_turn * 180 / len(beams.angles_deg)
    source = (angle + (90 if beams.runs_left else 270)) % 360
    size, axis = target.voxel_size or 1.0, centres(target.shape[1])
    y, x = np.meshgrid(axis, axis, indexing="ij")
    kinds = 1 * printers.scene.vial.holds_resin(np.c_[x.ravel(), y.ravel(), 0 * x.ravel()]).reshape(
        x.shape
    )
    kinds[target.values.any(axis=0)] = 2
    if target.insert is not None:
        kinds[target.insert.any(axis=0)] = 3
    figure, (plot,) = panels(1)
    half = len(axis) / 2 * size
    plot.imshow(kinds, _COLOURS, vmin=0, vmax=3, origin="lower", extent=(-half, half, -half, half))
    way = half * np.array([np.cos(np.radians(source)), np.sin(np.radians(source))])
    arrow = {"color": ORANGE, "width": 5}
    plot.annotate(
        "light", tuple(way), tuple(1.45 * way), arrowprops=arrow, ha="center", va="center"
    )
    unit, ends = "mm" if target.voxel_size else "voxels", (-1.6 * half, 1.6 * half)
    plot.set(xlim=ends, ylim=ends, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    turning = "clockwise" if sense > 0 else "counter-clockwise"
    words = (
        f"Seen from above, the light first comes from {source:.1f}°, counted from +x towards +y, "
        f"and the vial then turns {turning}."
    )
    return {"picture": figure, "words": words}


def picture_setting(result: Result, printers: Printers) -> dict[str, Any] | None:
    """The same, as seen along the light, for a picture that is set to one side or moves."""
    job, inputs = result._job, result._inputs
    if not (printer := job.printer):
        return None
    height, width = np.multiply(printer.upright, printer.pixel_size)
    offset = job.axis_offset + printer.offset[0] * printer.pixel_size
    if abs(offset) < _ASIDE * width and not inputs.helix:
        return None
    half = gel_radius(inputs.target) * inputs.size * printers.magnification
    tall = inputs.target.values.any(axis=(1, 2)).sum() * inputs.size
    figure, (plot,) = panels(1)
    plot.fill_between(
        [-half, half], -tall / 2, tall / 2, color=BLUE, alpha=0.4, label="the turning part"
    )
    frame = Rectangle(
        (-offset - width / 2, -height / 2), width, height, fill=False, ec=ORANGE, lw=2
    )
    plot.add_patch(frame).set_label("the picture")
    plot.axvline(0, color="#333333", linestyle="-.", label="the axis")
    plot.set(aspect="equal", adjustable="datalim", xlabel="across (mm)", ylabel="height (mm)")
    plot.autoscale()
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    side = f"{abs(offset):.3g} mm {'right' if offset > 0 else 'left'} of" if offset else "on"
    words = f"Seen along the light, the axis lies {side} the picture's middle."
    return {
        "picture": figure,
        "words": words + " The vial rises through the picture." * bool(inputs.helix),
    }
