"""Reading files as people save them, and writing them whole or not at all."""

import os
import shutil
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .errors import DamagedError, InputError, first_line

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
LARGEST_TABLE_FILE, LARGEST_JOB_FILE = 32 << 20, 1 << 20
_RENAME_WAITS = 0.01, 0.1, 0.4, 1.5, 3.0  # seconds


def existing(path: Path) -> Path:
    """The path, if there is something to read there. macOS spells accents its own way."""
    for form in (str(path), *(unicodedata.normalize(f, str(path)) for f in ("NFC", "NFD"))):
        if os.path.exists(form):
            found = Path(form)
            if not found.is_dir() and found.stat().st_size == 0:
                raise DamagedError(f"{path}: the file is empty")
            return found
    raise DamagedError(f"{path}: no such file")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Parsers raise all sorts on a damaged file. Here each becomes one line with its name."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or first_line(error)
        raise DamagedError(
            f"{path}: cannot be read as {kind}, and may be damaged ({cause})"
        ) from None


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends and spaces."""
    from charset_normalizer import from_bytes  # not at the top: `sipo --help` does without

    found = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=float("inf"), preemptive_behaviour=False
    )
    text = str(found.best())
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, kind: str, limit: int) -> str:
    path = existing(path)
    with reading(path, kind):
        if path.stat().st_size > limit:
            raise InputError(f"{path}: too large to be {kind}; the limit is {limit >> 20} MiB")
        return decode(path.read_bytes())


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], Any]:
    """The shape and the type of the array that follows."""
    from numpy.lib import format as layout  # not at the top: `sipo --help` does without

    old = layout.read_magic(file) == (1, 0)
    shape, _, dtype = (layout.read_array_header_1_0 if old else layout.read_array_header_2_0)(file)
    return shape, dtype


@contextmanager
def replacing(path: Path, previous: Path | None = None) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once it is written and on the disk.

    With `previous`, the file that was there moves to that name.
    """
    partial = path.with_name(f".partial-{path.name}")
    try:
        with _naming(path):
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        if previous and path.exists():
            _rename(path, previous)
        _rename(partial, path)
        with suppress(OSError):  # Windows cannot sync a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A hidden folder. Its name is fixed, so what a kill leaves goes with the next attempt."""
    folder = path.absolute().with_name(f".parts-{path.absolute().name.removeprefix('.partial-')}")
    shutil.rmtree(folder, ignore_errors=True)
    try:
        with _naming(path):
            folder.mkdir()
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """A full disk's error names no file."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno:
            error.filename = str(path)
        raise


def _rename(source: Path, target: Path) -> None:
    """Windows refuses while another process has either open, as a virus scanner briefly does."""
    for wait in _RENAME_WAITS:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace", newline="\n")
