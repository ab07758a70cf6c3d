"""Columns of numbers from a CSV file or an Excel workbook, as labs save them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import LARGEST_TABLE_FILE, existing, read_text, reading
from .units import factor, factor_in, is_unit, seems_to_name_one

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?%?")
_WITH_UNIT = re.compile(rf"({_NUMBER.pattern}) ?(?P<unit>[^\W\d_].{{0,23}})")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")  # 1,234: a thousand and more, or about one?
_SUMMARY = re.compile(
    r"(?i)(grand |sub-? ?)?(totals?|sum(me|ma)?|gesamt|mean|mittel(wert)?|moyenne|average|avg"
    r"|median|std\.? ?(dev)?|stdev|sd|min(imum)?|max(imum)?|count)\b"
)
_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A)$")  # a spreadsheet's, which is no comment
_NOTE = re.compile(r"(?i)(notes?|comments?|remarks?|source)\b|\*")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "-", "null", "none"}
_Row = tuple[int, list[str]]  # its line, and its cells
Names = Sequence[str]  # for each column, a pattern that its heading matches in lower case
_MOST_ROWS, _MOST_COLUMNS = 100_000, 200


@dataclass(frozen=True)
class Column:
    path: Path
    values: Array  # a value with a per cent sign is a share
    heading: str  # in lower case, with its unit; empty if it has none
    has_percent_signs: bool
    units: list[str]  # those within its cells

    def in_unit(self, wanted: str, *, assumed: bool = True) -> Array:
        """With `assumed`, a column that names no unit is in the wanted one."""
        usual, written = factor_in(self.heading, wanted), set(self.units) - {""}
        factors = {unit: factor(unit, wanted) for unit in written}
        if usual is None and len(written) == 1:
            (usual,) = factors.values()
        elif usual is None and assumed and not written and not seems_to_name_one(self.heading):
            usual = 1.0
        for unit in dict.fromkeys(self.units):
            if factors.get(unit, usual) is None:
                raise InputError(
                    f"{self.path}: cannot read '{unit or self.heading:.40}' as {wanted} or the "
                    f"like; give its unit in the heading, as in '({wanted})'"
                )
        return self.values * np.array([factors.get(unit, usual) for unit in self.units], float)

    @property
    def shares(self) -> Array:
        """The values, with a heading's per cent taken into them."""
        if unit := next(filter(None, self.units), None):
            raise InputError(f"{self.path}: '{self.heading:.40}' is a share, and not in {unit}")
        in_percent = re.search(r"%|per ?cent|prozent|\bpct\b", self.heading)
        return self.values / 100 if in_percent and not self.has_percent_signs else self.values


