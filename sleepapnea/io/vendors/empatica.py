"""The Empatica E4 wristband. A session is a folder, with a CSV file for each sensor.

A file's first line is its start in UTC, and its second is the rate. ``IBI.csv`` has no rate.
"""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.errors import FormatError
from sleepapnea.io.limits import check_extent
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.signals import warn_of_blank_lines
from sleepapnea.io.tables.table import Table, table_from_lines
from sleepapnea.io.text import read_lines
from sleepapnea.io.vendors import Role
from sleepapnea.io.vendors._header_row import find_header, require_header
from sleepapnea.io.vendors._sessions import join_sessions

#: The rate and the unit of each sensor.
_SENSORS = {
    "BVP": (64, ""),
    "HR": (1, "bpm"),
    "EDA": (4, "uS"),
    "TEMP": (4, "degC"),
    "ACC": (32, "g/64"),
}
_RATE = re.compile(
    r"(1|4|32|64)([.,]0*)?|([14]([.,]0*)?e\+0+|(3[.,]2|6[.,]4)0*e\+0*1)", re.IGNORECASE
)
# A start as NumPy or a spreadsheet rewrites it. With fewer digits, its seconds are lost.
_EXPONENT = re.compile(r"1[.,](\d+)e\+0*9", re.IGNORECASE)


def identify(file: Preview) -> Role | None:
    """Tell a file by its first two lines, and a session by the files in it."""
    if file.is_folder:
        return "recording" if len(_session_files(file.path)) > 1 else None
    if not (header := find_header(file.lines[:8], _is_header)):
        return None
    return "recording" if _is_beats(header.names) or _sensor(file.path) == "BVP" else "other"


def read(path: Path, options: Options) -> Contents:
    """Return one file's signal or beats, or all of a session's."""
    if path.is_file():
        return _read_file(path, options)
    # A wristband that found no clean beat leaves IBI.csv without rows.
    files = [file for file in _session_files(path) if _has_rows(file)]
    parts = [_read_file(file, options) for file in files]
    if not any(part.start for part in parts):
        raise FormatError(f"{path} holds no samples. Download the session again.")
    start = min(part.start for part in parts if part.start)
    onsets = [((part.start or start) - start).total_seconds() for part in parts]
    duration = max(onset + (part.duration or 0) for onset, part in zip(onsets, parts, strict=True))
    session = Contents(start=start, utc_offset=0, duration=duration)
    for onset, part in zip(onsets, parts, strict=True):
        if part.beats is not None:
            session.beats = part.beats + onset
        for name, signal in part.signals.items():
            check_extent(path, duration * signal.sfreq, duration)
            session.signals[name] = join_sessions([(onset, signal)], duration)
    return session


def _session_files(folder: Path) -> list[Path]:
    """Return a session's files, if the folder holds no other recording."""
    tables = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    own = [path for path in tables if path.stem.upper() in (*_SENSORS, "IBI") and path.is_file()]
    is_alone = not any(path.is_dir() or path.suffix.lower() in (".edf", ".hea") for path in tables)
    return [path for path in own if identify(Preview(path))] if is_alone else []


def _has_rows(path: Path) -> bool:
    return len(Preview(path).lines) > (1 if path.stem.upper() == "IBI" else 2)


def _start(cell: str) -> datetime | None:
    with suppress(ValueError):
        exponent = _EXPONENT.fullmatch(cell)
        if re.fullmatch(r"1\d{9}([.,]\d*)?", cell) or (exponent and len(exponent[1]) > 7):
            return datetime(1970, 1, 1) + timedelta(seconds=float(cell.replace(",", ".")))
        if re.fullmatch(r"20\d\d-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?", cell):  # As in some data sets.
            return datetime.fromisoformat(cell)
    return None


def _is_beats(names: list[str]) -> bool:
    return [name.upper() for name in names[1:]] == ["IBI"]


def _is_header(names: list[str], below: list[str]) -> bool:
    if _is_beats(names):
        return names[0][:1].isdigit()
    is_even = len(names) == len(below) in (1, 3) and len(set(names)) == len(set(below)) == 1
    return is_even and bool(
        (_start(names[0]) or _EXPONENT.fullmatch(names[0])) and _RATE.fullmatch(below[0])
    )


def _sensor(path: Path) -> str | None:
    return next(
        (word for word in re.findall("[A-Z]+", path.stem.upper()) if word in _SENSORS), None
    )


def _read_file(path: Path, options: Options) -> Contents:
    lines = read_lines(path, "header")
    header = require_header(path, lines, _is_header)
    delimiter = header.delimiter if len(header.names) > 1 else ""
    table = table_from_lines(path, lines, delimiter, header.line, options.decimal)
    contents = Contents(start=_start(header.names[0]), utc_offset=0)
    if len(table.lines) < (1 if _is_beats(header.names) else 2):
        raise FormatError(f"{path} has a header, but no rows. Nothing was recorded in it.")
    if _is_beats(header.names):
        contents.beats = _beats(table)
        contents.duration = float(contents.beats[-1])
    else:
        warn_of_blank_lines(table, [line for line in table.blank_lines if line > table.lines[1]])
        columns = [numbers(table, column) for column in range(len(table.columns))]
        sfreq = columns[0][0]
        by_rate = [name for name, (rate, _) in _SENSORS.items() if rate == sfreq]
        if not by_rate:
            raise table.error(0, 0, "is not a rate of the E4. Download the session again.")
        name = _sensor(path) or (by_rate[0] if len(by_rate) == 1 else options.channel or path.stem)
        unit = _SENSORS.get(name, (0, ""))[1]
        names = [name] if len(columns) == 1 else [f"{name} {axis}" for axis in "xyz"]
        for name, values in zip(names, columns, strict=False):
            contents.signals[name] = Signal(values[1:], sfreq, unit)
        contents.duration = (len(table.lines) - 1) / sfreq
    check_extent(path, 0, contents.duration)
    return contents


def _beats(table: Table) -> np.ndarray:
    """Return beat times. The wristband lists only clean intervals, so most runs are short."""
    table.names = ["time", "IBI"]
    ends, intervals = numbers(table, 0), numbers(table, 1)
    steps = np.diff(ends, prepend=0)
    if (bad := ~((steps > 0) & (intervals > 0))).any():
        problem = "is not a beat after the one above it. Download the session again."
        raise table.error(0, int(bad.argmax()), problem)
    firsts = np.flatnonzero(steps - intervals > 0.1)
    return np.insert(ends, firsts, (ends - intervals)[firsts])
