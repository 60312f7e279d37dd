"""SOMNOmedics DOMINO's text exports: a file for each signal or analysis, or a folder of them.

A file is lines of ``Key: value``, then rows of ``time; value`` or ``start-end; seconds; name``.
"""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice, repeat, takewhile
from pathlib import Path

import numpy as np

from sleepapnea.data.channels import channel_kind
from sleepapnea.io.assembly import aligned
from sleepapnea.io.contents import UNKNOWN_DATE, Contents, Note, Options, unique_names
from sleepapnea.io.daylight import elapsed_notes, on_date_of
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.hypnograms import stage_meanings
from sleepapnea.io.limits import check_extent
from sleepapnea.io.packed import suffix_of
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import (
    DAY,
    read_times,
    since,
    undated,
)
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.grid import on_grid
from sleepapnea.io.tables.table import Table, table_of
from sleepapnea.io.text import numbered_lines
from sleepapnea.io.vendors import Role
from sleepapnea.io.vocabulary import meaning_of

_KEY = re.compile(r"([A-Za-z][A-Za-z ]{1,30}):\s*(.*?)[;\s]*")
_STAGES = {"a": "artefact", "movement": "artefact", "bewegung": "artefact"}
_SPAN = re.compile(r"(.*\d:\d\d[\d,.]*)\s*-\s*(.*?\d:\d\d.*)")
_MAX_FILES = 200
# A folder with one of these holds more than one export.
_FOREIGN = (".edf", ".bdf", ".rec", ".hea", ".csv", ".tsv")


def identify(file: Preview) -> Role | None:
    """Know a file by its header, and a folder by signal files that all start together."""
    if not file.is_folder:
        role = _role(_header(file.lines))
        # Beside an EDF file, a signal as text is a copy of one channel, and no night of its own.
        is_copy = role == "recording" and any(file.path.parent.glob("*.[eE][dD][fF]"))
        return "other" if is_copy else role
    with suppress(OSError, FormatError):
        entries = list(file.path.iterdir())
        if len(entries) > _MAX_FILES or any(
            e.is_dir() or suffix_of(e) in _FOREIGN for e in entries
        ):
            return None
        headers = [h for h in _headers(file.path).values() if _role(h) == "recording"]
        types, starts = ({h[key] for h in headers} for key in ("signal type", "start time"))
        if len(starts) == 1 and (len(types) > 1 or len(headers) == 1):
            return "recording"
    return None


def read(path: Path, options: Options) -> Contents:
    """Return one file, or a folder's signals with its events and stages."""
    if not path.is_dir():
        return _read_file(path, options)
    roles = {file: _role(header) for file, header in _headers(path).items()}
    parts = [_read_file(file, options) for file, role in roles.items() if role == "recording"]
    signals = [item for part in parts for item in part.signals.items()]
    names = unique_names(name for name, _ in signals)
    night = replace(
        parts[0],
        signals={name: signal for name, (_, signal) in zip(names, signals, strict=True)},
        duration=max(part.duration or 0 for part in parts),
    )
    if len({part.start for part in parts}) > 1:
        raise FormatError(f"The signals in {path} start at different times. Read them one by one.")
    within = replace(options, start=night.start, utc_offset=None, duration=night.duration)
    for file in (file for file, role in roles.items() if role == "annotations"):
        part = aligned(_read_file(file, within), within, str(file))
        night.notes += part.notes
        night.scored = night.scored or part.scored
    return night


def _headers(folder: Path) -> dict[Path, dict[str, str]]:
    files = sorted(
        file for file in folder.iterdir() if suffix_of(file) == ".txt" and file.is_file()
    )
    return {file: _header(Preview(file).lines) for file in files if file.name[0] != "."}


def _header(lines: list[str]) -> dict[str, str]:
    matches = takewhile(bool, map(_KEY.fullmatch, (line[:300] for line in lines[:30])))
    return {match[1].lower(): match[2] for match in matches if match}


def _role(header: dict[str, str]) -> Role | None:
    if not {"start time", "signal type"} <= set(header):
        return None
    if "sample rate" in header:
        return "recording"
    return "annotations" if _is_profile(header) or header["signal type"] == "Impuls" else "other"


def _is_profile(header: dict[str, str]) -> bool:
    listed = map(meaning_of, header.get("events list", "").split(","))
    return header.get("signal id", "").lower().endswith("profil") or "N2" in listed


def _read_file(path: Path, options: Options) -> Contents:
    lines = numbered_lines(path, options.encoding)
    header = _header(list(islice(lines.values(), 30)))
    if _role(header) is None:
        raise FormatError(f"{path} has no DOMINO header. Export it again.")
    places, rows = list(lines)[len(header) :], list(lines.values())[len(header) :]
    cells = [row.split(";", 3) for row in rows]
    if short := [number for number, row in zip(places, cells, strict=True) if len(row) < 2]:
        raise FormatError(f"{path}, line {short[0]} is not a whole row. Export it again.")
    times = [row[0].strip() for row in cells]
    if header["signal type"] == "Impuls":
        labels = [row[min(2, len(row) - 1)].strip() for row in cells]
        return _events(table_of(path, {"": times, "event": labels}, places), header, options)
    table = table_of(path, {"clock time": times, "": [row[1].strip() for row in cells]}, places)
    table.delimiter, table.decimal = ";", options.decimal
    if not rows:
        raise FormatError(f"{path} has no rows of values. Export it again.")
    return _profile(table, header, options) if "rate" in header else _signal(table, header)


