"""Contec's CMS50 oximeters, also sold as Pulox: the files of SpO2 Assistant and SpO2 Review."""

import re
import struct
from contextlib import suppress
from datetime import datetime, time
from pathlib import Path

import numpy as np

from sleepapnea.io.contents import UNKNOWN_DATE, Contents, Options, decode_label
from sleepapnea.io.errors import FormatError
from sleepapnea.io.limits import check_length, read_whole
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.signals import read_signal_table
from sleepapnea.io.vendors import Role
from sleepapnea.io.vendors._header_row import find_header, read_own_table
from sleepapnea.io.vendors._oximeter import (
    are_readings,
    oximetry,
    reading_names,
    says_oxygen,
    whole_rows,
)

_MARK = bytes.fromhex("58 03 00 00 01 00 00 00")
# Year to second and the number of readings. A file's first two bytes say where this block is.
_BLOCK = struct.Struct("<200x7I")
_DATE_AND_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\.? \d\d?:\d\d:\d\d.{0,6}")


def identify(file: Preview) -> Role | None:
    """Tell a binary file by its name or first bytes, and a table by its columns."""
    return "recording" if _is_binary(file) or find_header(file.lines, _is_header) else None


def read(path: Path, options: Options) -> Contents:
    """Return SpO2 and pulse, which have one reading a second."""
    if not _is_binary(Preview(path)):
        table = read_own_table(path, options, _is_header)
        table.names = ["date", "time", *reading_names(table.names[2:4]), *table.names[4:]]
        return read_signal_table(table, options.sfreq)
    raw = read_whole(path)
    offset = int.from_bytes(raw[:2], "little")
    if path.suffix.lower() == ".spor":
        rows = whole_rows(path, raw[offset:], 2)
        return oximetry(path, _review_start(raw), 1, rows[:, 1], rows[:, 0])
    if offset + _BLOCK.size > len(raw):
        raise FormatError(f"{path} ends within its header. Save it from SpO2 Assistant again.")
    *moment, claimed = _BLOCK.unpack_from(raw, offset)
    body = raw[offset + _BLOCK.size :]
    width = 4 if _has_perfusion(body, claimed) else 2
    rows = whole_rows(path, body, width)
    check_length(path, claimed, len(rows), width, 1)
    return oximetry(path, _start(path, moment), 1, rows[:, -2], rows[:, -1])


def _is_binary(file: Preview) -> bool:
    is_named = file.suffix in (".spo2", ".spor") and b"\0\0\0" in file.head
    is_annotator = is_named and file.path.with_suffix(".hea").exists()
    return (is_named and not is_annotator) or file.head.startswith(_MARK + bytes(8))


def _is_header(names: list[str], below: list[str]) -> bool:
    """Tell date, time, SpO2 and pulse, in any language."""
    if len(names) not in (4, 5) or not _DATE_AND_TIME.fullmatch(" ".join(below[:2])):
        return False
    return says_oxygen(names[2]) and are_readings(names[2:4], below[2:4])


def _has_perfusion(body: bytes, claimed: int) -> bool:
    """Tell whether two bytes of perfusion index precede each reading, as from a CMS50I."""
    if len(body) in (2 * claimed, 4 * claimed):
        return len(body) == 4 * claimed
    # In a file of the wrong length, the index shows by its high byte. No pulse is so low.
    rows = np.frombuffer(body, np.uint8, len(body) // 4 * 4).reshape(-1, 4)
    live = rows[(rows[:, 2] > 50) & (rows[:, 2] <= 100)]
    return bool(len(live) and np.median(live[:, 1]) < 20)


def _start(path: Path, moment: list[int]) -> datetime | None:
    year, month, day, hour, minute, second = moment
    try:
        if year:
            return datetime(year, month, day, hour, minute, second)
        # A CMS50D+ has no calendar.
        return datetime.combine(UNKNOWN_DATE, time(hour, minute, second)) if any(moment) else None
    except (ValueError, OverflowError):
        raise FormatError(
            f"{path} has no valid start where SpO2 Assistant writes it, so its layout is unknown. "
            "Save the night as CSV."
        ) from None


def _review_start(raw: bytes) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(decode_label(raw[8:42:2]), "%m/%d/%y %H:%M:%S")
    return None
