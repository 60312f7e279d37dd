"""Finding a product's header row by the rows below it, since its words vary with the language."""

import csv
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sleepapnea.io.contents import Options
from sleepapnea.io.errors import FormatError
from sleepapnea.io.tables.table import Table, table_from_lines
from sleepapnea.io.text import read_lines

#: Tells a product's header from the cells of a row and of the row below it.
HeaderTest = Callable[[list[str], list[str]], bool]

_MAX_TITLE_LINES = 20


class HeaderRow(NamedTuple):
    """A header, on a line that counts from 1."""

    line: int
    delimiter: str
    names: list[str]


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without the empty ones at its end."""
    try:
        row = next(csv.reader([line[:2000]], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_header(lines: Sequence[str], fits: HeaderTest) -> HeaderRow | None:
    """Return the first row near the top that `fits`, at any usual delimiter."""
    for delimiter in "\t;,":
        rows = enumerate((split_cells(line, delimiter) for line in lines[:_MAX_TITLE_LINES]), 1)
        filled = [(number, row) for number, row in rows if row]
        for (number, row), (_, below) in pairwise([*filled, (0, [])]):
            if fits(row, below):
                return HeaderRow(number, delimiter, row)
    return None


def require_header(path: Path, lines: Sequence[str], fits: HeaderTest) -> HeaderRow:
    """Return the header of a file that a product has identified."""
    if header := find_header(lines, fits):
        return header
    raise FormatError(f"{path} has no header in its first lines. Remove what is above the header.")


def read_own_table(path: Path, options: Options, fits: HeaderTest) -> Table:
    """Return a product's table. Its values are ASCII, so any code page will do."""
    lines = read_lines(path, options.encoding or "header")
    header = require_header(path, lines, fits)
    table = table_from_lines(path, lines, header.delimiter, header.line, options.decimal)
    if not table.lines:
        raise FormatError(f"{path} has a header, but no rows. Nothing was recorded in it.")
    return table
