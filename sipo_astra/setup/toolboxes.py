"""ASTRA's and TIGRE's geometries, to a job's settings and back. Neither toolbox is imported."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..operators.optics import Optics

_CLOSE = 1e-5  # TIGRE keeps its numbers in float32


@dataclass(frozen=True)
class Imported:
    settings: dict[str, Any]
    shape: tuple[int, ...]  # of the volume, in the toolbox
    light_alternates: bool  # some views' columns run one way about the light, and some the other


def from_astra(volume: Mapping[str, Any], projection: Mapping[str, Any]) -> Imported:
    try:
        return _from_astra(volume, projection)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(
            f"astra_geometry: expected (vol_geom, proj_geom); cannot read {error}"
        ) from None


def _from_astra(volume: Mapping[str, Any], projection: Mapping[str, Any]) -> Imported:
    kind = projection["type"]
    beam = kind.removesuffix("_vec")
    if beam not in ("parallel", "parallel3d", "fanflat", "cone"):
        raise InputError(
            f"astra_geometry: '{kind}' is not modelled, only parallel beams, "
            "and fans and cones on a flat detector"
        )
    flat, diverges = beam in ("parallel", "fanflat"), beam in ("fanflat", "cone")
    if flat == ("GridSliceCount" in volume):
        raise InputError(f"astra_geometry: '{kind}' needs a {2 if flat else 3}D volume geometry")
    counts = [volume[f"Grid{name}Count"] for name in ("Col", "Row", "Slice")[: 3 - flat]]
    window = volume.get("option") or volume.get("options") or {}
    ends = np.array(
        [
            [window.get(f"WindowMin{axis}", -count / 2), window.get(f"WindowMax{axis}", count / 2)]
            for axis, count in zip("XYZ", counts, strict=False)
        ]
    )
    sizes = (ends[:, 1] - ends[:, 0]) / counts
    if kind != beam and not flat:
        vectors = np.array(projection["Vectors"], float).reshape(-1, 4, 3)
    elif kind != beam:
        vectors = np.pad(np.reshape(projection["Vectors"], (-1, 3, 2)), [(0, 0), (0, 1), (0, 1)])
        vectors[:, 3, 2] = sizes[0]
    else:
        width = projection["DetectorWidth" if flat else "DetectorSpacingX"]
        height = sizes[0] if flat else projection["DetectorSpacingY"]
        vectors = _vectors(
            _radians("astra_geometry", np.ravel(projection["ProjectionAngles"])), width, height
        )
        if diverges:
            _from_source(
                vectors, projection["DistanceOriginSource"], projection["DistanceOriginDetector"]
            )
    vectors[:, 1 - diverges : 2, : 3 - flat] -= ends.mean(axis=1)
    rows = 1 if flat else projection["DetectorRowCount"]
    columns = projection["DetectorCount" if flat else "DetectorColCount"]
    lens = _lens_of("astra_geometry", vectors, flat) if diverges else {}
    return _from_vectors(
        "astra_geometry",
        vectors,
        sizes=sizes,
        shape=tuple(counts[::-1]),
        rows=rows,
        columns=columns,
        lens=lens,
    )


def from_tigre(geometry: Any, angles: Any) -> Imported:
    def field(name: str, width: int, default: float | None = None) -> Array:
        value = getattr(geometry, name, None)
        if value is None and default is None:
            raise InputError(f"tigre_geometry: it has no {name}")
        try:
            return np.asarray([default] * width if value is None else value, float).reshape(
                -1, width
            )
        except ValueError:
            raise InputError(f"tigre_geometry: {name} should have {width} numbers") from None

    mode = getattr(geometry, "mode", None) or "cone"
    if mode not in ("parallel", "cone"):
        raise InputError(
            f"tigre_geometry: mode '{mode}' is not modelled, only 'parallel' and 'cone'"
        )
    alpha = np.atleast_1d(np.asarray(angles, float))
    if alpha.ndim == 2 and np.abs(alpha[:, 1:]).max(initial=0) > _CLOSE:
        raise InputError(
            "tigre_geometry: a tilted axis (the second and third Euler angles) is not modelled"
        )
    if np.abs(field("rotDetector", 3, 0)).max() > _CLOSE:
        raise InputError("tigre_geometry: a tilted detector (rotDetector) is not modelled")
    (height, width), (rows, columns) = field("dDetector", 2)[0], field("nDetector", 2)[0]
    vectors = _vectors(
        _radians("tigre_geometry", alpha.reshape(len(alpha), -1)[:, 0]) + np.pi / 2, width, height
    )
    offset, origin = field("offDetector", 2, 0), field("offOrigin", 3, 0)[:, ::-1]
    source, whole = (field(name, 1) if mode == "cone" else 0 for name in ("DSO", "DSD"))
    try:
        _from_source(vectors, source, whole - source)
        moved = vectors[:, 2] / width * field("COR", 1, 0) - origin
        vectors[:, :2] += moved[:, None]
        vectors[:, 1] += vectors[:, 2] / width * offset[:, 1:] + offset[:, :1] * [0, 0, 1]
    except ValueError:
        raise InputError(
            "tigre_geometry: offsets must be given once, or once for each angle"
        ) from None
    lens = _lens_of("tigre_geometry", vectors, False) if mode == "cone" else {}
    if not lens:
        vectors[:, 0] = np.cross([0, 0, 1], vectors[:, 2])
    shape = tuple(int(count) for count in field("nVoxel", 3)[0])
    return _from_vectors(
        "tigre_geometry",
        vectors,
        sizes=field("dVoxel", 3)[0],
        shape=shape,
        rows=int(rows),
        columns=int(columns),
        lens=lens,
    )


def _radians(name: str, angles: Array) -> Array:
    """Radians that run on over several turns are allowed, unless they are just what degrees are."""
    span = float(np.ptp(angles)) if len(angles) > 2 else 0.0
    turn = span * len(angles) / max(len(angles) - 1, 1)
    whole = any(abs(value / degrees - 1) < 0.01 for value in (span, turn) for degrees in (180, 360))
    if 4 * np.pi < span <= 360 and (whole or not (angles % 0.5).any()):
        raise InputError(
            f"{name}: its angles span {span:.4g}, and look like degrees; it takes radians"
        )
    return angles


def _vectors(theta: Array, width: float, height: float) -> Array:
    """(view, 4, xyz): the ray, the detector's centre, and the steps along its columns and rows."""
    vectors = np.zeros((len(theta), 4, 3))
    vectors[:, 0, :2] = np.stack([np.sin(theta), -np.cos(theta)], axis=1)
    vectors[:, 2, :2] = np.stack([np.cos(theta), np.sin(theta)], axis=1) * width
    vectors[:, 3, 2] = height
    return vectors


