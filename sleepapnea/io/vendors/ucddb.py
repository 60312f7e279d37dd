"""UCDDB's lists of respiratory events and of sleep stages."""

import re
from datetime import datetime
from pathlib import Path

from sleepapnea.data.annotations import STAGE_DURATION
from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.daylight import elapsed_notes
from sleepapnea.io.errors import FormatError
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import DAY, time_of_day
from sleepapnea.io.text import read_lines
from sleepapnea.io.vendors import Role
from sleepapnea.io.vocabulary import meaning_of

# Unlike in any other code, 1 is REM.
_STAGES = {"0": "W", "1": "R", "2": "N1", "3": "N2", "4": "N3", "5": "N3", "6": "artefact"}
# Clock time, type, an optional mark of periodic breathing, and duration.
_EVENT = re.compile(
    r"([01]?\d|2[0-3]):([0-5]\d):([0-5]\d) (APNEA-\w|HYP-\w|PB EVENT|CS EVENT|POSSIBLE)"
    r"(?: PB| CS)? (\d{1,4}) .*[+-] [+-].*",
    re.IGNORECASE,
)


def identify(file: Preview) -> Role | None:
    """Know the events by their header, and the stages by their file's name."""
    has_header = re.search(r"time\W+type\W+pb/cs", file.text.replace("\xc2", ""), re.IGNORECASE)
    return "annotations" if has_header or _is_stage_list(file.path) else None


def read(path: Path, options: Options) -> Contents:
    """Return either list."""
    if _is_stage_list(path):
        return Contents(notes=read_stage_list(path))
    if options.start is None:
        raise FormatError(f"{path} has clock times. Give the recording's start, as start=.")
    notes = read_event_list(path, options.start)
    return Contents(notes=elapsed_notes(notes, options.start, options.timezone, path), scored=True)


def _is_stage_list(path: Path) -> bool:
    return bool(re.fullmatch(r"ucddb\d+_stage\.txt", path.name, re.IGNORECASE))


def read_stage_list(path: Path) -> list[Note]:
    """Return the stages in a ``_stage.txt`` file."""
    lines = [line.strip() for line in read_lines(path)]
    for number, line in enumerate(lines, 1):
        if not re.fullmatch(r"\d?", line):
            raise FormatError(f"{path}, line {number}: {line[:60]!r} is no stage. Copy it again.")
    return [
        Note(i * STAGE_DURATION, STAGE_DURATION, code, _STAGES.get(code, "unknown"))
        for i, code in enumerate(filter(None, lines))
    ]


def read_event_list(path: Path, start: datetime) -> list[Note]:
    """Return the events in a ``_respevt.txt`` file, whose clock times may cross midnight."""
    events: list[Note] = []
    titled = False
    for number, line in enumerate(read_lines(path, "header"), 1):
        line = " ".join(line.split())
        if match := _EVENT.fullmatch(line):
            hours, minutes, seconds, label, duration = match.groups()
            clock = int(hours) * 3600 + int(minutes) * 60 + int(seconds)
            onset = (clock - time_of_day(start)) % DAY
            events.append(Note(onset, float(duration), label, meaning_of(label) or "other"))
        elif line and (titled or events):
            raise FormatError(f"{path}, line {number}: {line[:60]!r} is no event. Copy it again.")
        titled = titled or line.lower().startswith("time type")
    if not (titled or events):
        raise FormatError(f"{path} is not a list of respiratory events. Copy it again.")
    return events
