"""ECGLogger, a phone app for the Polar H10. It splits a night into a file for each hour."""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import MAX_DURATION
from sleepapnea.io.packed import open_bytes, size_of
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import DAY
from sleepapnea.io.vendors import Role
from sleepapnea.io.vendors._header_row import find_header
from sleepapnea.io.vendors._stream import blocks, header_of, place_samples

#: Files with at most this many seconds between them are one night.
_LONGEST_BREAK = 60
_TIME = re.compile(r"\d{18,19}")


def identify(file: Preview) -> Role | None:
    """Tell a file by its header, and a folder by files that follow each other without a break."""
    found = _parts(file.path) if file.is_folder else find_header(file.lines, _is_header)
    return "recording" if found else None


def read(path: Path, options: Options) -> Contents:
    """Return the ECG. The few rows that also have a heart rate or an interval add nothing to it."""
    times, values = [], []
    for part in _parts(path) if path.is_dir() else [path]:
        for _, block in blocks(part, header_of(part, _is_header), [0, 1]):
            times.append(block[:, 0] / 1e9)
            values.append(block[:, 1:].astype(np.float32))
    seconds, ecg = np.concatenate(times), np.concatenate(values)
    is_whole = np.abs(seconds - np.percentile(seconds, 50, method="higher")) <= MAX_DURATION
    if not is_whole.all():
        warn(f"{path}: {(~is_whole).sum()} rows have only part of a time, and are left out.")
        seconds, ecg = seconds[is_whole], ecg[is_whole]
    if len(seconds) < 2 or not 0 < seconds[0] < 5e9:
        raise FormatError(f"{path}: its times are not nanoseconds. Use it as the app wrote it.")
    # Nanoseconds count from 1970 or, on the sensor's own clock, from 2000.
    year, offset = (1970, 0) if seconds[0] > 1.2e9 else (2000, None)
    start = datetime(year, 1, 1) + timedelta(seconds=seconds[0])
    steps = np.diff(seconds, prepend=seconds[0])
    if (jumps := (steps < -10) | (steps > DAY / 2)).any():
        if jumps.sum() > len(steps) / 100:
            raise FormatError(f"{path}: its times jump about. Use it as the app wrote it.")
        warn(f"{path}: its clock jumps. The rows were read as following each other at that point.")
        steps[jumps] = np.median(steps)
    sample = np.abs(ecg[:: len(ecg) // 10_000 + 1])
    unit = "uV" if np.mean(sample > 20) > 0.1 else "mV"  # The header does not say.
    [signal] = place_samples(path, np.cumsum(steps), ecg, [unit])
    return Contents({"ecg": signal}, start=start, utc_offset=offset, duration=signal.duration)


def _is_header(names: list[str], below: list[str]) -> bool:
    is_named = [name.lower() for name in names[:4]] == ["time", "ecg", "hr", "rr"]
    return is_named and (len(below) < 2 or bool(_TIME.fullmatch(below[0])))


def _parts(folder: Path) -> list[Path]:
    """Return the files of a folder in order, if they are the parts of one recording."""
    spans = {}
    for path in folder.iterdir():
        if not path.name.startswith(".") and (not path.is_file() or path.stat().st_size):
            if not (span := _span(path)):
                return []
            spans[path] = span
    parts = sorted(spans, key=spans.__getitem__)
    breaks = [spans[later][0] - spans[earlier][1] for earlier, later in pairwise(parts)]
    return parts if breaks and all(-1 < gap <= _LONGEST_BREAK for gap in breaks) else []


def _span(path: Path) -> tuple[float, float] | None:
    """Return the first and last time of one of the app's files, in seconds."""
    file = Preview(path)
    with suppress(OSError, ValueError, IndexError):
        if find_header(file.lines, _is_header):
            with open_bytes(path) as raw:
                raw.seek(max(0, size_of(path) - 1000))
                tail = raw.read().decode("latin-1")
            first, last = _TIME.findall(file.text)[0], max(_TIME.findall(tail), key=int)
            return int(first) / 1e9, int(last) / 1e9
    return None
