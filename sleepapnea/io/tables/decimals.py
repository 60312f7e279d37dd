"""Numbers in a table, whichever mark they use for decimals and for thousands."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from sleepapnea.io.tables.columns import is_missing
from sleepapnea.io.tables.table import Table

# A unit that the header need not repeat, or a spreadsheet's mark of text.
_PADDING = re.compile(r"\s?(%|bpm|s|sec)$|^'")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([\s'\u2019]\d{3})+([.,]\d*)?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}


def is_numeric(table: Table, column: int) -> bool:
    """Tell whether a column is meant to hold numbers: most of its first values are."""
    values = (cell for cell in table.columns[column] if not is_missing(cell))
    sample = [_plain(cell) for cell, _ in zip(values, range(1000), strict=False)]
    count = sum(bool(_NUMBER.fullmatch(re.sub("[.,]", "", cell))) for cell in sample)
    return 2 * count >= len(sample)


def numbers(table: Table, column: int) -> np.ndarray:
    """Return a column as floats, with NaN for the usual spellings of a missing value."""
    cells, data = table.columns[column], None
    if (table.decimal or _proof(cells[:1000]) or ("." if table.delimiter == "," else "")) == ".":
        with suppress(ValueError):
            data = np.array(cells, dtype=float)
    data = _parse(table, column) if data is None else data
    return np.where(np.isinf(data), np.nan, data)


def _parse(table: Table, column: int) -> np.ndarray:
    cells = table.columns[column]
    distinct = {cell: _plain(cell) for cell in dict.fromkeys(cells)}
    decimal = table.decimal or _decimal_mark(table, column, distinct)
    thousands = "," if decimal == "." else "."
    values = {}
    for cell, text in distinct.items():
        if thousands in text:
            text = text.replace(thousands, "") if _GROUPED[thousands].fullmatch(text) else "bad"
        if _NUMBER.fullmatch(text := text.replace(decimal, ".")):
            values[cell] = float(text)
        elif is_missing(text):
            values[cell] = np.nan
        else:
            problem = f"is not a number with the decimal mark {decimal!r}. Correct it."
            raise table.error(column, cells.index(cell), problem)
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def _plain(cell: str) -> str:
    text = _PADDING.sub("", unicodedata.normalize("NFKC", cell[:100])).replace("\u2212", "-")
    return re.sub(r"[\s'\u2019]", "", text) if _SPACED.fullmatch(text) else text


def _decimal_mark(table: Table, column: int, distinct: dict[str, str]) -> str:
    """Return the decimal mark that the column proves, or else the table. "1,234" proves none."""
    marked = [cell for cell, text in distinct.items() if "," in text or "." in text]
    if proven := _proof(distinct[cell] for cell in marked):
        return proven
    if not marked:
        return "."
    mark = "," if "," in distinct[marked[0]] else "."
    whole = [text for text in distinct.values() if text.isdigit()]
    if any(len(text) > 3 for text in whole):  # Thousands are not marked here.
        return mark
    others = (_plain(cell) for cells in table.columns for cell in cells[:1000])
    if proven := _proof(others):
        return proven
    if mark == "." and (table.delimiter in (",", " ") or not any(len(t) == 3 for t in whole)):
        return "."
    raise table.error(
        column,
        table.columns[column].index(marked[0]),
        f"is ambiguous: {mark!r} may mark decimals or thousands. Give decimal=',' or decimal='.'.",
    )


def _proof(texts: Iterable[str]) -> str | None:
    for text in texts:
        marks = [mark for mark in text if mark in ".,"]
        if not marks or not _NUMBER.fullmatch(re.sub("[.,]", "", text)):
            continue
        grouped = _GROUPED[marks[0]].fullmatch(text)
        if len(marks) == 1 and not grouped:
            return marks[0]
        if len(marks) > 1 and grouped:
            return "," if marks[0] == "." else "."
    return None
