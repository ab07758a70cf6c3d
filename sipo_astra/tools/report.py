"""Simulate a result's print, and write its report."""

from pathlib import Path

from ..outputs.report.page import write_page
from ..result import Result
from .simulated import SimulatedResult

_MOST_BYTES = 7_000_000  # of samples; the page then stays under 15 MB, however noisy they are


def write_report(result: Result, path: Path) -> None:
    simulated = SimulatedResult(result)
    real = simulated.model.setup.real
    summary = result.summary | {"simulated": simulated.figures}
    write_page(
        path, result, summary, simulated.volume(_MOST_BYTES // (len(real.scenarios) + 2)), real
    )
