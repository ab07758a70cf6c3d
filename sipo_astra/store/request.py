"""What a folder's job was asked to be, so that the same request can be known again."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..errors import InputError
from ..files import existing
from ..job.settings import Budget, Job

REQUEST = ".sipo-request"
_NAMES_ONLY = "block", "cylinder"  # they stand in for a target


def request_of(job: Job) -> dict[str, Any]:
    """Its settings but the limits, with a digest of its contents in place of each file."""
    left_out = {*Budget.model_fields, *["target"] * any(getattr(job, name) for name in _NAMES_ONLY)}
    return json.loads(
        json.dumps({name: _plain(value) for name, value in job if name not in left_out})
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Path):
        path = existing(value)
        files = (
            sorted(f for f in path.rglob("*") if f.is_file() and f.name[0] != ".")
            if path.is_dir()
            else [path]
        )
        digest = hashlib.sha256()
        for file in files:
            with file.open("rb") as stream:
                digest.update(
                    bytes(file.relative_to(path)) + hashlib.file_digest(stream, "sha256").digest()
                )
        return {"sha256": digest.hexdigest()}
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        return {"sha256": digest.hexdigest()}
    if isinstance(value, BaseModel):
        return {name: _plain(item) for name, item in value}
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def check_same(folder: Path, request: dict[str, Any]) -> None:
    """A setting that only one of them knows comes from another release."""
    remedy = "give --overwrite to replace it, or choose another folder"
    try:
        earlier = json.loads((folder / REQUEST).read_bytes())
    except (OSError, ValueError):
        raise InputError(
            f"{folder}: does not say what its job was made from; go on with 'sipo resume', {remedy}"
        ) from None
    # The printer comes first, since other settings follow from it.
    for name in sorted(
        earlier.keys() & request.keys(),
        key=lambda name: (name != "printer", name == "guesses", name),
    ):
        if difference := _difference(name, earlier[name], request[name]):
            raise InputError(f"{folder}: holds another job: {difference}; {remedy}")


def _difference(name: str, old: Any, new: Any) -> str | None:
    if isinstance(old, dict) and isinstance(new, dict) and "sha256" not in old:
        found = (
            _difference(f"{name} {key}", old[key], new[key])
            for key in sorted(old.keys() & new.keys())
        )
        return next(filter(None, found), None)
    if old == new:
        return None
    if "sha256" in json.dumps([old, new]):
        return f"its {name} has changed"
    return f"its {name} is {old!r:.60}, and this one's {new!r:.60}"
