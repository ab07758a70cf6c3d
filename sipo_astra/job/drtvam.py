"""A job file of Dr.TVAM 0.9, as settings. What we lack of its physics is refused by name."""

import json
from math import radians, tan
from pathlib import Path
from typing import Any

from ..errors import InputError, nearest_hint
from ..files import LARGEST_JOB_FILE, read_text, reading
from .drtvam_patterns import shape_of_patterns
from .picture import MOST_PIXELS
from .settings import MOST_ANGLES

_REQUIRED: Any = object()
# Mitsuba's names, which such a job may give for an index.
_INDICES = {
    "vacuum": 1.0, "air": 1.000277, "water": 1.333, "ethanol": 1.361, "fused quartz": 1.458,
    "pyrex": 1.47, "glycerol": 1.4729, "acrylic glass": 1.49, "polypropylene": 1.49, "bk7": 1.5046,
    "silicone oil": 1.52045, "pet": 1.575,
}  # fmt: skip
_METHOD_TABLES = "optimizer", "final_sensor", "psf_analysis"
_LARGEST = 1e12
_Values = dict[str, Any]


class _Table:
    """It knows which of its keys have been read."""

    def __init__(self, values: Any, name: str, path: Path) -> None:
        self.name, self.path = name, path
        if not isinstance(values, dict):
            raise InputError(f"{path}: {name.rstrip('.') or 'the job'} should be a table of keys")
        self.left = dict(values)

    def refuse(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.name}{key}: {cause}")

    def take(self, key: str, default: Any = _REQUIRED) -> Any:
        if key not in self.left and default is _REQUIRED:
            raise self.refuse(key, "is missing, and a Dr.TVAM job needs it")
        return self.left.pop(key, default)

    def number(self, key: str, default: Any = _REQUIRED) -> float:
        value = self.take(key, default)
        if isinstance(value, dict) and value.get("type") in ("spectrum", "rgb", "uniform"):
            value = value.get("value")
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.refuse(key, f"expected one number, got {value!r:.60}")
        if not abs(value) < _LARGEST:
            raise self.refuse(key, f"expected a number under {_LARGEST:g}, got {value!r:.30}")
        return int(value) if value == int(value) else value

    def positive(self, key: str, default: Any = _REQUIRED) -> float:
        if (value := self.number(key, default)) <= 0:
            raise self.refuse(key, f"expected a number above 0, got {value}")
        return value

    def count(self, key: str, default: int, most: int) -> int:
        if (value := self.number(key, default)) not in range(1, most + 1):
            raise self.refuse(key, f"expected a whole number from 1 to {most}, got {value}")
        return int(value)

    def index(self, key: str, default: Any = _REQUIRED) -> float:
        value = self.take(key, default)
        self.left[key] = _INDICES.get(value.lower(), value) if isinstance(value, str) else value
        return self.number(key)

    def switch(self, key: str, default: bool) -> bool:
        if not isinstance(value := self.take(key, default), bool):
            raise self.refuse(key, f"expected true or false, got {value!r:.60}")
        return value

    def choice(self, key: str, known: tuple[str, ...], default: Any = _REQUIRED) -> str:
        if (value := self.take(key, default)) not in known:
            hint = nearest_hint(str(value), known) or f"; we have {', '.join(known)}"
            raise self.refuse(key, f"{value!r:.60} is not modelled{hint}")
        return str(value)

    def table(self, key: str, default: Any = _REQUIRED) -> "_Table":
        return _Table(self.take(key, default), f"{self.name}{key}.", self.path)

    def file(self, key: str) -> str:
        """From the job's folder, or from one above it, where its lab may have run it."""
        name, folder = Path(str(self.take(key)).replace("\\", "/")), self.path.absolute().parent
        places = [parent / name for parent in (folder, Path.cwd(), *folder.parents)]
        return str(next((place for place in places if place.exists()), places[0]))

    def finish(self, *idle: str) -> None:
        """`idle` keys change nothing in Dr.TVAM either."""
        for key in sorted(self.left.keys() - set(idle)):
            raise self.refuse(key, "is not modelled")


