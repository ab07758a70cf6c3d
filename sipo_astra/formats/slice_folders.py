"""The order of a folder's slices, by the numbers in their names."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import LARGEST_JOB_FILE, read_text
from .limits import IMAGE_SUFFIXES
from .volumes import Spacing

_PREVIEW = re.compile(r"(?i)preview|thumb|_(spr|pp\d|arc\d*)$")  # the last are SkyScan's
_COPY = re.compile(
    r"(?i)^(copy|kopie) (of|von) |([ _-]+(copy|kopie|copie|copia)( ?\(?\d+\)?)?| \(\d+\))$"
)
_NUMBERS = r"(\d+(?:[.,]\d+)?)", r"(\d+)"  # 1.10 is a decimal, or else follows 1.9


def slice_files(folder: Path, notes: list[str]) -> list[Path]:
    """From the bottom. Hidden files are a file manager's, not slices."""
    paths = [p for p in folder.iterdir() if p.suffix.lower() in IMAGE_SUFFIXES and p.name[0] != "."]
    if not paths:
        raise InputError(f"{folder}: the folder holds no images ({', '.join(IMAGE_SUFFIXES)})")
    paths.sort(key=_natural)
    stems, forms = {path.stem for path in paths}, Counter(map(_form, paths))
    usual, count = forms.most_common(1)[0]

    def is_extra(path: Path) -> bool:
        original = _COPY.sub("", path.stem)
        if _form(path) != usual and original != path.stem and original in stems:
            return True
        unnumbered = "#" in usual and "#" not in _form(path) and count > len(paths) / 2
        return _form(path) != usual and bool(unnumbered or _PREVIEW.search(path.stem))

    if extras := [path.name for path in paths if is_extra(path)]:
        notes.append(
            f"{folder.name}: left out as previews, copies or no slices: {_listed(extras)}."
        )
        paths = [path for path in paths if path.name not in extras]
    readings = [values for number in _NUMBERS if (values := _values(paths, number)) is not None]
    if not readings:
        return paths
    values = min(readings, key=lambda numbers: len(set(np.diff(np.sort(numbers)).round(9))) > 1)
    paths, values = [paths[i] for i in np.argsort(values, kind="stable")], np.sort(values)
    if len(same := np.flatnonzero(np.diff(values) == 0)):
        one, other = (path.name for path in paths[same[0] : same[0] + 2])
        raise InputError(
            f"{folder}: {one} and {other} are both slice {values[same[0]]:g}; remove one"
        )
    step = float(np.quantile(np.diff(values), 0.25, method="lower"))
    missing = [
        f"{low + step:g}"
        + (
            f" to {high - step:g}"
            if high - low > 3.5 * step
            else f" and {high - step:g}" * bool(high - low > 2.5 * step)
        )
        for low, high in pairwise(values)
        if high - low > 1.75 * step
    ]
    if missing:
        notes.append(
            f"{folder.name}: slices {_listed(missing)} are missing, and the gap was closed up."
        )
    return paths


def logged_spacing(folder: Path, first: Path, notes: list[str]) -> Spacing | None:
    """From the log that SkyScan's software writes beside its slices."""
    logs = [p for p in folder.iterdir() if p.suffix.lower() == ".log" and p.name[0] != "."]
    for log in sorted(logs, key=lambda log: (not first.name.startswith(log.stem), -len(log.stem))):
        text = (
            read_text(log, "a log", LARGEST_JOB_FILE)
            if 0 < log.stat().st_size < LARGEST_JOB_FILE
            else ""
        )
        # The camera's and the projections' pixels are listed too. A later entry is a later edit.
        pixels, skips = (
            re.findall(rf"(?im)^\s*{name}\s*=\s*(\d+(?:[.,]\d*)?)", text)
            for name in (r"Pixel Size \(.m\)", "Section to Section Step")
        )
        if pixels:
            pixel = float(pixels[-1].replace(",", ".")) / 1000
            notes.append(f"{folder.name}: its pixel of {pixel:g} mm is from {log.name}.")
            return Spacing((pixel * float((skips or ["1"])[-1].replace(",", ".")), pixel, pixel))
    return None


def _natural(path: Path) -> list[int | str]:
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _form(path: Path) -> str:
    return re.sub(r"[-+]?\d+(?:[.,]\d+)?", "#", path.stem.casefold())


def _values(paths: list[Path], number: str) -> "np.ndarray | None":
    """The one number that differs between the names, if there is just one."""
    names = [re.split(number, path.stem.casefold()) for path in paths]
    if len(paths) < 2 or len({len(name) for name in names}) > 1:
        return None
    varying = [k for k in range(1, len(names[0]), 2) if len({name[k] for name in names}) > 1]
    if len(varying) != 1 or len({tuple(t.rstrip("+-") for t in name[::2]) for name in names}) > 1:
        return None
    before = [name[varying[0] - 1] for name in names]
    dashes = np.array([text.endswith("-") for text in before])
    # A dash that every name has is a hyphen, unless it follows no word.
    signs = dashes & (not dashes.all() or bool(re.search(r"(^|[_ =])-$", before[0])))
    return np.array([float(name[varying[0]].replace(",", ".")) for name in names]) * (1 - 2 * signs)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
