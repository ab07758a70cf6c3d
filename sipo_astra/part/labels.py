"""Volumes of labels. Each segment is a body, and takes a role as a mesh's bodies do."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formats.volumes import Scan, Segment
from ..job.part import Part

MOST_LABELS = 16  # a volume with more levels was measured
ROLE_SETTINGS = "part_bodies", "insert_bodies", "protect_bodies", "body_responses"


def border_share(mask: Array) -> float:
    """How much of the grid's outer voxels it covers."""
    faces = [mask.take([0, -1], axis).ravel() for axis in range(3) if mask.shape[axis] > 1]
    return float(np.concatenate(faces or [mask.ravel()]).mean())


def few_levels(values: Array, most: int = MOST_LABELS) -> Array | None:
    levels = np.zeros(0, values.dtype)
    for plane in values:
        if len(levels := np.union1d(levels, plane)) > most:
            return None
    return levels


def as_labels(scan: Scan) -> Scan | None:
    """If it has segments, or only a few whole numbers, each of which is then a segment's."""
    if scan.segments:
        return scan
    levels = few_levels(scan.values, 255)
    if levels is None or levels[0] < 0 or (levels != np.floor(levels)).any():
        return None
    segments = tuple(Segment(int(label), "", label) for label in levels.tolist() if label)
    return Scan(scan.values[None], scan.spacing, segments)


def mask_of(scan: Scan, numbers: Any) -> Array:
    mask = np.zeros(scan.values.shape[1:], bool)
    for segment in scan.segments:
        if segment.number in numbers:
            mask |= scan.values[segment.layer] == segment.label
    return mask


def by_role(
    name: str, scan: Scan, part: Part, notes: list[str]
) -> tuple[Array, Array | None, Array | None]:
    """The part's mask or responses, the insert and the protected region."""
    every, responses = [segment.number for segment in scan.segments], part.body_responses
    named = [*{*part.part_bodies}, *{*part.insert_bodies}, *{*part.protect_bodies}]
    numbers = part.part_bodies or [number for number in every if number not in named]
    if not {*named} <= {*every} or len({*named}) < len(named) or not {*responses} <= {*numbers}:
        raise InputError(f"{name}: has the bodies {listed(every)}, and each can have one role")
    if len(every) > 1:
        notes.append(
            f"{name}: of its segments {listed(every)}, the part is {listed(numbers)}; see 'sipo "
            "bodies' and --part-bodies."
        )
    values = mask_of(scan, numbers) != bool(part.invert)
    for number, response in responses.items():
        values = values * np.float32(part.response) if values.dtype == bool else values
        values[mask_of(scan, [number])] = response
    insert, protected = (
        mask_of(scan, chosen) if chosen else None
        for chosen in (part.insert_bodies, part.protect_bodies)
    )
    return values, insert, protected


def described(scan: Scan) -> list[dict[str, Any]]:
    """A row for each segment, in mm, or in voxels if it has no spacing."""
    axes = np.diag(scan.spacing.steps if scan.spacing else (1, 1, 1))
    if scan.spacing and scan.spacing.directions is not None:
        axes = scan.spacing.directions @ axes
    rows = []
    for segment in scan.segments:
        if len(places := np.argwhere(mask_of(scan, [segment.number])) @ axes.T):
            half = np.abs(axes).sum(axis=1) / 2
            low, high = (places.min(axis=0) - half)[::-1], (places.max(axis=0) + half)[::-1]
            volume = len(places) * abs(float(np.linalg.det(axes)))
            place = {"centre": ((low + high) / 2).tolist(), "size": (high - low).tolist()}
            rows.append({"number": segment.number, "name": segment.name, "volume": volume, **place})
    return rows


def listed(labels: Any) -> str:
    return ", ".join(f"{label:g}" for label in labels)
