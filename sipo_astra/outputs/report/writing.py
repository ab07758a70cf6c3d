"""Write a result's report."""

from pathlib import Path

from ...printing.judging import depends_on_start
from ...store.result import Result
from ..simulated_result import SimulatedResult
from .page import write_page


def write_report(result: Result, path: Path) -> None:
    simulated = SimulatedResult(result)
    model, summary = simulated.model, result.summary | {"simulated": simulated.figures}
    write_page(
        path, result, summary, simulated.view(), model.conditions.printers, depends_on_start(model)
    )
