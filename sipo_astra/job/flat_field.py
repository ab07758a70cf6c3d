"""A white frame's light, as a small table that travels with its job."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, field_validator

from .fields import Settings

FAINTEST = 0.05


class FlatField(Settings):
    """Shares of white, at even steps from edge to edge of the picture. The top row comes first."""

    rows: tuple[str, ...]

    @classmethod
    def of(cls, table: Any) -> "FlatField":
        return cls(rows=tuple(" ".join(f"{value:.3f}" for value in row) for row in table))

    @property
    def table(self) -> list[list[float]]:
        return _numbers(self.rows)

    @field_validator("rows")
    @classmethod
    def _shares(cls, rows: tuple[str, ...]) -> tuple[str, ...]:
        table = _numbers(rows)
        if len({len(row) for row in table}) != 1 or not table[0]:
            raise ValueError("expected rows of one length")
        if not all(FAINTEST <= value <= 1 for row in table for value in row):
            raise ValueError(f"expected shares of white, from {FAINTEST} to 1")
        return rows


def _numbers(rows: tuple[str, ...]) -> list[list[float]]:
    return [[float(word) for word in row.split()] for row in rows]


def _from_picture(value: Any) -> Any:
    if value is None or isinstance(value, dict | FlatField):
        return value
    from ..formats.camera.white_frame import light_table  # its libraries are slow to import

    named = isinstance(value, str | os.PathLike)
    return FlatField.of(light_table(Path(value).expanduser() if named else value))


FlatFieldSetting = Annotated[FlatField | None, BeforeValidator(_from_picture)]
