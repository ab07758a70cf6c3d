"""The errors that a user can act on. Anything else is a bug and keeps its traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or a setting cannot be used. The message names it and the cause."""


class DamagedError(InputError):
    """A file is missing, cut short or corrupt, so another copy of it might serve."""


class DeviceError(InputError):
    """The GPU cannot do this job, though the CPU might."""


def nearest_hint(word: str, known: Iterable[str]) -> str:
    """A clause that offers the known word most like `word`, or nothing."""
    matches = get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f"; did you mean '{matches[0]}'?" if matches else ""


def first_line(error: BaseException) -> str:
    """A library's error as a short cause."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__


def os_message(error: OSError) -> str:
    cause = error.strerror or first_line(error)
    return f"{error.filename}: {cause}" if error.filename else cause