def _from_source(vectors: Array, source: Any, detector: Any) -> None:
    """A cone's vectors begin with its source, where the model's light would end."""
    vectors[:, 1] = -vectors[:, 0] * detector
    vectors[:, 0] *= source


def _lens_of(name: str, vectors: Array, flat: bool) -> dict[str, float]:
    """The source becomes a lens. The vectors become those of its picture on the axis."""
    source, normal = vectors[:, 0].copy(), np.cross(vectors[:, 2], vectors[:, 3])
    with np.errstate(all="ignore"):  # `_from_vectors` refuses what is not finite
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        ray = normal * np.sign(((vectors[:, 1] - source) * normal).sum(axis=1, keepdims=True))
        throw, whole = -(source * ray).sum(axis=1), ((vectors[:, 1] - source) * ray).sum(axis=1)
        aside = np.linalg.norm(source + throw[:, None] * ray, axis=1) / throw
        vectors[:, 0], vectors[:, 1] = ray, vectors[:, 1] - source
        vectors[:, 1 : 4 - flat] *= (throw / whole)[:, None, None]
    if not len(throw) or not (throw > 0).all() or np.ptp(throw) > _CLOSE * throw[0]:
        raise InputError(f"{name}: its source must circle the volume, opposite the detector")
    if aside.max() > _CLOSE:
        raise InputError(
            f"{name}: a source that does not face the volume's centre, as with an offset volume or "
            "a tilted detector, cannot be modelled"
        )
    return {"throw_distance": float(throw[0])}


def _from_vectors(
    name: str,
    vectors: Array,
    *,
    sizes: Array,
    shape: tuple[int, ...],
    rows: int,
    columns: int,
    lens: dict[str, float],
) -> Imported:
    lengths = np.linalg.norm(vectors, axis=2)
    if not len(vectors) or not np.isfinite(vectors).all() or not lengths[:, [0, 2, 3]].all():
        raise InputError(f"{name}: it needs at least one view, with finite vectors of some length")
    ray, across, up = (vectors[:, i] / lengths[:, i, None] for i in (0, 2, 3))
    reversed_light = ray[:, 0] * across[:, 1] - ray[:, 1] * across[:, 0] < 0
    centre, width, height = vectors[:, 1], lengths[0, 2], lengths[0, 3]
    for fault, size in {
        "voxels that are not cubes": sizes / sizes[0] - 1,
        "tilted beams, which leave the plane of rotation,": ray[:, 2],
        "a tilted detector": np.r_[across[:, 2], up[:, :2].ravel(), (ray * across).sum(axis=1)],
        "a cone's detector that is mirrored in some views": np.ptp(reversed_light * len(lens)),
        "rows that run downwards": up[:, 2] - 1,
        "pixels that change size between views": lengths[:, 2:] / [width, height] - 1,
        "a helical path, with the detector moving along the axis,": (centre[:, 2] - centre[0, 2])
        / height,
    }.items():
        if np.abs(size).max() > _CLOSE:
            raise InputError(f"{name}: {fault} cannot be modelled")
    angles = np.degrees(np.unwrap(np.arctan2(across[:, 1], across[:, 0])))
    offsets = np.round(-(centre * across).sum(axis=1) / width, 6) + 0.0
    # Angles that are even but for rounding get their symmetry back, and the fast path with it.
    even = np.round(angles * len(angles) / 360) * 360 / len(angles)
    angles = even if np.abs(angles - even).max() < 1e-4 else angles
    settings = {
        "angles": angles,
        "voxel_size": float(sizes[0]),
        "pixel_size": (float(width), float(height)),
        "columns": int(columns),
        "rows": int(rows),
        "column_offset": offsets if np.ptp(offsets) else offsets[:1],
        "row_offset": float(-centre[0, 2] / height) + 0.0,
        "light_reversed": bool(reversed_light[0]),
    }
    return Imported(settings | lens, shape, bool(np.ptp(reversed_light * 1)))