def read_drtvam_job(path: Path) -> _Values:
    text = read_text(path, "a Dr.TVAM job", LARGEST_JOB_FILE).replace("\xa0", " ")
    with reading(path, "a Dr.TVAM job"):
        job = _Table(json.loads(text), "", path)
    sensor, passed = job.table("sensor", {}), list[str]()
    values = _vial(job.table("vial")) | _projector(job.table("projector"), passed)
    values |= _target(job.table("target")) | _curing(job, passed) | _oxygen(job, sensor)
    drops_reflections = job.switch("transmission_only", True)
    if "filter_corner" in job.left:
        corner = job.table("filter_corner")
        values |= {
            "corner_place": corner.number("dist"),
            "corner_margin": corner.number("radius", 0.1),
        }
        corner.finish()
    for key, value in job.left.items():
        if isinstance(value, dict | list) and key not in _METHOD_TABLES:
            raise job.refuse(key, "is not modelled")
    keys = ", ".join([*job.left, *passed])
    remarks = [
        f"{path.name}: these keys belong to Dr.TVAM's own method, and are passed over: {keys}."
    ]
    remarks = remarks * bool(keys) + ["All the resin is limited, and not only the sensor's box."]
    remarks += ["Reflected light is kept, which Dr.TVAM's transmission_only drops."] * (
        drops_reflections
    )
    return values | {"as_placed": True, "remarks": remarks}


def _vial(vial: _Table) -> _Values:
    kinds = "index_matched", "cylindrical", "square", "double_cylindrical", "custom"
    kind, values = vial.choice("type", kinds), _medium(vial.table("medium"))
    bath = vial.index("ior_surrounding", 1.0)
    if kind == "index_matched":
        bath, radii = values["resin_index"], [vial.number("r")] * 2
    elif kind == "square":
        values["vial"], radii = "square", [vial.number(key) / 2 for key in ("w_int", "w_ext")]
    elif kind == "custom":
        radii = []
        values["vial_meshes"] = [vial.file(f"filename_vial_{side}") for side in ("outer", "inner")]
    else:
        end = "_outer" * (kind == "double_cylindrical")
        radii = [vial.number(f"r_{side}{end}") for side in ("int", "ext")]
    if kind == "double_cylindrical":
        values["inner_tube"] = [2 * vial.number(f"r_{side}_inner") for side in ("ext", "int")]
        values["tube_index"] = vial.index("ior_inner")
        values["tube_fill_index"] = vial.index("ior_inside_inner")
    if kind != "index_matched":
        values["wall_index"] = vial.index("ior_outer" if kind == "double_cylindrical" else "ior")
    if radii:
        values |= {"vial_diameter": 2 * radii[0], "vial_wall": round(radii[1] - radii[0], 12)}
    if kind != "custom":  # its cuvette has a floor and a lid, each a twentieth of its height
        usual, share = (100, 0.9) if kind == "square" else (40, 1.0)
        values["vial_height"] = share * vial.positive("height", usual)
    if not isinstance(occlusions := vial.take("occlusions", []), list):
        raise vial.refuse("occlusions", "expected a list")
    for number, occlusion in enumerate(occlusions):
        role, insert = _occlusion(_Table(occlusion, f"vial.occlusions[{number}].", vial.path))
        values.setdefault(role, []).append(insert)
    vial.finish("ior", "height")
    return values | {"bath_index": bath}


def _medium(medium: _Table) -> _Values:
    extinction, albedo = medium.number("extinction"), medium.number("albedo")
    if not 0 <= albedo <= 1:
        raise medium.refuse("albedo", f"expected a share from 0 to 1, got {albedo}")
    values: _Values = {"resin_index": medium.index("ior"), "attenuation": extinction * (1 - albedo)}
    if albedo and extinction:
        phase = medium.table("phase")
        kind = phase.choice("type", ("rayleigh", "hg", "isotropic"))
        g = phase.number("g", 0.8) if kind == "hg" else 0.0
        values |= {
            "scattering": extinction * albedo,
            "anisotropy": kind if kind == "rayleigh" else g,
        }
        phase.finish()
    medium.finish("phase")
    return values


def _occlusion(occlusion: _Table) -> tuple[str, Any]:
    mesh = occlusion.file("filename")
    bsdf = occlusion.table("bsdf", {"type": "diffuse", "reflectance": 0})
    if not occlusion.switch("face_normals", True):
        raise occlusion.refuse("face_normals", "smoothed normals are not modelled; refine the mesh")
    occlusion.finish()
    kind = bsdf.choice("type", ("diffuse", "dielectric", "conductor", "roughconductor"))
    insert: _Values = {"mesh": mesh}
    if kind == "diffuse" and bsdf.number("reflectance", 0.5):
        raise bsdf.refuse("reflectance", "a matt insert is modelled only if it is black")
    if kind == "dielectric":
        insert |= {
            "index": bsdf.index("int_ior", "bk7"),
            "outside_index": bsdf.index("ext_ior", "air"),
            "holds_resin": True,
        }
    elif kind != "diffuse":
        bsdf.choice("material", ("none",), "none")
        eta, k = bsdf.number("eta", 0), bsdf.number("k", 1)
        insert |= {"eta": eta, "k": k} if eta else {"reflectance": 1.0}
    if kind == "roughconductor":
        bsdf.choice("distribution", ("ggx",), "beckmann")
        insert["roughness"] = bsdf.number("alpha", 0.1)
    bsdf.finish("sample_visible")
    return (
        ("insert", mesh)
        if kind == "diffuse"
        else ("glass" if "index" in insert else "metal", insert)
    )


