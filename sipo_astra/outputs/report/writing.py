"""Write a result's report."""

from pathlib import Path

from ...printing.judging import depends_on_start
from ...store.result import Result
from ..simulated_result import SimulatedResult
from .page import page_fields, write_page


class Report:
    """Making one draws all its pictures."""

    def __init__(self, result: Result) -> None:
        simulated = SimulatedResult(result)
        model, summary = simulated.model, result.summary | {"simulated": simulated.figures}
        given = summary, simulated.view(), model.conditions.printers, depends_on_start(model)
        self._result, self._fields = result, page_fields(result, *given)

    def write(self, path: Path) -> None:
        write_page(path, self._result, self._fields)
