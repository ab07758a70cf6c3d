"""What the command prints: a live line on a terminal, and plain lines in a pipe."""

import os
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ..printing import words
from ..printing.verdict import Verdict
from ..run.watching import Status, Watcher

if TYPE_CHECKING:
    from ..store.result import Result

_PLAIN_SECONDS, _MOST_FINDINGS = 5.0, 8


def leads() -> bool:
    """Under MPI only the first rank speaks. It knows before MPI has loaded."""
    return all(os.environ.get(name, "0") == "0" for name in ("PMI_RANK", "PMIX_RANK"))


def say(text: object, error: bool = False) -> None:
    """A file's name may hold control characters, which a terminal would obey."""
    if leads():
        print(
            re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", str(text)),
            file=sys.stderr if error else sys.stdout,
            flush=True,
        )


def table(rows: Sequence[Sequence[object]]) -> None:
    cells = [
        [words.number(c) if isinstance(c, float) else "-" if c is None else str(c) for c in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say(
            "  "
            + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def records(rows: Sequence[dict[str, Any]]) -> None:
    table([list(rows[0]), *(list(row.values()) for row in rows)])


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}", error=True)


def tell(verdict: Verdict) -> None:
    say(verdict.headline)
    lines = verdict.lines()
    if (more := len(verdict.findings) - _MOST_FINDINGS) > 0:
        lines[_MOST_FINDINGS : len(verdict.findings)] = [f"The summary has {more} more."]
    for line in lines:
        say(f"  - {line}")


def summarise(result: "Result") -> None:
    tell(result.verdict)
    if result.status == "infeasible":
        warn(result.warnings[:-1])
        table([("status", result.status)])
    else:
        if quality := words.quality(result.summary):
            say(quality)
        if "exposure" in result.summary and result.summary["limits_met"]:
            say(words.exposure(result.exposure))
        table(words.key_figures(result.summary))
        if feature := result.summary.get("deciding_feature"):
            say(words.deciding(feature))
        warn(result.warnings)
    report = result.path.with_name("report.html")
    say(
        f"Open {report} in a browser."
        if report.exists()
        else f"The result is in {result.path.parent}"
    )


def _line(status: Status, began: float) -> str:
    done = "" if status.share is None else f", {status.share:.0%}"
    told = f"{time.monotonic() - began:.0f} s: {status.activity}{done}"
    if not status.iterations:
        return told
    gap = "" if status.gap is None else f", gap {status.gap:.2%}"
    objective, bound = (words.number(value, 5) for value in (status.objective, status.lower_bound))
    figures = status._figures or f"objective {objective}, bound {bound}"
    return f"{told} (iteration {status.iterations}: {figures}{gap})"


@contextmanager
def watching() -> Iterator[Watcher]:
    began = time.monotonic()
    if sys.stdout.isatty() and leads():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        last = [Status("preparing (the first run also compiles its kernels)", 0, 0.0, None, None)]
        console = Console(markup=False, highlight=False, emoji=False)
        # It is drawn by a thread of its own, so the clock runs on between two words of the solve.
        with Live(
            console=console, transient=True, get_renderable=lambda: Text(_line(last[0], began))
        ):
            yield Watcher(say, lambda status: last.__setitem__(0, status))
        return
    shown = -_PLAIN_SECONDS

    def show(status: Status) -> None:
        nonlocal shown
        if time.monotonic() - shown >= _PLAIN_SECONDS:
            shown = time.monotonic()
            say(_line(status, began))

    yield Watcher(say, show)
