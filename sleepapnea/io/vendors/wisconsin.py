"""The Wisconsin Sleep Cohort's scoring.

Grass Twin writes one log, ``.allscore.txt``. Grass Gamma writes stages to ``.stg.txt`` and events
to ``.sco.txt``.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sleepapnea.data.annotations import STAGE_DURATION
from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.daylight import elapsed_notes, on_date_of
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.hypnograms import STAGE_CODES
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import DAY, read_times, undated
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.events import read_event_table
from sleepapnea.io.tables.table import Table, read_table, table_of
from sleepapnea.io.text import numbered_lines
from sleepapnea.io.vendors import Role

_CODES = STAGE_CODES | {"6": "artefact", "7": "unknown"}
_LOG_LINE = re.compile(r'"?(\d\d?:\d\d:\d\d(?:\.\d+)?)[" ]*[\t,;]+[" ]*([^\t"]*).*')
_SCAN_RATES = (200, 256, 400, 512)  # Twice the sampling rates.


def identify(file: Preview) -> Role | None:
    """Know the files by their names or their first lines."""
    return "annotations" if _layout(file) else None


def read(path: Path, options: Options) -> Contents:
    """Return any of the three files."""
    layout = _layout(Preview(path))
    if layout == "titled stg":
        table = read_table(path, options.encoding)
        table.names = ["stage" if "user" in name.lower() else name for name in table.names]
    else:
        lines = numbered_lines(path, options.encoding)
        if layout == "allscore":
            return _log(path, lines, options)
        rows = {n: line.split("\t") for n, line in lines.items() if not line.startswith("Epoch")}
        if layout == "sco":
            return _events(path, rows)
        table = _columns(path, rows, {"epoch": 0, "stage": 1})
    # The second column is the scorer's, and the third the software's.
    return read_event_table(table, replace(options, names={**_CODES, **options.names}))


def _layout(file: Preview) -> str | None:
    first = file.lines[0]
    if re.search(r"user.defined.stage", file.text, re.IGNORECASE):
        return "titled stg"
    if re.match(r"Epoch ?#?\tScan", first):
        return "sco"
    logged = [match[2] for match in map(_LOG_LINE.fullmatch, file.lines) if match]
    if "START RECORDING" in logged or (
        _LOG_LINE.fullmatch(first) and any(text.startswith("STAGE - ") for text in logged)
    ):
        return "allscore"
    named = re.search(r"\.(allscore|stg|sco)\.txt$", file.path.name.lower())
    return named[1] if named and re.match(r"\d[\d:.]*\t", first) else None


def _log(path: Path, lines: dict[int, str], options: Options) -> Contents:
    rows = {number: match for number, line in lines.items() if (match := _LOG_LINE.fullmatch(line))}
    stray = [n for n, line in lines.items() if n not in rows and re.search("[A-Za-z]", line)]
    if stray:
        warn(f"{path}, line {stray[0]} has no time, and is left out ({len(stray)} in all).")
    if not rows:
        raise FormatError(f"{path} has no line with a time and an annotation. Copy it again.")
    labels = [match[2].strip() for match in rows.values()]
    table = table_of(path, {"clock time": [match[1] for match in rows.values()]}, list(rows))
    clock = np.unwrap(read_times(table, 0).seconds, period=DAY)
    words = [label.upper() for label in labels]
    if "START RECORDING" not in words and options.start is None:
        raise FormatError(f"{path} has clock times. Give the recording's start, as start=.")
    if "RECORDING RESUMED" in words:
        warn(
            f"{path}: the recording was paused and resumed. Annotations keep their clock times, so "
            "check that the signal file has a gap there, and was not closed up."
        )
    origin = clock[words.index("START RECORDING") if "START RECORDING" in words else 0]
    notes = [Note(round(at - origin, 6), 0.0, text) for at, text in zip(clock, labels, strict=True)]
    start = undated(origin)
    notes = elapsed_notes(notes, on_date_of(start, options.start), options.timezone, path)
    return Contents(notes=notes, start=start)


def _events(path: Path, rows: dict[int, list[str]]) -> Contents:
    """Return events timed in scans. Some rows have them 100 times too large."""
    rows = {number: row for number, row in rows.items() if row != ["0"]}
    table = _columns(path, rows, {"epoch": 0, "scan": 1, "length": 2, "marker": 4})
    epochs, scans, lengths = (numbers(table, column).clip(-1e15, 1e15) for column in range(3))
    middles = (epochs - 0.5) * STAGE_DURATION

    def fit(seconds: np.ndarray) -> np.ndarray:
        return np.abs(seconds - middles) <= 1.5 * STAGE_DURATION

    rate = max(_SCAN_RATES, key=lambda rate: fit(scans / rate).sum())
    onsets = np.where(fit(scans / rate), scans / rate, scans / rate / 100)
    if not (placed := fit(onsets)).all():
        raise table.error(1, int(placed.argmin()), "is not in the row's epoch. Correct it.")
    lengths = np.abs(np.nan_to_num(lengths)) / rate
    lengths[lengths > 600] /= 100
    return Contents(notes=list(map(Note, onsets, lengths, table.columns[3])), scored=True)


def _columns(path: Path, rows: dict[int, list[str]], places: dict[str, int]) -> Table:
    columns = {
        name: ["".join(row[place : place + 1]).strip() for row in rows.values()]
        for name, place in places.items()
    }
    return table_of(path, columns, list(rows))
