"""Polar Sensor Logger, the phone app for Polar's straps. It writes a file for each kind of data."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sleepapnea.io.contents import Contents, Options, unique_names
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import DAY, read_times
from sleepapnea.io.tables.columns import seconds_in, split_unit
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.signals import read_signal_table
from sleepapnea.io.tables.table import Table
from sleepapnea.io.vendors import Role
from sleepapnea.io.vendors._header_row import HeaderRow, find_header, read_own_table, split_cells
from sleepapnea.io.vendors._stream import blocks, header_of, place_samples

_INTERVALS = r"(rr|pp)[- ]?interval.*"
#: A step of the sensor's clock outside these seconds is a restart of that clock.
_SENSOR_STEPS = (-2, DAY / 2)


def identify(file: Preview) -> Role | None:
    """Tell the app's files. A night is its ECG if it has one, and else its beat intervals."""
    if not (header := find_header(file.lines, _is_header)):
        return None
    if _column(header.names, _INTERVALS) is not None:
        ecg = re.sub(r"(?i)(RR|HR)(?=\.\w+$)", "ECG", file.path.name)
        return (
            "other" if ecg != file.path.name and file.path.with_name(ecg).exists() else "recording"
        )
    return "other" if _column(header.names, "ecg.*") is None else "recording"


def read(path: Path, options: Options) -> Contents:
    """Return beats, or signals that are timed by the sensor's own clock."""
    header = header_of(path, _is_header)
    if (intervals := _column(header.names, _INTERVALS)) is not None:
        return _read_beats(read_own_table(path, options, _is_header), intervals)
    if (clock := _column(header.names, "sensor timestamp.*", "timestamp.*")) is not None:
        return _read_samples(path, header, clock)
    table = read_own_table(path, options, _is_header)  # A heart rate, with no sensor's clock.
    table.names[0] = "clock time"
    return read_signal_table(table, options.sfreq)


def _is_header(names: list[str], below: list[str]) -> bool:
    return len(names) > 1 and bool(re.fullmatch(r"(?i)phone (data rx )?timestamp", names[0]))


def _column(names: list[str], *patterns: str) -> int | None:
    """Return the column that fits the first pattern that any fits."""
    fits = (i for p in patterns for i, name in enumerate(names) if re.fullmatch(p, name, re.I))
    return next(fits, None)


def _read_beats(table: Table, intervals: int) -> Contents:
    blocker = _column(table.names, "blocker")
    is_blocked = numbers(table, blocker) == 1 if blocker else np.zeros(len(table.lines), bool)
    # The sensor disowns intervals during movement. One is left to the cleaners, a run is a gap.
    in_run = is_blocked & (np.r_[is_blocked[1:], False] | np.r_[False, is_blocked[:-1]])
    if in_run.all():
        raise FormatError(f"{table.path}: the sensor marked every interval as unreliable.")
    rows = np.flatnonzero(~in_run).tolist()
    columns = [[table.columns[column][row] for row in rows] for column in (0, intervals)]
    table.names, table.columns = ["clock time", "RR (ms)"], list(columns)
    table.lines = [table.lines[row] for row in rows]
    return read_signal_table(table, None)


def _read_samples(path: Path, header: HeaderRow, clock: int) -> Contents:
    wanted = [i for i, name in enumerate(header.names) if not re.search("(?i)stamp|count", name)]
    if not wanted or not (unit := seconds_in(header.names[clock])):
        raise FormatError(f"{path} has no signal. Read the session's ECG, RR or PPI file.")
    times, values, start, restarts = [], [], None, 0
    before: tuple[str, float] | None = None
    for lines, block in blocks(path, header, [clock, *wanted]):
        if before is None:
            before = lines[0], block[0, 0]
            start = _phone_times(path, header, lines[:1])[1]
        steps = np.diff(block[:, 0], prepend=before[1]) * unit
        for row in np.flatnonzero((steps < _SENSOR_STEPS[0]) | (steps > _SENSOR_STEPS[1])):
            if (restarts := restarts + 1) > 1000:
                raise FormatError(f"{path}: its times jump about. Use it as the app wrote it.")
            pair = [lines[row - 1] if row else before[0], lines[row]]
            steps[row] = np.diff(_phone_times(path, header, pair)[0])[0]
            if steps[row] < _SENSOR_STEPS[0]:
                raise FormatError(
                    f"{path}: both of its clocks go back at {lines[row][:30]!r}. If it is several "
                    "sessions, keep each in a file of its own, as the app wrote it."
                )
        before = lines[-1], block[-1, 0]
        times.append(steps)
        values.append(block[:, 1:].astype(np.float32))
    if restarts:
        warn(f"{path}: the sensor's clock restarts. The phone's clock was used to bridge that.")
    names, units = zip(*(_name_and_unit(header.names[i]) for i in wanted), strict=True)
    signals = place_samples(path, np.cumsum(np.concatenate(times)), np.concatenate(values), units)
    named = dict(zip(unique_names(names), signals, strict=True))
    return Contents(named, start=start, duration=signals[0].duration)


def _name_and_unit(header: str) -> tuple[str, str]:
    name, unit = split_unit(header)
    return name, unit or ("uV" if name.lower().startswith("ecg") else "")


def _phone_times(
    path: Path, header: HeaderRow, lines: list[str]
) -> tuple[np.ndarray, datetime | None]:
    """Return the phone's stamps on some lines in seconds, and the first as a date."""
    stamps = [(split_cells(line, header.delimiter) or [""])[0] for line in lines]
    times = read_times(Table(path, ["clock time"], [stamps], [header.line + 1] * len(stamps)), 0)
    seconds = np.unwrap(times.seconds, period=DAY)
    return seconds, times.midnight and times.midnight + timedelta(seconds=seconds[0])