@dataclass(frozen=True)
class Table:
    path: Path
    rows: list[_Row]
    delimiter: str  # empty for a workbook, whose numbers are no text
    units: dict[tuple[int, int], str]  # those that stood in cells, by line and column

    @classmethod
    def of(cls, path: Path, rows: list[_Row], delimiter: str) -> "Table":
        """A cell such as "1.92 mm" is a number, if another stands near it in its column."""
        found = {
            (index, column): _WITH_UNIT.fullmatch(cell)
            for index, (_, cells) in enumerate(rows)
            for column, cell in enumerate(cells)
            if _NUMBER.match(cell)
        }
        known, units = cache(is_unit), {}
        for (index, column), match in found.items():
            line, cells = rows[index]
            in_a_run = any((index + step, column) in found for step in (-2, -1, 1, 2))
            if match and in_a_run and not _NUMBER.fullmatch(match[0]) and known(match["unit"]):
                cells[column], units[line, column] = match[1], match["unit"]
        return cls(path, rows, delimiter, units)

    @property
    def _first(self) -> int:
        first = next(index for index, row in enumerate(self.rows) if _is_data(row))
        while first and _is_gap(self.rows[first - 1]):
            first -= 1
        return first

    @property
    def heading(self) -> str:
        """The two rows above the numbers, in lower case."""
        above = self.rows[max(0, self._first - 2) : self._first]
        return " | ".join(cell for row in above for cell in row[1]).lower()

    def has(self, names: Names) -> bool:
        return self._header(names) is not None

    def columns(
        self, names: Names, words: str, decimal: str | None, notes: list[str]
    ) -> list[Column]:
        """Those that the header names, or the only ones with numbers. `words` names them all."""
        path, rows, header = self.path, self.rows, self._header(names)
        start, cells = header or (self._first, [])
        columns = _named(cells, names) or self._unnamed(len(names), words)
        most_cells = len(cells) if self.delimiter == "," else 0
        data = _data_rows(path, rows[start:], columns, most_cells, names)
        mark = (decimal or _decimal_mark(path, data, self.delimiter)) if self.delimiter else "."
        numbers = [
            [_number(path, line, cell, mark) for cell in row_cells] for line, row_cells in data
        ]
        values = np.reshape(numbers, (-1, len(names)))
        if len(values) > 3 and np.allclose(values[-1], values[:-1].sum(axis=0), rtol=0.01):
            values = values[:-1]  # a total without a label
        lines = [line for line, _ in data[: len(values)]]
        numbered = {row[0] for row in rows[start:] if _is_data(row) or _is_gap(row)}
        # Between the header and the first whole row, a number is a reading with a bad neighbour.
        for line, above in reversed(rows[:start] if header else []):
            if _named(above, names):
                break
            if any(_NUMBER.fullmatch(cell) for k, cell in enumerate(above) if k in columns):
                numbered.add(line)
        if left_out := sorted(numbered - set(lines)):
            notes.append(
                f"{path.name}: {len(left_out)} of its rows were left out, as totals, notes or for "
                f"a cell with no number: line {', '.join(map(str, left_out[:8]))}."
            )
        cells = cells or self._headings(self._first - 1)[1]
        return [
            Column(
                path,
                column_values,
                cells[column].lower() if column < len(cells) else "",
                any("%" in row[1][index] for row in data),
                [self.units.get((line, column), "") for line in lines],
            )
            for index, (column, column_values) in enumerate(zip(columns, values.T, strict=True))
        ]

    def _header(self, names: Names) -> tuple[int, list[str]] | None:
        """The row after it, and its cells."""
        for index in reversed(range(self._first)):
            if _named(self.rows[index][1], names) and _named(self._headings(index)[1], names):
                return self._headings(index)
        return None

    def _headings(self, index: int) -> tuple[int, list[str]]:
        """A row's cells, each with what the rows between it and the numbers hold under it."""
        rows = [row[1] for row in self.rows[index : self._first]] if index >= 0 else []
        rows = [[_ERROR.sub("", cell) for cell in cells] for cells in rows]
        width = max(map(len, rows), default=0)
        return self._first, [" ".join(r[k] for r in rows if k < len(r)) for k in range(width)]

    def _unnamed(self, count: int, words: str) -> list[int]:
        cells = next(filter(_is_data, self.rows))[1]
        numeric = [index for index, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]
        if len(numeric) != count:
            raise InputError(
                f"{self.path}: has {len(numeric)} columns of numbers; head {count} of them {words}"
            )
        return numeric


def read_tables(path: Path) -> list[Table]:
    """Those with rows of numbers: a workbook's sheets, or a text file's one."""
    with reading(path, "a table"), existing(path).open("rb") as file:
        head = file.read(4)
    if head == b"\xd0\xcf\x11\xe0" or path.suffix.lower() in (".ods", ".numbers", ".xlsb"):
        raise InputError(f"{path}: this kind of workbook is not read; save it as .xlsx or as CSV")
    if head == b"PK\x03\x04":
        tables = [Table.of(path, rows, "") for rows in _sheets(path)]
    else:
        text = read_text(path, "a CSV file", LARGEST_TABLE_FILE)
        with reading(path, "a CSV file"):
            splits = [Table.of(path, _split(text, mark), mark) for mark in "\t;|, "]
        tables = [max(splits, key=lambda table: sum(map(_is_data, table.rows)))]
    if not (tables := [table for table in tables if any(map(_is_data, table.rows))]):
        raise InputError(f"{path}: found no rows with two numbers")
    return tables


