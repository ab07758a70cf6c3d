"""A flat print of written frames, in time and in the whole of a round vial.

It uses no product code, and reads only the frames. Lengths are in mm.
"""

from dataclasses import dataclass

import imageio_ffmpeg
import numpy as np
from PIL import Image
from scipy import ndimage, sparse
from scipy.spatial import KDTree
from skimage.measure import find_contours

from .real_print import USUAL, pixel_light

CELLS_A_PIXEL, RAYS_A_PIXEL, INSTANTS = 2.5, 4, 3
POLYMER = 0.1


@dataclass
class Job:
    """A disc with a bite out of it, off the axis, and all that is known of its printer."""

    settings: dict
    radius: float
    centre: tuple

    @classmethod
    def drawn(cls, seed):
        random, pixel = np.random.default_rng([7, seed]), 0.25
        pick = lambda *choices: choices[random.integers(len(choices))]  # noqa: E731
        vial, index = pick(6, 7, 9, 18), pick(1.0, 1.33, 1.5)
        printer = {
            "width": 96,
            "height": 4,
            "pixel_size": pixel,
            "player": pick("any", "any", "opencal"),
            "direction": pick("cw", "ccw"),
            "rpm": pick(6, 9),
            "vial_diameter": vial,
            "resin_index": 1.5,
            "bath_index": index,
            "attenuation": pick(0.02, 0.02, 0.1, 0.25, 0.6),
        }
        settings = {"printer": printer, "angles": pick(36, 48), "voxel_size": pixel * pick(1, 1, 2)}
        settings |= pick({}, *({"intensity": own, "resin_dose": 60} for own in (5, 20, 400)))
        settings |= pick({}, {}, {"diffusion": 0}, {"diffusion": 2.3e-4})
        settings |= pick({}, {}, {}, {"peak_cap": 4}, {"peak_cap": 20})
        room = min(3.0, vial / 2 * index / 1.5)  # as far as light reaches, or up to the wall
        radius = room * random.uniform(0.55, 0.98)
        return cls(settings, radius, tuple((room - radius) * random.uniform(-0.7, 0.7, 2)))

    def _level(self, x, y):
        x, y = x - self.centre[0], y - self.centre[1]
        bite = np.hypot(x - 0.7 * self.radius, y - 0.4 * self.radius) - 0.5 * self.radius
        return np.minimum(self.radius - np.hypot(x, y), bite)

    @property
    def levels(self):
        """For `sipo.slice`, with a threshold of 0."""
        size = self.settings["voxel_size"]
        count = int(min(6.4, self.settings["printer"]["vial_diameter"]) / size) // 2 * 2 + 1
        axis = (np.arange(count) - count // 2) * size
        return self._level(axis, axis[:, None])

    def depth(self, x, y):
        """In the part that those levels describe."""
        levels, size = self.levels, self.settings["voxel_size"]
        outline = np.vstack(find_contours(ndimage.zoom(levels, 8, order=1), 0))
        outline = (outline * (len(levels) - 1) / (8 * len(levels) - 1) - len(levels) // 2) * size
        distances = KDTree(outline).query(np.stack([y, x], axis=-1))[0]
        cells = np.array([y, x]) / size + len(levels) // 2
        return distances * np.sign(ndimage.map_coordinates(levels, cells, order=1, cval=-1))


def frames_in(folder, count):
    """The lit row of each frame of the first turn, from 0 to 1."""
    if videos := list(folder.glob("*.mp4")):
        reader = imageio_ffmpeg.read_frames(str(videos[0]), pix_fmt="yuv420p", bits_per_pixel=12)
        width, height = next(reader)["size"]
        lumas = [np.frombuffer(next(reader), np.uint8, width * height) for _ in range(count)]
        reader.close()
        frames = (np.reshape(lumas, (count, height, width)) - 16.0).clip(0) / 219
    else:
        frames = np.array([Image.open(own) for own in sorted(folder.glob("frames/*.png"))]) / 255
    return frames[:, frames.sum(axis=(0, 2)).argmax()]


def rays(printer):
    """Each ray's place in the picture, and the (ray, step) places and light along its way.

    The light travels towards -y, so the picture's right is -x. It is reflected once.
    """
    radius, step = printer["vial_diameter"] / 2, printer["pixel_size"] / RAYS_A_PIXEL
    right = np.arange(-radius + step / 2, radius, step)
    ratio, outer = printer["resin_index"] / printer["bath_index"], np.arcsin(-right / radius)
    inner = np.arcsin(np.sin(outer) / ratio)
    a, b = np.cos(outer), np.cos(inner)
    mirrored = ((a - ratio * b) / (a + ratio * b)) ** 2 + ((b - ratio * a) / (b + ratio * a)) ** 2
    start, way = 1j * radius * np.exp(-1j * outer), -1j * np.exp(-1j * (outer - inner))
    chord, shares = 2 * radius * b, (np.arange(count := int(1.5 * radius / step)) + 0.5) / count
    places = start[:, None] + (way * chord)[:, None] * shares
    light = np.exp(-printer["attenuation"] * chord[:, None] * shares)
    light *= ((1 - mirrored / 2) * chord / count * step)[:, None]
    again = light * (mirrored / 2 * np.exp(-printer["attenuation"] * chord))[:, None]
    turn = (start + way * chord) / start
    return right, np.hstack([places, places * turn[:, None]]), np.hstack([light, again])


def gel_times(job, frames, seconds, lamp, diffusion):
    """(printer, cell) seconds, and each cell's depth in the part. White gels in `lamp` seconds.

    With no `lamp`, all frames come at once, and the best exposure takes about the `seconds`.
    """
    printer, count = job.settings["printer"], len(frames)
    pixel, radius = printer["pixel_size"], printer["vial_diameter"] / 2
    cell, (right, places, light) = pixel / CELLS_A_PIXEL, rays(printer)
    n = 2 * int(radius / cell) + 4
    x, y = np.meshgrid(*[(np.arange(n) - (n - 1) / 2) * cell] * 2)
    resin, depths = np.hypot(x, y) < radius - cell, job.depth(x, y)
    # Sharing a ray among cells blurs it, so the lens blurs that much less.
    shown = [
        frames @ pixel_light(right / pixel + off, frames.shape[1], max(0.1, blur - 0.04)).T
        for blur, off in USUAL[:3]
    ]
    doses, sense = np.zeros((count, n * n, len(shown))), 1 if printer["direction"] == "cw" else -1
    for k, instant in np.ndindex(count, INSTANTS):
        turn = np.exp(2j * np.pi * sense * (k + (instant + 0.5) / INSTANTS - 0.5) / count)
        doses[k] += _onto_cells(places * turn / cell, light, n) @ np.array([s[k] for s in shown]).T
    doses = doses.transpose(0, 2, 1).reshape(count, -1, n, n) / (INSTANTS * cell**2)
    if lamp is None:
        mean = doses.mean(axis=0)
        doses, lamp = mean[None], seconds * np.median(mean[0][np.abs(depths) < cell / 2])
    steps = count * round(seconds * printer["rpm"] / 60) if len(doses) > 1 else 200
    oxygen, polymer = np.ones(doses.shape[1:]), np.zeros(doses.shape[1:])
    when, tick = np.full(oxygen.shape, 2.0 * seconds), seconds / steps
    nearest = tuple(ndimage.distance_transform_edt(~resin, return_indices=True)[1])
    for step in range(int(1.6 * steps)):
        oxygen = oxygen[:, *nearest]
        flow = sum(np.roll(oxygen, by, axis) - oxygen for by in (1, -1) for axis in (1, 2))
        oxygen += tick * (
            diffusion / cell**2 * flow - (1 + POLYMER) * doses[step % len(doses)] / lamp
        )
        polymer, oxygen = polymer + (-oxygen).clip(0), oxygen.clip(0)
        when = np.where(polymer > POLYMER, np.minimum(when, (step + 0.5) * tick), when)
    return when[:, resin], depths[resin]


def _onto_cells(places, light, n):
    """The (cell, ray) matrix that shares each step's light among the four cells around it."""
    (i, s), (j, t) = (np.divmod(own + (n - 1) / 2, 1) for own in (places.imag, places.real))
    first, ray = (i * n + j).astype(int), np.indices(places.shape)[0]
    cells = np.ravel([first, first + 1, first + n, first + n + 1])
    shares = np.ravel([(1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t] * light)
    return sparse.coo_array((shares, (cells, np.tile(ray.ravel(), 4))), (n * n, len(places)))


def prints(job, folder, plan, tolerance):
    """Whether the frames in this folder give the part, for the planned seconds if there are any."""
    settings, frames = job.settings, frames_in(folder, job.settings["angles"])
    lamp = settings["resin_dose"] / settings["intensity"] if plan else None
    seconds = plan["seconds"] if plan else 40
    when, depths = gel_times(job, frames, seconds, lamp, settings.get("diffusion", 1.5e-4))
    first, last = when[:, depths > tolerance].max(), when[:, depths < -tolerance].min()
    to_the_wall = settings["printer"]["vial_diameter"] / 2 - np.hypot(*job.centre) - job.radius
    return bool(first < seconds < last if plan else first < last) and to_the_wall > 0
