"""Whether a path may be written. Every command asks here before its work starts."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from ..errors import InputError

LEDGER = ".sipo-written"
_SEAL = "<!-- sha256 {} -->\n"


def claim(
    paths: Iterable[Path], overwrite: bool, is_ours: Callable[[Path], bool] = lambda path: False
) -> None:
    """Refuse unless each file can be written, and is new, or ours, or may be overwritten."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, and the output is a file")
        if os.path.lexists(path) and not (overwrite or (path.is_file() and is_ours(path))):
            raise _taken(path)
        claim_place(path.parent)


def claim_folder(folder: Path, overwrite: bool) -> None:
    """For a set of files that must not be mixed with others."""
    claim_place(folder)
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise _taken(folder)


def claim_place(folder: Path) -> None:
    """Refuse unless this is, or can become, a folder to write in."""
    nearest = next(
        parent for parent in (folder, *folder.absolute().parents) if os.path.lexists(parent)
    )
    if not nearest.is_dir():
        raise InputError(f"{nearest}: is a file, and the output needs a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: no permission to write there")


def _taken(path: Path) -> InputError:
    return InputError(f"{path}: already exists; give --overwrite to replace it, or another path")


class Ledger:
    """The files that we wrote into a folder, by name and content. An edit makes one a user's."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LEDGER

    @property
    def exists(self) -> bool:
        return self._path.exists()

    def holds(self, paths: Iterable[Path]) -> set[Path]:
        lines = set(self._path.read_bytes().splitlines()) if self.exists else set()
        names = {line.rpartition(b" ")[0] for line in lines}
        named = (path for path in paths if path.is_file() and _name(path.name) in names)
        return {path for path in named if _entry(path.name, path) in lines}

    def enter(self, files: dict[str, Path]) -> None:
        """Each by its name to be. They are entered first, so that a kill leaves none unknown."""
        with self._path.open("ab") as ledger:
            ledger.writelines(b"\n" + _entry(name, path) for name, path in files.items())
            ledger.flush()
            os.fsync(ledger.fileno())

    def clear(self) -> None:
        self._path.write_bytes(b"")


def _name(name: str) -> bytes:
    return json.dumps(name).encode()


def _entry(name: str, path: Path) -> bytes:
    with path.open("rb") as file:
        return _name(name) + b" " + hashlib.file_digest(file, "sha256").hexdigest().encode()


def sealed(page: str) -> str:
    """A page may be written anywhere, so it carries its own digest."""
    return page + _SEAL.format(hashlib.sha256(page.encode(errors="replace")).hexdigest())


def is_sealed(path: Path) -> bool:
    data, length = path.read_bytes(), len(_SEAL.format("0" * 64))
    return data[-length:] == _SEAL.format(hashlib.sha256(data[:-length]).hexdigest()).encode()