def _clock(table: Table, cells: list[str]) -> Table:
    return table_of(table.path, {"clock time": cells}, table.lines)


def _onsets(table: Table, header: dict[str, str]) -> tuple[np.ndarray, datetime]:
    """Return seconds from the header's start, and that start.

    The header's date follows the computer's language, whereas a row's has the day first.
    """
    stamp = read_times(table_of(table.path, {"clock time": [header["start time"]]}, [2]), 0)
    if stamp.midnight is None:
        raise FormatError(f"{table.path}: its Start Time is no time of day. Export it again.")
    start = undated(stamp.seconds[0])
    if not table.lines:
        return np.empty(0), start
    times = read_times(table, 0)
    if times.midnight is None or times.midnight.date() == UNKNOWN_DATE:
        return since(times.seconds, start), start
    origin = times.seconds[0] - since(times.seconds[0], start)
    check_extent(table.path, 0, abs(origin))
    return times.seconds - origin, times.midnight + timedelta(seconds=round(origin, 3))


def _events(table: Table, header: dict[str, str], options: Options) -> Contents:
    """Return events. Their column of seconds is rounded, so the end gives the duration."""
    spans = [_SPAN.fullmatch(cell[:100]) for cell in table.columns[0]]
    if None in spans:
        raise table.error(0, spans.index(None), "is not a start and an end. Export it again.")
    starts, ends = ([span[i] for span in spans if span] for i in (1, 2))
    onsets, start = _onsets(_clock(table, starts), header)
    clocks = [
        read_times(_clock(table, [cell.split()[-1] for cell in cells]), 0).seconds
        for cells in (starts, ends)
    ]
    lengths = ((clocks[1] - clocks[0] + 3600) % DAY - 3600).round(6)
    is_flow = header.get("signal id", "").lower().startswith("flow")
    notes = [
        # The other analyses have hundreds of names of their own, none of them an apnea.
        Note(onset, length, label, None if is_flow or meaning_of(label) else "other")
        for onset, length, label in zip(onsets.round(6), lengths, table.columns[1], strict=True)
    ]
    notes = elapsed_notes(notes, on_date_of(start, options.start), options.timezone, table.path)
    return Contents(notes=notes, scored=is_flow, start=start)


def _profile(table: Table, header: dict[str, str], options: Options) -> Contents:
    """Return a word for each epoch: its stage, or something else such as the body's position."""
    if not (rate := re.fullmatch(r"(\d{1,6})\s*(m?s)", header["rate"])):
        raise FormatError(f"{table.path}: its Rate, {header['rate']!r}, is not like '30 s'.")
    length = int(rate[1]) / (1000 if rate[2] == "ms" else 1)
    (onsets, start), words = _onsets(table, header), table.columns[1]
    meanings = ["other"] * len(words)
    if _is_profile(header):
        meanings = stage_meanings(table.path, words, {**_STAGES, **options.names})
    notes = list(map(Note, onsets, repeat(length), words, meanings))
    notes = elapsed_notes(notes, on_date_of(start, options.start), options.timezone, table.path)
    return Contents(notes=notes, start=start)


def _signal(table: Table, header: dict[str, str]) -> Contents:
    path, count = table.path, len(table.lines)
    own = header["signal type"].removesuffix("_Type") if "sample rate" in header else ""
    # The type says what a channel is. Failing that, the analysis or the file's name may.
    names = [
        re.split(r" +- +|\.txt", path.name)[0],
        own,
        header.get("signal id", "").split("\\")[0],
    ]
    name = next(filter(channel_kind, names[1:] + names[:1]), own or names[0])
    values = numbers(table, 1)
    stated = header.get("sample rate", "").replace(",", ".")
    sfreq = float(stated) if re.fullmatch(r"\d{1,6}(\.\d+)?", stated) else 0
    if header.get("length", str(count)) != str(count):
        warn(f"{path} has {count} samples, but its header says {header['length']!r}. Check it.")
    # If the first and the last row agree with the rate, the million between need no parsing.
    ends = table_of(
        path,
        {"clock time": [table.columns[0][i] for i in (0, -1)]},
        [table.lines[i] for i in (0, -1)],
    )
    onsets, start = _onsets(ends, header)
    if sfreq and abs(onsets[1] - onsets[0] - (count - 1) / sfreq) < 0.5 / sfreq + 0.001:
        contents = on_grid([(name, values)], None, sfreq, str(path))
        contents.start = start + timedelta(seconds=round(onsets[0], 3))
    else:
        contents = on_grid([(name, values)], read_times(table, 0), sfreq or None, str(path))
    for signal in contents.signals.values():
        signal.unit = header.get("unit", "")
    return contents
