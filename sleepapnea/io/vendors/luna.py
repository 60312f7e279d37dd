"""Luna's ``.annot`` files of intervals, and ``.eannot`` files of one label for each epoch."""

import re
from dataclasses import replace
from pathlib import Path

from sleepapnea.data.annotations import APNEA_KINDS, STAGE_DURATION
from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.daylight import elapsed_notes
from sleepapnea.io.errors import FormatError
from sleepapnea.io.hypnograms import listed_stages
from sleepapnea.io.packed import suffix_of
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import (
    DAY,
    as_start,
    since,
    time_of_day,
)
from sleepapnea.io.text import numbered_lines
from sleepapnea.io.vendors import Role
from sleepapnea.io.vocabulary import meaning_of

_HEADER = re.compile(r"class\s+(instance\s+(channel\s+)?)?start\s+stop\b", re.IGNORECASE)
_CODES = {"l": "unknown", "u": "unknown", "m": "artefact", "movement": "artefact"}
_CLOCK = re.compile(
    r"(?:(?P<elapsed>0\+)|d(?P<day>\d\d?)[ -]|(?P<date>\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4})[ -])?"
    r"(\d{1,3})[:.]([0-5]\d)[:.]([0-5]\d(?:\.\d+)?)"
)
_EPOCH = re.compile(r"e:(\d{1,7})(?::(\d{1,5}(?:\.\d+)?))?(?::(\d{1,5}(?:\.\d+)?))?")
_SECONDS = re.compile(r"\+?\d{1,9}(\.\d*)?|\.\d+")


def identify(file: Preview) -> Role | None:
    """Know the files by their suffix, or by the six columns of the full header."""
    first = next((line for line in file.lines if not line.startswith("#")), "")
    has_header = re.match(r"class\s+instance\s+(channel\s+)?start\s+stop", first)
    is_named = file.suffix in (".annot", ".eannot") and file.head and file.is_text
    return "annotations" if has_header or is_named else None


def read(path: Path, options: Options) -> Contents:
    """Return the annotations. Seconds count from the recording's start, as Luna counts them."""
    lines = numbered_lines(path, options.encoding)
    declared = [line[1:].split("|")[0].strip() for line in lines.values() if line[0] == "#"]
    lines = {
        n: line
        for n, line in lines.items()
        if not (line[0] == "#" or _HEADER.match(line.replace('"', "")))
    }
    if suffix_of(path) == ".eannot":
        return listed_stages(path, list(lines.values()), options, _CODES)

    notes: list[Note] = []
    runs_on = by_clock = False
    for number, line in lines.items():
        cells = [cell.strip().strip('"') for cell in line.split("\t" if "\t" in line else None)]
        try:
            if cells[0] == "start_hms" and options.start is None:
                clock = "".join(cells[1:2]).replace(".", ":", 2)
                options = replace(options, start=as_start(clock))
            if re.fullmatch(r"start_(hms|date)|duration_(hms|sec)|epoch_sec", cells[0]):
                continue
            note, until_next = _note(cells, options)
        except ValueError as error:
            raise FormatError(f"{path}, line {number}: {error}") from None
        if runs_on:
            notes[-1] = notes[-1]._replace(duration=note.onset - notes[-1].onset)
        notes.append(note)
        runs_on = until_next
        clock_time = _CLOCK.fullmatch(_start_and_stop(cells)[0])
        by_clock |= bool(clock_time and not clock_time["elapsed"])
    if by_clock and options.start:
        notes = elapsed_notes(notes, options.start, options.timezone, path)
    if runs_on and options.duration:
        notes[-1] = notes[-1]._replace(duration=max(0, options.duration - notes[-1].onset))
    # A class that is declared and has no instance was looked for, and not found.
    return Contents(notes=notes, scored=any(meaning_of(name) in APNEA_KINDS for name in declared))


def _note(cells: list[str], options: Options) -> tuple[Note, bool]:
    """Return a row's annotation, and whether it lasts until the next."""
    if len(cells) < 3:
        raise ValueError(f"it has {len(cells)} cells. Luna's rows have 3, 4 or 6, parted by tabs.")
    label, instance = cells[0], cells[1] if len(cells) > 3 else "."
    start, stop = _start_and_stop(cells)
    if meaning_of(label) in (None, "apnea", "unknown") and instance not in (".", label):
        whole = f"{label}:{instance}"  # As in "SleepStage N2" or "apnea central".
        label = whole if meaning_of(whole) else label
    onset, end = _span(start, options)
    if stop.startswith("+") and _SECONDS.fullmatch(stop):
        end = onset + float(stop)
    elif stop not in (".", "...", ""):
        end = _span(stop, options)[1]
    meaning = "unknown" if label == "L" else None  # An epoch with the lights on.
    return Note(onset, round(end - onset, 6), label, meaning), stop == "..."


def _start_and_stop(cells: list[str]) -> list[str]:
    return cells[3:5] if len(cells) > 4 else cells[-2:]


def _span(cell: str, options: Options) -> tuple[float, float]:
    """Return the start and the end of an epoch, or the time of a moment twice."""
    if epoch := _EPOCH.fullmatch(cell):
        length = float(epoch[2] or STAGE_DURATION)
        onset = (int(epoch[1]) - 1) * float(epoch[3] or length)
        return onset, onset + length
    if _SECONDS.fullmatch(cell):
        return float(cell), float(cell)
    if not (clock := _CLOCK.fullmatch(cell)):
        raise ValueError(f"{cell[:60]!r} is none of Luna's ways to write a time. Correct it.")
    seconds = int(clock[4]) * 3600 + int(clock[5]) * 60 + float(clock[6])
    if clock["elapsed"]:
        return seconds, seconds
    if options.start is None:
        raise ValueError(f"{cell!r} is a clock time. Give the recording's start, as start=.")
    if clock["day"]:
        seconds += (int(clock["day"]) - 1) * DAY - time_of_day(options.start)
    elif clock["date"] and (options.duration or 0) > DAY:
        raise ValueError(f"{cell!r} is a date in a recording of several days. Export seconds.")
    else:
        seconds = since(seconds, options.start, options.duration)
    return seconds, seconds