def _projector(projector: _Table, passed: list[str]) -> _Values:
    kind = projector.choice("type", ("collimated", "telecentric", "lens"))
    projector.choice("motion", ("circular",))
    if "patterns" in projector.left:  # they set the frames, and Dr.TVAM then reads no other size
        shape = shape_of_patterns(Path(projector.file("patterns")))
        sizes = dict(zip(("n_patterns", "resy", "resx"), shape, strict=True))
        projector.left = {k: v for k, v in projector.left.items() if k[:4] != "crop"} | sizes
    count, distance = projector.count("n_patterns", 1000, MOST_ANGLES), projector.number("distance")
    pixels = [projector.count(f"res{axis}", 256, MOST_PIXELS) for axis in "xy"]
    crop = [projector.count(f"crop{a}", n, MOST_PIXELS) for a, n in zip("xy", pixels, strict=True)]
    # Its columns and rows both run against ours.
    first = [pixels[k] - crop[k] - projector.number(f"crop_offset_{'xy'[k]}", 0) for k in (0, 1)]
    if min(first) < 0 or any(first[k] + crop[k] > pixels[k] for k in (0, 1)):
        raise projector.refuse("crop", "it reaches beyond resx and resy")
    values: _Values = {}
    if kind != "collimated":
        values = {"aperture": projector.number("aperture_radius")}
        values["focus_distance"] = projector.number("focus_distance")
        values |= {"throw_distance": distance} if kind == "lens" else {}
    if kind == "lens" and "fov" in projector.left:
        size = 2 * tan(radians(projector.number("fov")) / 2) * values["focus_distance"] / pixels[0]
    else:
        size = projector.number("pixel_size")
    if kind == "telecentric":
        if abs(values["focus_distance"] - distance) * values["aperture"] > 0.1 * size * distance:
            raise projector.refuse(
                "focus_distance", "a telecentric focus off the axis is not modelled"
            )
        values = values if values["aperture"] else {}
    picture = {"pixels": pixels, "pixel_size": size, "first": first, "count": crop}
    picture["clockwise"] = projector.switch("clockwise", False)
    passed += [f"projector.{key}" for key in ("tilt", "sampler") if key in projector.left]
    projector.finish("tilt", "sampler")
    if count % 4:  # its first frame is at our -90 degrees
        return values | {
            "picture": picture,
            "angles": [360 * k / count - 90 for k in range(count)],
        }
    return values | {"picture": picture, "angles": count}


def _target(target: _Table) -> _Values:
    values: _Values = {"target": target.file("filename")}
    box = {
        "box_size": target.number("size", 1.0),
        "box_centre": [target.number(f"box_center_{axis}", 0.0) for axis in "xyz"],
    }
    values |= box if target.switch("scale_and_center", True) else {}
    target.finish()
    return values


def _curing(job: _Table, passed: list[str]) -> _Values:
    """Its loss says at which dose the resin gels."""
    loss, values = job.table("loss", {}), {"drtvam_time": job.positive("time", 1.0)}
    kind = loss.take("type", None)
    if kind == "threshold_inhibitor":
        values["polymer_dose"] = polymer = loss.number("tp", 0.1)
        values["drtvam_gel_dose"] = 1 + polymer
    elif kind == "l2":
        values["drtvam_gel_dose"] = 0.5
    elif kind == "threshold":
        values["drtvam_gel_dose"] = (loss.number("tl", 0.9) + loss.number("tu", 0.95)) / 2
    passed += [f"loss.{key}" for key in loss.left]
    return values


def _oxygen(job: _Table, sensor: _Table) -> _Values:
    if "physical_model" not in job.left:
        return {}
    model, values = job.table("physical_model"), _Values()
    if model.choice("type", ("inhibitor", "inhibitor_diffusion")) == "inhibitor_diffusion":
        diffusion, seconds = model.number("diffusion_coefficient"), job.number("print_time")
        values |= {"diffusion": diffusion, "print_seconds": seconds} if diffusion else {}
    if "inhibitor_init" in model.left:
        values["oxygen"] = model.file("inhibitor_init")
        values["oxygen_box"] = [sensor.number(f"scale{axis}", 1.0) for axis in "xyz"]
    model.finish("number_time_steps", "diffusion_coefficient")
    return values
