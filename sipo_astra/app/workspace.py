"""The app's folder: what was dropped in, and the printers and resins that were saved.

The page never gives a path. It gives names, and each is looked up here.
"""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError
from ..files import write_text
from ..job.fields import Settings
from ..job.loading import (
    FORMAT_VERSION,
    LISTED_PATHS,
    MESH_TABLES,
    SOURCES,
    make_job,
    presets,
    read_toml,
)
from ..job.part import STOCKS
from ..job.printer import Printer
from ..job.resin import ResinValues
from ..job.settings import Job
from ..store.ownership import claim

KINDS: dict[str, type[Settings]] = {"printer": Printer, "resin": ResinValues}
_PRIVATE = 0o700  # no other account may look in
_RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")  # on Windows


def plain_name(name: object) -> str:
    """The last part of a path, with nothing that a file system would take as more than a name."""
    last = re.split(r"[/\\]", unicodedata.normalize("NFC", str(name)))[-1]
    last = re.sub(r'[\x00-\x1f\x7f<>:"|?*\ud800-\udfff]', "_", last).strip(". ")
    while len(last.encode()) > 150:
        last = last[1:]
    return f"_{last}" if not last or _RESERVED.fullmatch(last) else last


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.folder.mkdir(_PRIVATE, parents=True, exist_ok=True)
        for name in ("files", "jobs", *(f"{kind}s" for kind in KINDS)):
            (self.folder / name).mkdir(_PRIVATE, exist_ok=True)
            (self.folder / name).chmod(_PRIVATE)

    def keep(self, uploads: Sequence[tuple[str, Path]]) -> str:
        """One file, or the slices of one stack. It is kept by its content, so jobs can be rerun."""
        digest, (name, made) = hashlib.sha256(), uploads[0]
        if len(uploads) > 1:
            name, made = "slices", made.with_name("slices")
            made.mkdir()
        for upload_name, path in uploads:
            path.chmod(0o600)
            with path.open("rb") as file:
                digest.update(plain_name(upload_name).encode())
                digest.update(hashlib.file_digest(file, "sha256").digest())
            if made.is_dir():
                if (made / plain_name(upload_name)).exists():
                    raise InputError(f"{plain_name(upload_name)}: two of the slices have this name")
                path.rename(made / plain_name(upload_name))
        home, name = self.folder / "files" / digest.hexdigest()[:12], plain_name(name)
        home.mkdir(_PRIVATE, exist_ok=True)
        if not (home / name).exists():
            made.replace(home / name)
        home.touch()
        return f"{home.name}/{name}"

    def file(self, name: object) -> Path:
        """By the name that `keep` gave, or else the newest with that last part."""
        files = self.folder / "files"
        found = [batch / plain_name(name) for batch in files.iterdir()]
        found = [path for path in found if path.exists() and path.resolve().is_relative_to(files)]
        if not found:
            raise InputError(f"{plain_name(name)}: the job names this file, so drop it in too")
        exact = [path for path in found if f"{path.parent.name}/{path.name}" == name]
        return max(exact or found, key=lambda path: path.parent.stat().st_mtime)

    def named(self, kind: str) -> dict[str, dict[str, Any]]:
        """The presets and the saved ones, each with its values."""
        paths = presets() if kind == "printer" else {}
        paths |= {path.stem: path for path in sorted((self.folder / f"{kind}s").glob("*.toml"))}
        return {name: read_toml(path, f"a {kind} file") for name, path in paths.items()}

    def add(self, kind: str, name: str, values: dict[str, Any]) -> str:
        """One that was dropped in. If another has its name, it gets a number."""
        for number in count(1):
            candidate = plain_name(name if number == 1 else f"{name} {number}")
            path, text = self._written(kind, candidate, values)
            is_free = not path.exists() or path.read_bytes() == text.encode()
            if is_free and candidate.lower() not in presets():
                break
        return self.save(kind, candidate, values, edited=candidate)

    def save(self, kind: str, name: str, values: dict[str, Any], edited: str | None = None) -> str:
        """It replaces only the one that was `edited`."""
        if (name := plain_name(name)).lower() in presets():
            raise InputError(f"{name}: is a preset; save yours under another name")
        path, text = self._written(kind, name, values)
        try:
            claim([path], overwrite=name == edited)
        except InputError:
            raise InputError(f"{name}: you have such a {kind} already; take another name") from None
        write_text(path, text)
        return name

    def _written(self, kind: str, name: str, values: dict[str, Any]) -> tuple[Path, str]:
        confined = self._confined_printer(values) | {"name": name} if kind == "printer" else values
        table = KINDS[kind].checked(confined).model_dump(exclude_unset=True, exclude_none=True)
        text = tomli_w.dumps({"format_version": FORMAT_VERSION} | table)
        return self.folder / f"{kind}s" / f"{name}.toml", text

    def job(self, settings: dict[str, Any]) -> Job:
        """A slice with the page's settings, which reads only what lies in this folder."""
        given = {name: value for name, value in settings.items() if value not in (None, "", [])}
        for name in (*SOURCES, *LISTED_PATHS):
            if name in given and not (name == "target" and given.keys() & {*STOCKS}):
                given[name] = self._files(given[name])
        if isinstance(given.get("flat_field"), str):
            given["flat_field"] = self.file(given["flat_field"])
        try:
            given["body"] = [self._body(body) for body in given.get("body", ())]
            for name in MESH_TABLES:
                tables = (t if isinstance(t, dict) else {"mesh": t} for t in given.get(name, ()))
                given[name] = [table | {"mesh": self.file(table["mesh"])} for table in tables]
            printer, resin = (self._chosen(kind, given.pop(kind, {})) for kind in KINDS)
            given["printer"] = self._confined_printer(printer) or None
            given = ResinValues.checked(resin).model_dump(exclude_unset=True) | given
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(
                f"the job's bodies, parts, inserts, printer or resin cannot be read ({error})"
            ) from None
        # The target goes with the settings, so that it is never taken for a job file.
        return make_job(None, given | {"formulation": "surface"})

    def _files(self, value: Any) -> Any:
        return list(map(self.file, value)) if isinstance(value, list) else self.file(value)

    def _body(self, body: Any) -> Any:
        if isinstance(body, dict):
            body = body["mesh"], body["response"]
        mesh, _, response = (
            body.rpartition("=") if isinstance(body, str) else (body[0], "", body[-1])
        )
        return f"{mesh}={response}" if str(mesh).isdigit() else (self.file(mesh), response)

    def _chosen(self, kind: str, value: Any) -> Any:
        if isinstance(value, dict):
            return value
        known = self.named(kind)
        return known[value] if value in known else read_toml(self.file(value), f"a {kind} file")

    def _confined_printer(self, values: dict[str, Any]) -> dict[str, Any]:
        light = values.get("flat_field")
        return values | {"flat_field": self.file(light)} if isinstance(light, str) else values
