"""What a lab measured of a resin, in the units that the fits take: mJ/cm², mm and seconds."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..arrays import Array
from ..errors import InputError
from ..formats.tables import Table, read_tables

_TIME = r"(\btimes?\b|zeit|dauer|duration|temps|\bsec(ond)?s?\b|[(\[/, ](m?s|min)[)\]]?\s*$|^t$)"
_DEPTH = r"(depth|thick|tiefe|dicke|\bc_?d\b|height)"
_DOSE = rf"^(?!.*{_TIME})(?!.*\bm?w ?/).*(dos[ei]|exposure|energ|fluence|\bm?j\b)"
_RESPONSE = rf"^(?!.*({_TIME}|{_DEPTH})).*(response|conversion|cure|doc\b|umsatz|gel fraction)"
_PLATES = "width", "blur", "intensity|light", "share|brightness", _TIME


@dataclass(frozen=True)
class Responses:
    dose: Array
    response: Array


@dataclass(frozen=True)
class CureDepths:
    dose: Array
    depth: Array


@dataclass(frozen=True)
class Appearances:
    """When each plate of the test print appeared."""

    widths: Array
    blurs: Array  # the lens's, as a sigma
    lights: Array  # in mW/cm², were the plate thick
    seconds: Array


def read_measurements(
    path: Path, decimal: str | None = None, notes: list[str] | None = None
) -> Responses | CureDepths | Appearances:
    """The kind of table is told by its header."""
    notes, tables = [] if notes is None else notes, read_tables(path)
    kinds = (_PLATES, _appearances), ((_DOSE, _RESPONSE), _responses), ((_DOSE, _DEPTH), _depths)
    found = [(table, read) for table in tables for names, read in kinds if table.has(names)]
    table, read = found[0] if found else (tables[0], _responses)
    if len(tables) > 1:
        notes.append(f"{path.name}: has {len(tables)} sheets of numbers, and one was read.")
    return read(table, decimal, notes)


def _responses(table: Table, decimal: str | None, notes: list[str]) -> Responses:
    if not table.has((_DOSE, _RESPONSE)):
        for cell in table.heading.split(" | "):
            if re.search(_TIME, cell):
                raise InputError(
                    f"{table.path}: '{cell:.40}' is a time, and no dose; add a column 'dose', in "
                    "mJ/cm2: the seconds times the intensity in mW/cm2"
                )
            if re.search(_DEPTH, cell):
                raise InputError(f"{table.path}: head the column beside its depths 'dose'")
    dose, response = table.columns((_DOSE, _RESPONSE), "'dose' and 'response'", decimal, notes)
    return Responses(dose.in_unit("mJ/cm**2"), response.shares)


def _depths(table: Table, decimal: str | None, notes: list[str]) -> CureDepths:
    dose, depth = table.columns((_DOSE, _DEPTH), "'dose' and 'depth'", decimal, notes)
    return CureDepths(dose.in_unit("mJ/cm**2"), depth.in_unit("mm", assumed=False))


def _appearances(table: Table, decimal: str | None, notes: list[str]) -> Appearances:
    width, blur, light, share, time = table.columns(_PLATES, "as calibrate does", decimal, notes)
    lights = light.in_unit("mW/cm**2") * share.shares
    return Appearances(width.in_unit("mm"), blur.in_unit("mm"), lights, time.in_unit("s"))
