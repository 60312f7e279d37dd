"""Wellue and Viatom oximeters, such as the O2Ring: their apps' CSV and their own binary files."""

import re
import struct
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from sleepapnea.io.contents import UNKNOWN_DATE, Contents, Options
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import check_length, read_whole
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import read_times
from sleepapnea.io.tables.signals import read_signal_table
from sleepapnea.io.tables.table import Table
from sleepapnea.io.vendors import Role
from sleepapnea.io.vendors._header_row import find_header, read_own_table
from sleepapnea.io.vendors._oximeter import (
    are_readings,
    kind_of,
    name_readings,
    oximetry,
    reading_names,
    says_oxygen,
    start_in_name,
    whole_rows,
)

# Version, mode, year to second, file size and seconds, in a header of 40 bytes.
_HEADER = struct.Struct("<BBH5BIH25x")
_ROW_BYTES = {3: 5, 5: 5, 6: 3}  # By version.

_RING_S_HEADER = bytes.fromhex("01 03 00 00 00 00 00 00 04 00")
_RING_S_MARK = bytes.fromhex("48 12 5a da")
# The mark, the start, the number of readings and the seconds between them, in 48 bytes.
_RING_S_TRAILER = struct.Struct("<4x4sIIB31x")

# The apps write the time before the date, which little else does.
_STAMP = re.compile(r"(\d\d?:\d\d:\d\d(?:\s?[AP]M)?)\s+(.*\d{4}.*)", re.IGNORECASE)


def identify(file: Preview) -> Role | None:
    """Tell a binary file by its header, and a table by its columns."""
    is_binary = file.head.startswith(_RING_S_HEADER) or _binary_start(file.head)
    if is_binary and not file.path.with_suffix(".hea").exists():
        return "recording"
    return "recording" if find_header(file.lines, _is_header) else None


def read(path: Path, options: Options) -> Contents:
    """Return SpO2 and pulse and, from a table, its other columns."""
    head = Preview(path).head
    if head.startswith(_RING_S_HEADER):
        return _read_ring_s(path)
    return _read_binary(path) if _binary_start(head) else _read_table(path, options)


def _binary_start(head: bytes) -> datetime | None:
    with suppress(struct.error, ValueError):
        version, mode, *moment, _, _ = _HEADER.unpack_from(head)
        if version in _ROW_BYTES and mode <= 1 and 2000 <= moment[0] < 2100:
            return datetime(*moment)
    return None


def _read_binary(path: Path) -> Contents:
    raw = read_whole(path)
    version, *_, size, seconds = _HEADER.unpack_from(raw)
    width = _ROW_BYTES[version]
    rows, claimed = whole_rows(path, raw[_HEADER.size :], width), (size - _HEADER.size) // width
    if version == 3 and len(rows) != claimed and _is_doubled(rows, claimed):
        rows = rows[::2]  # Some apps write each reading twice, and leave the header as it was.
    # The header gives no rate, and its count of seconds wraps after 18 hours.
    fitting = [
        (count, step)
        for count in (claimed, len(rows))
        for step in (4, 2, 1)
        if count > 0 and (seconds - count * step + step) % 2**16 <= 2 * step + count // 100
    ]
    if not fitting:
        raise FormatError(
            f"{path} says that its {len(rows)} readings took {seconds} s, which fits no rate of "
            "these oximeters. Export the night from the app as CSV."
        )
    count, step = fitting[0]
    check_length(path, count, len(rows), width, step)
    pulse = rows[:, 1] if width == 3 else rows[:, 1] + 256.0 * rows[:, 2]
    return oximetry(path, _binary_start(raw), step, rows[:, 0], pulse)


def _is_doubled(rows: np.ndarray, claimed: int) -> bool:
    pairs = len(rows) // 2 * 2
    is_shown = len(rows) == 2 * claimed or len(np.unique(rows, axis=0)) > 4
    return is_shown and np.array_equal(rows[:pairs:2], rows[1:pairs:2])


def _read_ring_s(path: Path) -> Contents:
    body, start = read_whole(path)[len(_RING_S_HEADER) :], start_in_name(path)
    size = _RING_S_TRAILER.size
    mark, clock, claimed, step = _RING_S_TRAILER.unpack(body[-size:].rjust(size))
    if mark == _RING_S_MARK:
        rows, step = whole_rows(path, body[:-size], 3), step or 1
        check_length(path, claimed, len(rows), 3, step)
        if start is None and clock > 1e9:
            start = datetime(1970, 1, 1) + timedelta(seconds=clock)
    else:
        warn(
            f"{path} lacks its last part, as when it is copied before the ring has closed it. "
            "Reading what is there. Download it from the ring again."
        )
        cut = body.rfind(_RING_S_MARK, -size)
        rows, step = whole_rows(path, body if cut < 0 else body[: max(0, cut - 4)], 3), 1
    return oximetry(path, start, step, rows[:, 0], rows[:, 1])


def _is_header(names: list[str], below: list[str]) -> bool:
    """Tell time, SpO2, pulse, motion and perhaps two alarms, in any language."""
    if not (3 <= len(below) <= len(names) <= 8 and ":" in below[0]):
        return False
    is_marked = _STAMP.fullmatch(below[0]) or (len(names) == 6 and says_oxygen(names[4]))
    is_marked = is_marked or (len(names) == 4 and name_readings(names[1:3]))
    return bool(is_marked) and ":" not in names[0] and are_readings(names[1:3], below[1:3])


def _read_table(path: Path, options: Options) -> Contents:
    table = read_own_table(path, options, _is_header)
    others = table.names[3:]
    if len(others) in (1, 3) and not any(map(kind_of, others)) and others[0] != "Motion":
        others = ["Motion", "O2 Reminder", "PR Reminder"][: len(others)]
    table.names = ["clock time", *reading_names(table.names[1:3]), *others]
    named = _drop_unclear_dates(table)
    contents = read_signal_table(table, options.sfreq)
    if named and contents.start:
        days = round((named - datetime.combine(named, contents.start.time())) / timedelta(days=1))
        contents.start = datetime.combine(named + timedelta(days=days), contents.start.time())
    return contents


def _drop_unclear_dates(table: Table) -> datetime | None:
    """Keep only the times if the dates are foreign or ambiguous, and return the name's date."""
    stamps = [_STAMP.fullmatch(cell) for cell in table.columns[0]]
    named = start_in_name(table.path)
    if not all(stamps):
        return None
    ends = [table.columns[0][0], table.columns[0][-1]]
    try:
        times = read_times(Table(table.path, ["time"], [ends], table.lines[:2]), 0)
        if not (named and times.midnight and times.midnight.date() == UNKNOWN_DATE):
            return None
    except FormatError:
        if not named:
            warn(
                f"{table.path}: the date in {ends[0]!r} cannot be read, so the start has only its "
                "time of day. Give the date, as start=."
            )
    table.columns[0] = [stamp[1] for stamp in stamps if stamp]
    return named
