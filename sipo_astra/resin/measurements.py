"""Dose and response from a CSV file, as spreadsheets save it."""

import csv
import io
import re
import unicodedata
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import read_text, reading

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?%?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")  # 1,234: a thousand and more, or about one?
_NAMES = (r"dos[ei]|exposure|energy|mj", r"response|conversion|cure|doc\b")
_SUMMARY = re.compile(
    r"(?i)(grand |sub-? ?)?(totals?|sum(me|ma)?|gesamt|mean|mittel(wert)?|moyenne|average|avg"
    r"|median|std\.? ?(dev)?|stdev|sd|min(imum)?|max(imum)?|count)\b"
)
_NOTE = re.compile(r"(?i)(notes?|comments?|remarks?|source)\b|\*")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "-", "null", "none"}
_Row = tuple[int, list[str]]  # its line, and its cells


def read_measurements(
    path: Path, decimal: str | None = None, notes: list[str] | None = None
) -> tuple[Array, Array]:
    """The columns that the header names, or the only two with numbers."""
    text = read_text(path, "a CSV file")
    with reading(path, "a CSV file"):
        splits = {mark: _split(text, mark) for mark in ("\t", ";", "|", ",", " ")}
    delimiter = max(splits, key=lambda mark: sum(map(_is_data, splits[mark])))
    rows = splits[delimiter]
    first = next((index for index, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError(f"{path}: found no rows with two numbers, a dose and a response")
    titled = [index for index in range(first) if _named(rows[index][1])]
    header = rows[titled[-1]][1] if titled else []
    columns = _named(header) or _unnamed(path, rows[first][1])
    below = rows[titled[-1] + 1 if titled else first :]
    data = _data_rows(path, below, columns, len(header) if delimiter == "," else 0)
    mark = decimal or _decimal_mark(path, data, delimiter)
    dose, response = (
        np.array([[_number(path, line, c, mark) for c in pair] for line, pair in data])
        .reshape(-1, 2)
        .T
    )
    if len(dose) > 3 and np.allclose(
        [dose[-1], response[-1]], [dose[:-1].sum(), response[:-1].sum()], rtol=0.01
    ):
        dose, response = dose[:-1], response[:-1]  # a total without a label
    if left_out := sum(map(_is_data, below)) - len(dose):
        (notes if notes is not None else []).append(
            f"{path.name}: {left_out} of its rows were left out, as totals, notes or gaps."
        )
    in_percent = (
        header and "%" in header[columns[1]] and not any("%" in pair[1] for _, pair in data)
    )
    return dose, response / 100 if in_percent else response


def _data_rows(path: Path, rows: list[_Row], columns: list[int], most_cells: int) -> list[_Row]:
    """Each as its dose and response. Totals and notes end the data, until a header comes again."""
    data: list[tuple[int, list[str]]] = []
    ended = False
    for index, (line, cells) in enumerate(rows):
        pair = [cells[column] if column < len(cells) else "" for column in columns]
        numbers = [bool(_NUMBER.fullmatch(cell)) for cell in pair]
        if _named(cells) and not _is_data((line, cells)):
            ended = False
        elif any(map(_SUMMARY.match, cells)) or (data and _NOTE.match(cells[0])):
            ended |= bool(data) and not _goes_on(rows[index + 1 :], data[-1][0], rows)
        elif ended or not any(numbers) or any(cell.lower() in _MISSING for cell in pair):
            continue  # a gap or a footnote
        elif (
            not all(numbers)
            and re.search(r"[^\W\d]{3}", "".join(pair))
            and not any(map(_is_data, rows[index + 1 :]))
        ):
            continue  # a note with a number in it
        elif most_cells and any(cells[most_cells:]):
            raise InputError(
                f"{path}, line {line}: has more cells than the header; "
                "with decimal commas, save it with semicolons"
            )
        else:
            data.append((line, pair))
    return data


def _goes_on(later: list[_Row], last_line: int, rows: list[_Row]) -> bool:
    """Whether a subtotal is followed by more rows like the last one of data."""

    def form(row: _Row) -> list[str]:
        return [
            re.sub(r"\S*$", "", cell) if not _NUMBER.fullmatch(cell) else "#" for cell in row[1]
        ]

    last = form(next(row for row in rows if row[0] == last_line))
    return sum(form(row) == last and not any(map(_SUMMARY.match, row[1])) for row in later) > 1


def _split(text: str, delimiter: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [_tidy(cell) for cell in cells]) for cells in reader]
    return [row for row in rows if any(row[1]) and not row[1][0].startswith("#")]


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().strip("\u200b\ufeff")
    squeezed = re.sub(r"[\s'\u2019]", "", cell)  # spaces and apostrophes group thousands
    return squeezed if _NUMBER.fullmatch(squeezed) and "\t" not in cell else cell


def _is_data(row: _Row) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row[1]) >= 2


def _named(cells: list[str]) -> list[int]:
    found = [
        [i for i, cell in enumerate(cells) if re.search(name, cell.lower())] for name in _NAMES
    ]
    response = next(iter(found[1]), None)
    dose = next((i for i in found[0] if i != response), None)
    return [] if dose is None or response is None else [dose, response]


def _unnamed(path: Path, cells: list[str]) -> list[int]:
    numeric = [index for index, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]
    if len(numeric) > 2:
        raise InputError(
            f"{path}: has {len(numeric)} columns of numbers; head two of them 'dose' and 'response'"
        )
    return numeric


def _decimal_mark(path: Path, data: list[_Row], delimiter: str) -> str:
    marked = [(line, cell) for line, pair in data for cell in pair if re.search("[.,]", cell)]
    for _, cell in marked:
        marks = re.findall("[.,]", cell)
        if not _GROUPED.fullmatch(cell):
            return str(
                marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]
            )
    if marked and (delimiter != "," or "," in marked[0][1]):
        raise InputError(
            f"{path}, line {marked[0][0]}: '{marked[0][1]}' can be read two ways; "
            "give --decimal . or --decimal ,"
        )
    return "."


def _number(path: Path, line: int, cell: str, decimal: str) -> float:
    group = re.escape("," if decimal == "." else ".")
    plain = (
        re.sub(rf"(?<=\d){group}(?=\d{{3}}(\D|$))", "", cell)
        if cell.lstrip("+-")[:1] != "0"
        else cell
    )
    if not _NUMBER.fullmatch(plain) or re.search(group, plain) or plain.count(decimal) > 1:
        raise InputError(
            f"{path}, line {line}: "
            f"'{cell:.40}' is not a number with '{decimal}' as its decimal mark"
        )
    return float(plain.rstrip("%").replace(",", ".")) / (100 if plain.endswith("%") else 1)
