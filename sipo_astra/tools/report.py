"""Simulate a result's print, and write its report."""

from pathlib import Path

from ..outputs.report.page import write_page
from ..result import Result
from .simulated import SimulatedResult

_MOST_SAMPLES = 1_000_000  # at seven bytes each, the page stays under 15 MB however noisy they are


def write_report(result: Result, path: Path) -> None:
    simulated = SimulatedResult(result)
    summary = result.summary | {"simulated": simulated.figures}
    write_page(path, result, summary, simulated.volume(_MOST_SAMPLES), simulated.model.real)
