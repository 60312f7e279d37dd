"""An Apple Watch ECG, from the ``electrocardiograms`` folder of a Health export.

Its header is in the phone's language, so each field is told by its value. The wearer's name and
date of birth are never kept or quoted.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.errors import FormatError
from sleepapnea.io.limits import check_extent
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import read_times
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.grid import from_start
from sleepapnea.io.tables.table import Table, table_of
from sleepapnea.io.text import read_lines
from sleepapnea.io.vendors import Role

_HEADER_LINES = 20
_FIELD = r'^[^\d,;\t\n]+[,;\t] ?"?'
_START = re.compile(
    _FIELD + r"(\d{4}-\d\d-\d\d \d\d?:\d\d:\d\d(?:\s?[AP]M)?) [+-]\d{4}", re.MULTILINE
)
_RATE = re.compile(_FIELD + r'([1-9]\d\d(?:[.,]\d+)?)\s?[^\d\s.,;"]+"?[,;\t]*$', re.MULTILINE)
_SAMPLE = re.compile(r"[-+\u2212]?\d")


def identify(file: Preview) -> Role | None:
    """Tell the export by a start with its time zone and a rate with its unit."""
    header = "\n".join(file.lines[:_HEADER_LINES])
    return "recording" if _START.search(header) and _RATE.search(header) else None


def read(path: Path, options: Options) -> Contents:
    """Return the one lead, which lasts 30 s."""
    lines = [line.strip() for line in read_lines(path, "header")]
    cells = [line.rstrip(",; \t").strip('"\u200e') for line in lines]
    first = next((i for i, cell in enumerate(cells) if _SAMPLE.match(cell)), len(cells))
    header = "\n".join(lines[:first])
    start, rate = _START.search(header), _RATE.search(header)
    rows = [i for i in range(first, len(cells)) if cells[i]]
    if not (start and rate and rows):
        raise FormatError(f"{path} has no samples below its header. Export it again.")

    table = Table(path, ["ECG"], [[cells[i] for i in rows]], [i + 1 for i in rows])
    table.decimal = options.decimal or _decimal_mark(table.columns[0])
    unit = "mV" if re.search(r"[,;\t] ?\"?mV\b", header) else "uV"
    ecg = Signal(numbers(table, 0), float(rate[1].replace(",", ".")), unit)
    check_extent(path, len(ecg), ecg.duration)
    contents = Contents({"ECG": ecg}, duration=ecg.duration)
    with suppress(FormatError):
        contents.start = from_start(read_times(table_of(path, {"": [start[1]]}, [1]), 0), "")[1]
    return contents


def _decimal_mark(cells: Sequence[str]) -> str:
    """Return the mark that most samples end with. Three decimals look like thousands."""
    last_marks = [re.sub("[^.,]", "", cell)[-1:] for cell in cells[:1000]]
    return max(".,", key=last_marks.count)
