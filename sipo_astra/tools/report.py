"""Write a result's report."""

from pathlib import Path

from ..outputs.report.page import write_page
from ..pipeline.judging import depends_on_start
from ..result import Result
from .simulated import SimulatedResult


def write_report(result: Result, path: Path) -> None:
    simulated = SimulatedResult(result)
    model, summary = simulated.model, result.summary | {"simulated": simulated.figures}
    write_page(path, result, summary, simulated.view(), model.setup.real, depends_on_start(model))
