"""OSCAR's "Details" export: the events that a CPAP flagged, over any number of nights."""

import re
from datetime import timedelta
from pathlib import Path

import numpy as np

from sleepapnea.io.contents import UNKNOWN_DATE, Contents, Note, Options
from sleepapnea.io.daylight import elapsed_onsets
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import DAY, HOUR, read_times
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.vendors import Role
from sleepapnea.io.vendors._cpap import machine_event
from sleepapnea.io.vendors._header_row import find_header, read_own_table

# OSCAR translates its header, but not these codes.
_KINDS = {
    "obstructive": "obstructive_apnea",
    "clearairway": "central_apnea",
    "apnea": "apnea",
    "allapnea": "apnea",
    "hypopnea": "hypopnea",
    "obstructivehypopnea": "hypopnea",
    "centralhypopnea": "hypopnea",
    "rera": "rera",
}
# Rows that sample a signal, and flags whose number need not be a duration.
_SIGNAL = re.compile(r"(pressure|ipap|epap)(set)?|flg", re.IGNORECASE)
_FLAG = re.compile(
    r"vsnore2?|flowlimit|sensawake|nri|exp|leakflag|userflag\d|pressurepulse", re.IGNORECASE
)
_HEADER = ["datetime", "session", "event", "data/duration"]
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d")


def identify(file: Preview) -> Role | None:
    """Tell the export of details, and those that only summarise nights or sessions."""
    if find_header(file.lines, _is_details):
        return "annotations"
    return "other" if find_header(file.lines, _is_summary) else None


def read(path: Path, options: Options) -> Contents:
    """Return the events of the night that ``options.start`` is in."""
    if identify(Preview(path)) == "other":
        raise FormatError(
            f"{path} is OSCAR's summary, which only counts events. Export 'Details' instead, or "
            "read the machine's own card."
        )
    if options.start is None:
        raise FormatError(
            f"{path} has a CPAP's events at clock times, and no signal. Give it as annotations= "
            "of a recording, or give the start of the night, as start=."
        )
    table = read_own_table(path, options, _is_details)
    names = [name.casefold() for name in table.names]
    order = [names.index(name) for name in _HEADER] if set(_HEADER) <= set(names) else range(4)
    table.columns = [table.columns[i] for i in order]
    table.names = ["clock time", "session", "code", "value"]
    times, values, codes = read_times(table, 0), np.nan_to_num(numbers(table, 3)), table.columns[2]
    if times.midnight is None or times.midnight.date() == UNKNOWN_DATE:
        raise table.error(0, 0, "has no clear date. Export the file from OSCAR again.")

    # A night runs from noon to noon, and holds the sessions that begin in it.
    sessions = np.unique(table.columns[1], return_inverse=True)[1]
    firsts = np.full(sessions.max() + 1, np.inf)
    np.minimum.at(firsts, sessions, times.seconds)
    nights = (firsts[sessions] - DAY / 2) // DAY
    if options.start.date() != UNKNOWN_DATE:
        start = (options.start - times.midnight).total_seconds()
        first, last = (np.array([start, start + (options.duration or 0)]) - DAY / 2) // DAY
        rows = np.flatnonzero((nights >= first) & (nights <= last))
    elif np.ptp(nights):
        raise FormatError(f"{path} holds several nights. Give the date in start=.")
    else:
        rows = np.arange(len(nights))
    if not len(rows):
        raise FormatError(f"{path} has no session in the night of {options.start}. Check the date.")

    origin, latest = times.seconds[rows].min(), dict[tuple[int, str], float]()
    notes, goes_back = [], False
    for row in rows.tolist():
        code, stamp = codes[row], times.seconds[row] - origin
        goes_back |= 60 < latest.get((sessions[row], code), 0) - stamp <= HOUR
        latest[sessions[row], code] = stamp
        if kind := options.names.get(code.casefold()) or _KINDS.get(code.casefold()):
            notes.append(Note(stamp, values[row], code, kind))
        elif not _SIGNAL.fullmatch(code):
            notes.append(Note(stamp, 0.0, code, "other" if _FLAG.fullmatch(code) else None))
    begin = times.midnight + timedelta(seconds=origin)
    stamps = np.array([note.onset for note in notes])
    if options.timezone or not goes_back:
        stamps = elapsed_onsets(stamps, begin, options.timezone, path)
    else:
        warn(
            f"{path}: time goes back within a session, as when daylight saving time ends. Later "
            "events may be an hour early. Give timezone=, or read the machine's own card."
        )
    if (options.duration or 0) - (logged := np.ptp(times.seconds[rows])) > 2 * HOUR:
        warn(
            f"{path} spans only {logged / HOUR:.1f} h of the recording. Time when the machine was "
            "off counts as free of events. Crop the recording, or give the night's folder on the "
            "card as annotations=."
        )
    notes = [machine_event(stamp, *note[1:]) for stamp, note in zip(stamps, notes, strict=True)]
    return Contents(notes=notes, scored=True, start=begin)


def _is_details(names: list[str], below: list[str]) -> bool:
    if set(_HEADER) <= {name.casefold() for name in names}:
        return True
    pattern = rf"{_ISO_TIME.pattern},\d{{9,10}},(\w+),-?[\d.,]+"
    match = re.fullmatch(pattern, ",".join(below)) if len(names) == 4 else None
    return bool(match and (match[1].casefold() in _KINDS or _SIGNAL.fullmatch(match[1])))


def _is_summary(names: list[str], below: list[str]) -> bool:
    if len(names) < 12 or len(below) < 6:
        return False
    is_timed = all(map(_ISO_TIME.fullmatch, below[2:4]))
    return is_timed and bool(re.fullmatch(r"\d+:\d\d:\d\d", below[4]))
