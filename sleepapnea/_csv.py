"""The one CSV writer. Its files open in Excel, and no text in them is taken for a formula."""

import re
from typing import Any

import pandas as pd

from sleepapnea._files import PathLike, atomic_path
from sleepapnea._params import check_choice

#: The decimal mark that Excel expects with each separator.
DECIMAL_MARKS = {",": ".", ";": ","}

# Excel splits a line at the separator of its own locale, whichever the file was written with, and
# quotes do not stop it. So a cell can begin after any comma or semicolon in a text.
_FORMULA = re.compile(r"""(^|[,;])(?=[ "]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def write_csv(path: PathLike, table: pd.DataFrame, *, separator: str = ",") -> None:
    """Write a table without its index, whole or not at all.

    Numbers are rounded to four decimals. With ``separator=";"`` they have decimal commas. Text
    that a spreadsheet would run gets an apostrophe in front. The file is UTF-8. It has a byte-order
    mark unless it is all ASCII, because Excel would otherwise garble its letters.
    """
    check_choice("separator", separator, DECIMAL_MARKS)
    decimal = DECIMAL_MARKS[separator]
    columns = [_column(values, decimal) for _, values in table.items()]
    cells = pd.DataFrame(dict(enumerate(columns)))
    header = [_cell(name, decimal) for name in table.columns]
    text = cells.to_csv(
        index=False, header=header, sep=separator, decimal=decimal, lineterminator="\n"
    )
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _column(values: pd.Series, decimal: str) -> pd.Series:
    if values.dtype.kind == "f":
        return values.astype(float).round(4)
    return values.astype(object).map(lambda value: _cell(value, decimal))


def _cell(value: Any, decimal: str) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if pd.api.types.is_float(value):
        return str(round(float(value), 4)).replace(".", decimal)
    if pd.api.types.is_number(value):
        return str(value)
    text = "".join(character if character.isprintable() else " " for character in str(value))
    return _FORMULA.sub(r"\1'", text)
