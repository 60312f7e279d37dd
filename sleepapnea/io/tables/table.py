"""Finding the table in a CSV file or a sheet: its delimiter, its header and its cells."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sleepapnea.data.annotations import STAGES
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.packed import suffix_of
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.columns import is_missing, is_unit, role_of, split_unit
from sleepapnea.io.tables.sheets import read_sheets
from sleepapnea.io.text import read_lines
from sleepapnea.io.vocabulary import meaning_of

_DELIMITERS = "\t;|, "
_MAX_TITLE_LINES = 200
_MAX_COLUMNS = 2000
_REMARK = re.compile(r"[^\W\d]+( [^\W\d]+)+\W*")  # Such as "Collection halted".
_VALUE = re.compile(r"[+\-\u2212]?[.,]?\d[\d\s.,:/+\-eETZ]*([AP]M)?")
_TIME_AND_DATE = re.compile(r"\d\d?:\d\d:\d\d.{1,16}\d{4}")  # As in "23:58:00 Mar 17 2021".


@dataclass
class Table:
    """Cells as text, by column. Without a header row, the names are empty."""

    path: Path
    names: list[str]
    columns: list[Sequence[str]]
    #: The line of the file that each row is on.
    lines: Sequence[int]
    #: Lines between the rows that are blank, and those that have only empty cells.
    blank_lines: list[int] = field(default_factory=list)
    empty_rows: list[int] = field(default_factory=list)
    delimiter: str = ""
    decimal: str | None = None
    row_word: str = "line"

    def find(self, *roles: str) -> list[int]:
        """Return the numbers of the columns in these roles, by role."""
        found = [role_of(name) for name in self.names]
        return [i for role in roles for i, own in enumerate(found) if own == role]

    def only(self, *roles: str) -> int | None:
        """Return the column in the first of these roles that the table has."""
        for role in roles:
            if len(found := self.find(role)) > 1:
                raise FormatError(
                    f"{self.path}: any of {some(self.names[i] for i in found)} could be the {role} "
                    "column. Rename or remove all but one."
                )
            if found:
                return found[0]
        return None

    def error(self, column: int, row: int, problem: str) -> FormatError:
        """Return an error that names a cell."""
        name = f", column {self.names[column]!r}" if self.names[column] else ""
        cell = self.columns[column][row][:60]
        return FormatError(
            f"{self.path}, {self.row_word} {self.lines[row]}{name}: {cell!r} {problem}"
        )


def read_table(path: Path, encoding: str | None = None, decimal: str | None = None) -> Table:
    """Return the table in a text file or in a workbook."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}.")
    if suffix_of(path) in (".xlsx", ".xls", ".xlsm") and not Preview(path).is_text:
        sheets = [
            (rows, *_find_header({"": rows[:_MAX_TITLE_LINES]})) for rows in read_sheets(path)
        ]
        rows, known, _, header = max(sheets, key=lambda sheet: (sheet[1], len(sheet[0])))
        if known and sum(sheet[1] == known for sheet in sheets) > 1:
            raise FormatError(f"{path} has several sheets that could be the table. Keep one.")
        table = _gather(path, enumerate(rows, 1), header, None)
    else:
        lines = read_lines(path, encoding)
        head = [_uncommented(line[:100_000]) for line in lines[:_MAX_TITLE_LINES]]
        try:
            split = {mark: [_cells(line, mark) for line in head] for mark in _DELIMITERS}
        except csv.Error as error:
            raise _not_a_table(path, error) from None
        table = table_from_lines(path, lines, *_find_header(split)[1:])
    table.decimal = decimal
    for column in table.find("night"):
        if len(nights := sorted(set(table.columns[column]) - {""})) > 1:
            raise FormatError(
                f"{path} mixes the nights {some(nights)} in its column {table.names[column]!r}. "
                "Split it into a file for each."
            )
    return table


def table_from_lines(
    path: Path, lines: list[str], delimiter: str, header: int | None, decimal: str | None = None
) -> Table:
    """Return the table in lines whose layout is known. `header` is a line's number, from 1."""
    try:
        table = _gather(path, _rows(path, lines, delimiter, header), header, delimiter, len(lines))
    except csv.Error as error:
        raise _not_a_table(path, error) from None
    table.delimiter, table.decimal = delimiter, decimal
    return table


