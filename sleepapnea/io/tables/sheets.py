"""The cells of an Excel workbook, as text."""

import io
import struct
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

from sleepapnea.io.errors import DAMAGED_ARCHIVE, FormatError
from sleepapnea.io.limits import MAX_BYTES, read_whole

_Rows = list[tuple[object, ...]]

_MAX_CELLS = 5_000_000
_DAMAGE = (*DAMAGED_ARCHIVE, AttributeError, AssertionError, struct.error)


def read_sheets(path: Path) -> list[list[list[str]]]:
    """Return the rows of each sheet of an ``.xlsx`` or ``.xls`` file."""
    raw = read_whole(path)
    try:
        sheets = _xlsx_rows(raw) if raw.startswith(b"PK") else _xls_rows(raw)
    except _DAMAGE as error:
        raise FormatError(
            f"Cannot read {path} as an Excel workbook: {error}. Save it again, or as CSV."
        ) from error
    return [[list(map(_text, row)) for row in rows] for rows in sheets] or [[]]


def _xlsx_rows(raw: bytes) -> list[_Rows]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"it unpacks past the limit of {MAX_BYTES // 2**20} MB")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # About styles.
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets: list[_Rows] = []
        cells = 0
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            sheets.append([])
            for row in sheet.iter_rows(values_only=True):
                sheets[-1].append(row)
                if (cells := cells + len(row) + 1) > _MAX_CELLS:
                    raise ValueError(f"it is past the limit of {_MAX_CELLS:,} cells")
    return sheets


def _xls_rows(raw: bytes) -> list[_Rows]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=raw or b" ", logfile=io.StringIO())
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError) as error:
        raise ValueError(str(error)) from error

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        moment = xlrd.xldate_as_datetime(float(cell.value), book.datemode)
        return moment.time() if float(cell.value) < 1 else moment

    return [[tuple(map(value, row)) for row in sheet.get_rows()] for sheet in book.sheets()]


def _text(cell: object) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()
