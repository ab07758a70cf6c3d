"""Jobs, printers and resins from TOML files and keywords, and back."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from ..errors import InputError, nearest_hint
from ..files import LARGEST_JOB_FILE, read_text, reading
from ..migrations import upgraded_job
from .drtvam import read_drtvam_job
from .frame_limits import suitable_angles
from .part import STOCKS, Part
from .printer import Printer, PrinterOptics
from .resin import ResinValues
from .settings import Job

FORMAT_VERSION = 1
SOURCES = ("target", "insert", "protect", "psf", "voxel_weights", "oxygen", "responses", "depths")
LISTED_PATHS = "subtract", "vial_meshes"
MESH_TABLES = "parts", "glass", "metal"
_PATH_KEYS = (
    *SOURCES,
    *LISTED_PATHS,
    *MESH_TABLES,
    "printer",
    "resin",
    "body",
    "mesh",
    "flat_field",
)
_PATH_VALUE = re.compile(
    rf"(?im)(\b(?:{'|'.join(_PATH_KEYS).replace('_', '[-_]')})\"?\s*=\s*)(\[[^\]]*\]?|\"[^\"\n]*\")"
)
_KEY_PARTS = 32  # a TOML parser's memory grows with the square of their number
_LONG_KEY = re.compile(
    r"""(?m)(?:^|[\[{,])[ \t]*+"""
    rf"""(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{_KEY_PARTS}}}"""
)
# A setting given anew replaces those that it is an alternative to.
_RIVALS = [
    {"resolution", "voxel_size"},
    {"scale", "height", "fit", "box_size"},
    {"psf", "psf_sigma", "psf_sigma_mm"},
]
_OWN_PIXELS = {"printer", "pixel_size", "columns", "rows", "column_offset", "row_offset"}


class _Verbatim(str):
    """Text that was escaped in its file, and holds no separators to be put right."""


def escaped(value: Any) -> Any:
    """TOML holds only Unicode, and `read_toml` mends what people type. So odd names are tables."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [escaped(item) for item in value]
    if isinstance(value, str) and re.search(r'[\\"\]\x00-\x1f\x7f\xa0\ud800-\udfff]', value):
        return {
            "escaped": quote(
                value, errors="surrogateescape" if os.name != "nt" else "surrogatepass"
            )
        }
    return value


def _unescaped(value: Any) -> Any:
    if isinstance(value, dict) and list(value) == ["escaped"]:
        errors = "surrogateescape" if os.name != "nt" else "surrogatepass"
        return _Verbatim(unquote(value["escaped"], errors=errors))
    if isinstance(value, dict):
        return {key: _unescaped(item) for key, item in value.items()}
    return [_unescaped(item) for item in value] if isinstance(value, list) else value


def _with_separators(written: str) -> str:
    """A backslash is a separator, except that a Unicode escape is one where no lone other is."""
    parts = re.findall(r"\\\\|\\u[0-9a-fA-F]{4}|\\U00[0-9a-fA-F]{6}|\\", written)
    return re.sub(r"\\\\?" if "\\" in parts else r"\\\\", "/", written)


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """Keys may be spelt as flags are, and backslashes in paths are separators, not escapes."""
    text = read_text(path, kind, LARGEST_JOB_FILE).replace("\xa0", " ")
    if _LONG_KEY.search(text):
        raise InputError(f"{path}: a key may have {_KEY_PARTS} dotted parts at most")
    text = _PATH_VALUE.sub(lambda found: found[1] + _with_separators(found[2]), text)
    with reading(path, kind):
        values = {
            key.lower().replace("-", "_"): _unescaped(v) for key, v in tomllib.loads(text).items()
        }
    version = values.pop("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path}: format_version {version} needs a newer sipo-astra")
    return values


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.toml"))}


def load_printer(source: object) -> Printer:
    """From a preset's name, a file, or a table."""
    if isinstance(source, Printer):
        return source
    if isinstance(source, Mapping):
        return Printer.checked(source, "printer")
    known, path = presets(), Path(str(source)).expanduser()
    if str(source).lower() in known:
        path = known[str(source).lower()]
    elif not path.suffix and not path.is_file():
        hint = nearest_hint(path.name, known) or f"; the presets are {', '.join(known)}"
        raise InputError(f"printer: no preset or file named '{source}'{hint}")
    values = _anchored(read_toml(path, "a printer file"), path.parent)
    return Printer.checked({"name": path.stem} | values, path)


def make_job(source: object, options: Mapping[str, Any]) -> Job:
    """`source` is a target or a job file. Options win over the file, and that over its printer."""
    values, origin = {"parts" if _is_several(source) else "target": source}, None
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in (".toml", ".json"):
        origin = Path(source).expanduser()
        values = _overruled(_read_job_file(origin), options)
    values |= _with_resin({k: v for k, v in options.items() if k != "printer" or v is not None})
    if "no_report" in values:
        values["report"] = not values.pop("no_report")
    if values.get("printer") is not None:
        values["printer"] = printer = load_printer(values["printer"])
        values = (
            printer.model_dump(include=set(PrinterOptics.model_fields), exclude_unset=True) | values
        )
    values = _with_lists(values)
    job = Job.checked(
        {k: v for k, v in values.items() if v is not None or k not in SOURCES}, origin
    )
    # Stock and several parts need no target. One stands in, to name the job.
    stock = next((Path(name) for name in STOCKS if getattr(job, name)), None)
    if stand_in := job.parts[0].mesh if job.parts else stock:
        if (stock and job.parts) or getattr(
            stand_in if job.target is None else job.target, "name", ""
        ) != stand_in.name:
            raise InputError(
                "target: give only one of a target, several parts, a block or a cylinder"
            )
        job = job.model_copy(update={"target": stand_in})
    if job.target is None:
        raise InputError(f"{origin or 'solve'}: no target is named")
    if job.printer and job.formulation == "surface" and "angles" not in values:
        is_video = job.printer.player == "opencal"
        count = suitable_angles(job.printer, job.playback, job.angle_count, is_video)
        job = job.model_copy(update={"angles": count or job.angles})
    return job


def _read_job_file(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".json":
        return read_drtvam_job(path)
    return _with_resin(_anchored(upgraded_job(read_toml(path, "a job file")), path.parent))


def _overruled(values: dict[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """A file's values, without those that the options take the place of."""
    given = {name for name, value in options.items() if value is not None or name != "printer"}
    gone = {name for rivals in _RIVALS if rivals & given for name in rivals}
    gone |= {"picture"} if _OWN_PIXELS & given else set()
    gone |= {"anisotropy"} if str(options.get("scattering")) in ("0", "0.0") else set()
    gone |= {"oxygen_box"} if "oxygen" in given else set()
    if isinstance(guesses := values.get("guesses"), list | tuple):
        given |= {"diffusion"} if _RIVALS[-1] & given else set()
        given |= {"print_seconds"} if {"intensity", "resin_dose", "diffusion"} & given else set()
        gone |= {name for name in given if name in guesses}
        values = values | {"guesses": [name for name in guesses if name not in list(given)]}
    return {name: value for name, value in values.items() if name not in gone}


def _is_several(source: object) -> bool:
    named = str, os.PathLike, Mapping
    return (
        isinstance(source, list | tuple)
        and bool(source)
        and all(isinstance(item, named) for item in source)
    )


def _with_lists(values: dict[str, Any]) -> dict[str, Any]:
    """Settings that may be given once or several times, in the one form that a job holds."""
    values = dict(values)
    for name in ("subtract", "glass", "metal"):
        if isinstance(values.get(name), str | os.PathLike | Mapping):
            values[name] = [values[name]]
    return values


def with_changes(job: Job, options: Mapping[str, Any]) -> Job:
    """For a job whose target already has its voxels."""
    for name in (Part.model_fields.keys() | set(SOURCES)) & options.keys():
        raise InputError(f"{name}: cannot be changed for a result's target; name the target anew")
    table = job_table(job)
    if "printer" in options:
        table = {
            name: value for name, value in table.items() if name not in PrinterOptics.model_fields
        }
    table = _overruled(table, options)
    return make_job(table.pop("target"), table | dict(options))


def _with_resin(values: dict[str, Any]) -> dict[str, Any]:
    source = values.pop("resin", None)
    return values if source is None else load_resin(Path(str(source)).expanduser()) | values


def load_resin(path: Path) -> dict[str, Any]:
    resin = ResinValues.checked(read_toml(path, "a resin file"), path)
    return resin.model_dump(exclude_unset=True)


def _anchored(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths in a job file start from its folder."""

    def anchor(value: Any) -> Any:
        if isinstance(value, _Verbatim):
            return str(folder / value)
        if isinstance(value, str) and not re.fullmatch(r"\d+=[^=]+", value):  # or a body's number
            return str(folder / Path(value.replace("\\", "/")).expanduser())
        if isinstance(value, dict) and "mesh" in value:
            return value | {"mesh": anchor(value["mesh"])}
        return [anchor(item) for item in value] if isinstance(value, list) else value

    is_preset = str(values.get("printer")).lower() in presets()
    keys = set(_PATH_KEYS) - ({"printer"} if is_preset else set())
    return {key: anchor(value) if key in keys else value for key, value in values.items()}


def job_table(job: Job) -> dict[str, Any]:
    """The job as plain data, defaults included, since a later release may have other ones.

    An array appears as the name that it gets in the output folder.
    """
    table = {name: getattr(job, name) for name in ["target", *Job.model_fields]}
    for name in SOURCES:
        if isinstance(table[name], tuple):
            table[name] = [Path(os.path.abspath(path)).as_posix() for path in table[name]]
        elif isinstance(table[name], Path):
            table[name] = Path(os.path.abspath(table[name])).as_posix()
        elif table[name] is not None:
            table[name] = array_name(name)
    table["body"] = [f"{number}={m}" for number, m in job.body_responses.items()]
    table["body"] += [
        f"{Path(os.path.abspath(mesh)).as_posix()}={m}" for mesh, m in job.body_meshes
    ]
    for name in LISTED_PATHS:
        table[name] = [Path(os.path.abspath(path)).as_posix() for path in table[name]]
    for name in MESH_TABLES:
        table[name] = [
            entry.model_dump(exclude_none=True)
            | {"mesh": Path(os.path.abspath(entry.mesh)).as_posix()}
            for entry in table[name]
        ]
    table["picture"] = job.picture and job.picture.model_dump()
    table["peak_cap"] = job.peak_cap or "none"
    table["flat_field"] = job.flat_field and job.flat_field.model_dump()
    table["printer"] = job.printer and job.printer.model_dump(exclude_none=True)
    return {key: value for key, value in table.items() if value is not None}


def array_name(setting: str) -> str:
    return f"input-{setting}.npz"
