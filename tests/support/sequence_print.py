"""A print from a folder's frames and its playback.json alone, in resin that bends no light.

It uses no product code. Lengths are in mm, from the part's middle.
"""

import json

import numpy as np
from PIL import Image
from scipy import ndimage

# The lens's blur and the axis's error, in pixels.
PRINTERS = (0.3, 0.0), (0.5, 1.0), (0.5, -1.0), (0.3, 1.0), (0.3, -1.0)
FINER, INSTANTS, POLYMER = 4, (-1 / 3, 0, 1 / 3), 0.1


def lights(folder, points, printer, axis_offset=0.0, throw=np.inf, flat_field=1.0):
    """For each frame: what it gives each point, in seconds of white."""
    told, (blur, error) = json.loads((folder / "playback.json").read_text()), printer
    pixel, sense = told["pixel_size_mm"], 1 if told["direction"] == "cw" else -1
    turns = told["frame_seconds"] * told["rpm"] / 60
    x, y, z = points.T
    for frame in told["sequence"]:
        picture = np.asarray(Image.open(folder / frame["file"]).convert("L"))[::-1] / 255
        fine = (picture * flat_field).repeat(FINER, 0).repeat(FINER, 1)
        # Reading between the cells adds a variance of 1/6, and a pixel made of cells lacks 1/12.
        fine = ndimage.gaussian_filter(fine, np.sqrt((FINER * blur) ** 2 - 1 / 12), mode="constant")
        light = 0
        for instant in INSTANTS:
            turned = frame["angle_deg"] + 360 * turns * instant - told["start"]["angle_deg"]
            source = np.radians(told["start"]["light_from_deg"] + sense * turned)
            right = y * np.cos(source) - x * np.sin(source)
            zoom = 1 - (x * np.cos(source) + y * np.sin(source)) / throw
            up = z - frame["height_mm"] + told["rise_mm_per_turn"] * turns * instant
            places = np.array([up / zoom, right / zoom + axis_offset + error * pixel]) / pixel
            cells = FINER * places + (np.array(fine.shape)[:, None] - 1) / 2
            light += ndimage.map_coordinates(fine, cells, order=1) / zoom**2
        yield light * told["lit_seconds"] / len(INSTANTS)


def dose_range(folder, depth, points, tolerance, axis_error=1.0, **optics):
    """The least within the part and the most outside, beyond the tolerance, in seconds of white."""
    depths, repeats = depth(points), json.loads((folder / "playback.json").read_text())["repeats"]
    points, depths = points[np.abs(depths) >= tolerance], depths[np.abs(depths) >= tolerance]
    printers = ((blur, side * axis_error) for blur, side in PRINTERS)
    doses = repeats * np.array([sum(lights(folder, points, p, **optics)) for p in printers])
    return doses[:, depths > 0].min(), doses[:, depths < 0].max()


def cured(folder, axes, white_seconds, diffusion, **optics):
    """On the (z, y, x) cells along these even axes, as oxygen diffuses from frame to frame.

    It is solid where the result is over 0.
    """
    told, cell = json.loads((folder / "playback.json").read_text()), axes[0][1] - axes[0][0]
    grid = np.meshgrid(*axes, indexing="ij")
    oxygen, polymer = np.ones(grid[0].shape), 0
    frames = list(lights(folder, np.stack(grid[::-1], -1).reshape(-1, 3), (0.4, 0), **optics))
    for light in frames * told["repeats"]:
        oxygen += diffusion * told["frame_seconds"] / cell**2 * ndimage.laplace(oxygen)
        oxygen -= (1 + POLYMER) * light.reshape(oxygen.shape) / white_seconds
        polymer, oxygen = polymer + (-oxygen).clip(0), oxygen.clip(0)
    return polymer - oxygen - POLYMER