def _sheets(path: Path) -> list[list[_Row]]:
    import openpyxl  # slow to import

    def text(cell: openpyxl.cell.Cell) -> str:
        if isinstance(cell.value, int | float) and "%" in (cell.number_format or "").split('"')[0]:
            return f"{100 * cell.value:.12g}%"
        return "" if cell.value is None else _tidy(str(cell.value))

    with reading(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(existing(path)) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_TABLE_FILE:
                raise InputError(f"{path}: too large to be a table of measurements")
        book = openpyxl.load_workbook(io.BytesIO(existing(path).read_bytes()), True, data_only=True)
        sheets = []
        for sheet in (
            worksheet for worksheet in book.worksheets if worksheet.sheet_state == "visible"
        ):
            sheet.reset_dimensions()  # some writers state them wrongly
            cells = zip(range(1, _MOST_ROWS), sheet.iter_rows(), strict=False)
            rows = [(line, list(map(text, row[:_MOST_COLUMNS]))) for line, row in cells]
            sheets.append([row for row in rows if any(row[1])])
    return sheets


def _named(cells: list[str], names: Names) -> list[int]:
    """A column for each name, or none at all. The last name chooses first."""
    taken: list[int] = []
    for name in reversed(names):
        matching = (
            i for i, cell in enumerate(cells) if re.search(name, cell.lower()) and i not in taken
        )
        if (column := next(matching, None)) is None:
            return []
        taken.insert(0, column)
    return taken


def _data_rows(
    path: Path, rows: list[_Row], columns: list[int], most_cells: int, names: Names
) -> list[_Row]:
    """Each as the cells of these columns. Totals and notes end the data, until a header comes
    again.
    """
    data: list[tuple[int, list[str]]] = []
    ended = False
    for index, (line, cells) in enumerate(rows):
        chosen = [cells[column] if column < len(cells) else "" for column in columns]
        numbers = [bool(_NUMBER.fullmatch(cell)) for cell in chosen]
        if _named(cells, names) and not _is_data((line, cells)):
            ended = False
        elif any(map(_SUMMARY.match, cells)) or (data and _NOTE.match(cells[0])):
            ended |= bool(data) and not _goes_on(rows[index + 1 :], data[-1][0], rows)
        elif ended or not any(numbers) or any(cell.lower() in _MISSING for cell in chosen):
            continue  # a gap or a footnote
        elif (
            not all(numbers)
            and re.search(r"[^\W\d]{3}", "".join(chosen))
            and not any(map(_is_data, rows[index + 1 :]))
        ):
            continue  # a note with a number in it
        elif most_cells and any(cells[most_cells:]):
            raise InputError(
                f"{path}, line {line}: has more cells than the header; "
                "with decimal commas, save it with semicolons"
            )
        else:
            data.append((line, chosen))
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
    rows = [row for row in rows if any(row[1])]
    return [row for row in rows if not row[1][0].startswith("#") or _ERROR.match(row[1][0])]


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip().strip("\u200b\ufeff")
    squeezed = re.sub(r"[\s'\u2019]", "", cell)  # spaces and apostrophes group thousands
    return squeezed if _NUMBER.fullmatch(squeezed) and "\t" not in cell else cell


def _is_data(row: _Row) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row[1]) >= 2


def _is_gap(row: _Row) -> bool:
    """One number, with nothing beside it."""
    cells = [cell for cell in row[1] if cell.lower() not in _MISSING]
    return len(cells) == 1 and bool(_NUMBER.fullmatch(cells[0]))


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