def _detector(optics: Optics, count: int, size: float) -> tuple[int, float, float, Array, float]:
    """Rows, a pixel's width and height, and the centre's offsets across and up, in mm."""
    beams, rows = optics.beams, optics.rows
    width, height = beams.pitch * size, (rows.pitch if rows else 1) * size
    across = -np.broadcast_to(beams.offsets, beams.angles_deg.shape) * width
    return (
        rows.count if rows else count,
        width,
        height,
        across,
        -(rows.offset if rows else 0) * height,
    )


def to_astra(optics: Optics, count: int, size: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """The volume and projection geometries, about the grid's centre. One slice gives 2D ones."""
    n, columns, theta = optics.beams.n, optics.beams.columns, np.radians(optics.beams.angles_deg)
    rows, width, height, across, up = _detector(optics, count, size)
    flat = count == rows == 1
    volume: dict[str, Any] = {"option": {}}
    for axis, name, number in [("X", "Col", n), ("Y", "Row", n), ("Z", "Slice", count)][: 3 - flat]:
        volume[f"Grid{name}Count"] = number
        volume["option"] |= {
            f"WindowMin{axis}": -number * size / 2,
            f"WindowMax{axis}": number * size / 2,
        }
    kind = "parallel" if flat else "parallel3d"
    counts = (
        {"DetectorCount": columns}
        if flat
        else {"DetectorRowCount": rows, "DetectorColCount": columns}
    )
    throw = (
        optics.beams.lens.distance * size if optics.beams.lens and optics.beams.lens.diverges else 0
    )
    if across.any() or up or throw or (optics.beams.medium and optics.beams.light_reversed):
        vectors = _vectors(theta, width, height)
        vectors[:, 1] = vectors[:, 2] / width * across[:, None] + [0, 0, up]
        vectors[:, 0] *= (-1 if optics.beams.light_reversed else 1) * (-throw or 1)
        kind = ("fanflat" if flat else "cone") if throw else kind
        vectors = vectors[:, :3, :2] if flat else vectors
        return volume, {"type": f"{kind}_vec", **counts, "Vectors": vectors.reshape(len(theta), -1)}
    spacing = (
        {"DetectorWidth": width}
        if flat
        else {"DetectorSpacingX": width, "DetectorSpacingY": height}
    )
    return volume, {"type": kind, **counts, **spacing, "ProjectionAngles": theta}


def to_tigre(optics: Optics, count: int, size: float) -> tuple[Any, Array]:
    """A `tigre.geometry` and its angles. Without TIGRE, a plain object with the same fields."""
    n, lens = optics.beams.n, optics.beams.lens
    rows, width, height, across, up = _detector(optics, count, size)
    voxels, pixels = np.array([count, n, n]), np.array([rows, optics.beams.columns])
    offsets = np.stack([np.full(len(across), up), across], axis=1)
    try:
        import tigre

        geometry = tigre.geometry()  # its operators call the methods of this class
    except ImportError:
        geometry = SimpleNamespace()
    vars(geometry).update(
        mode="parallel",
        DSO=2.0 * n * size,
        DSD=4.0 * n * size,
        accuracy=0.5,
        nVoxel=voxels,
        dVoxel=np.full(3, size),
        sVoxel=voxels * size,
        offOrigin=np.zeros(3),
        nDetector=pixels,
        dDetector=np.array([height, width]),
        sDetector=pixels * [height, width],
        offDetector=offsets if np.ptp(across) else offsets[0],
    )
    if lens and lens.diverges:  # with its detector on the axis
        vars(geometry).update(mode="cone", DSO=lens.distance * size, DSD=lens.distance * size)
    return geometry, np.radians(optics.beams.angles_deg) - np.pi / 2