def table_of(path: Path, columns: Mapping[str, Sequence[str]], lines: Sequence[int]) -> Table:
    """Return cells that a product's reader has parted itself, with the line of each row."""
    return Table(path, list(columns), list(columns.values()), lines, delimiter=",")


def _not_a_table(path: Path, error: csv.Error) -> FormatError:
    return FormatError(f"{path} is not a table: {error}. Check its quotes.")


def _cells(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return _trimmed([cell.strip().strip("'") for cell in row])


def _is_value(cell: str) -> bool:
    is_stage = meaning_of(cell) in STAGES or meaning_of(f"stage {cell}") in STAGES
    return (
        bool(_VALUE.fullmatch(cell) or _TIME_AND_DATE.fullmatch(cell))
        or is_missing(cell)
        or is_stage
    )


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and not is_missing(cell)


def _uncommented(line: str) -> str:
    """Return a comment only if it may be a header, as NumPy writes one."""
    if not line.startswith("#") or is_missing(re.split(r"[\s,;|]", line)[0]):
        return line
    return line.lstrip("# ") if any(map(role_of, re.split(r"[\s,;|]+", line)[:50])) else ""


def _trimmed(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def _find_header(split: dict[str, list[list[str]]]) -> tuple[int, str, int | None]:
    """Return the most known columns that a row names, its delimiter, and its line number.

    The delimiter is empty for a single column, whose commas are then decimal marks.
    """
    best = (-1, 0, 0)
    found: tuple[str, int | None] = "", None
    for delimiter, all_rows in split.items():
        rows = [(number, _trimmed(row)) for number, row in enumerate(all_rows, 1) if any(row)]
        seen = set()
        for i, (number, row) in enumerate(rows):
            if tuple(row) in seen or (i and all(map(is_unit, row))):
                continue
            # A number may stand to the right of a header, as a person's does in some sheets.
            if any(map(_VALUE.fullmatch, row)) and not all(map(role_of, [*row, "", ""][:3])):
                continue
            seen.add(tuple(row))
            below = [cells for _, cells in rows[i + 1 : i + 4]]
            if delimiter == " " and not (below and all(len(cells) == len(row) for cells in below)):
                continue
            if delimiter == " " and sum(cell[-1:] in ",;" for cell in row) > 1:
                continue
            if delimiter and len(row) == 1 and any(mark in row[0] for mark in "\t;|,"):
                continue
            known = sum(role_of(cell) is not None for cell in row[:_MAX_COLUMNS])
            leads_values = bool(below) and all(map(_is_value, below[0]))
            if not known and all(map(_is_value, row)):
                continue
            # A row of unknown names is a header only as the first above values.
            score = (known, len(row), number) if known else (0, len(row), -number)
            if (known or leads_values) and score > best:
                best, found = score, (delimiter if len(row) > 1 else "", number)
    if found[1] is None:
        for delimiter in "\t;":
            widths = [len(row) for row in split.get(delimiter, []) if row]
            if widths and min(widths) > 1:
                return 0, delimiter, None
    return max(0, best[0]), *found


def _rows(
    path: Path, lines: list[str], delimiter: str, header: int | None
) -> Iterable[tuple[int, list[str]]]:
    """Yield each row from the header on, with its line number. A blank line is an empty list."""
    skip = (header or 1) - 1
    body = lines[skip:]
    if header:
        body[0] = body[0].lstrip("# ")
    if not delimiter:
        for number, line in enumerate(body, skip + 1):
            cell = line.strip().rstrip(";,").strip()
            if not _is_comment(cell):
                yield number, [cell.strip('"').strip()] if line.strip() else []
        return
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=False)
    previous = 0
    for row in reader:
        if reader.line_num > previous + 1 and delimiter in body[previous + 1].split('"')[0]:
            raise FormatError(f"{path}, line {skip + previous + 1}: a quote is open. Close it.")
        previous = reader.line_num
        if len(row) == 1 and not row[0].strip():
            yield skip + previous, []
        elif not (row and _is_comment(row[0])):
            yield skip + previous, [cell.strip().strip("'") for cell in row]


def _add_units(path: Path, number: int, names: list[str], row: list[str]) -> None:
    units = [cell.strip("()[]-#") for cell in row[: len(names)]]
    if not any(units) and "[]" not in row:
        warn(f"{path}, line {number} was taken for a row of units. If it is a sample, write NaN.")
    for i, unit in enumerate(units):
        if unit and not split_unit(names[i])[1] and split_unit(f"x ({unit})")[1]:
            names[i] += f" ({unit})"


def _has_unnamed_columns(row: list[str], delimiter: str) -> bool:
    """Tell whether a row's surplus cells are columns, rather than the halves of decimal numbers."""
    has_points = any(re.fullmatch(r"-?\d+\.\d+", cell) for cell in row[1:])
    return ":" in row[0] and (delimiter != "," or has_points)


def _gather(
    path: Path,
    rows: Iterable[tuple[int, list[str]]],
    header: int | None,
    delimiter: str | None,
    open_line: int = 0,
) -> Table:
    """Collect rows into columns.

    A sheet has no `delimiter`. `open_line` is the one after the file's last line break.
    """
    names: list[str] = []
    cells: list[str] = []
    table = Table(path, names, [], lines := list[int]())
    width, short, whole, is_timed, unnamed, remarks = 0, 0, True, False, 0, []
    for number, row in rows:
        if header and number <= header:
            names[:] = _trimmed(row)
            width, is_timed = len(names), len(names) > 1 and role_of(names[0]) in ("time", "date")
        elif header and not names:
            raise FormatError(f"{path}, line {header}: the header has an open quote. Close it.")
        elif not any(row):
            (table.empty_rows if row else table.blank_lines).append(number)
        elif header and row[0] == names[0] and _trimmed(row) == names:
            continue  # The header again, as where exports were joined.
        elif header and not lines and ("[]" in row or all(map(is_unit, filter(None, row)))):
            _add_units(path, number, names, row)
        elif is_timed and not any(row[1:]) and _REMARK.fullmatch(row[0]):
            remarks.append(f"line {number}: {row[0][:60]!r}")
        else:
            width = width or max(len(row), 1)
            if len(row) > width and any(row[width:]) and delimiter is not None:
                if is_timed and not lines and _has_unnamed_columns(row, delimiter):
                    unnamed = len(row) - width
                if len(_trimmed(row)) > width + unnamed:
                    raise FormatError(
                        f"{path}, line {number} has {len(_trimmed(row))} cells, but the table has "
                        f"{width} columns. If its commas are decimal marks, export it with "
                        "semicolons or tabs between the cells. Otherwise give each column a name."
                    )
            is_cut = len(row) < width and (
                len(row) == 1 or (number == open_line and whole and bool(lines))
            )
            short, whole = number if is_cut else 0, whole and len(row) >= width
            cells += row if len(row) == width else (row + [""] * width)[:width]
            lines.append(number)
        if width > _MAX_COLUMNS or len(cells) > 100_000_000:
            raise FormatError(
                f"{path} is past the limit of {_MAX_COLUMNS} columns or 100 million cells. Give it "
                "a row for each sample, and keep long signals in EDF."
            )
    if not width:
        raise FormatError(f"{path} is empty. Export it again.")
    if unnamed:
        warn(f"{path}: its last {unnamed} columns have no name in the header, and are left out.")
    if remarks:
        warn(f"{path}, {remarks[0]} is not a whole row, and is left out ({len(remarks)} in all).")
    if short:
        warn(f"{path}, line {short}: {cells[-width][:60]!r} is not a whole row, and is left out.")
        del cells[-width:], lines[-1]
    first, last = (lines[0], lines[-1]) if lines else (0, 0)
    table.blank_lines = [number for number in table.blank_lines if first < number < last]
    table.empty_rows = [number for number in table.empty_rows if (header or 0) < number < last]
    table.names = names or [""] * width
    table.columns = [cells[i::width] for i in range(width)]
    return table
