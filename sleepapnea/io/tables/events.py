"""Tables of events, of stages, or with a row for each epoch, as ISRUC-Sleep's are."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from sleepapnea.data.annotations import EVENT_KINDS, LABEL_KINDS, STAGE_DURATION, STAGES
from sleepapnea.io.contents import UNKNOWN_DATE, Contents, Note, Options
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.tables.clock import DAY, Times, read_durations, read_times, time_of_day
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.signals import warn_of_blank_lines
from sleepapnea.io.tables.table import Table
from sleepapnea.io.vocabulary import meaning_of

_ISRUC = ["Epoch", "Stage", "SpO2", "HR", "Events"]
_CODES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}


def holds_annotations(table: Table) -> bool:
    """Tell a table of events or stages from one of signals."""
    _name_columns(table)
    if table.find("stage") and (table.find("epoch") or not table.find("signal")):
        return True
    return bool(table.find("label") and table.find("duration", "end"))


def read_event_table(table: Table, options: Options) -> Contents:
    """Return a table's annotations. Clock times need the start of the recording."""
    start, duration, names = options.start, options.duration, options.names
    _name_columns(table, lone="stage")
    onset, stage, label = table.only("onset", "time"), table.only("stage"), _label_column(table)
    length, end = table.only("duration"), table.only("end")
    if label is None and stage is None:
        raise _lacks(table, "event or stage")
    if onset is not None:
        onsets = _seconds(table, onset, start, duration)
    elif length is None and (stage is not None or table.find("epoch")):
        onsets = _epoch_onsets(table)
    else:
        raise _lacks(table, "onset")
    lengths = np.zeros(len(onsets))
    if length is not None:
        lengths = read_durations(table, length)
    elif end is not None:
        lengths = _seconds(table, end, start, duration, check=False) - onsets
    if (lengths < 0).any():
        column = length if length is not None else end
        raise table.error(column or 0, int(lengths.argmin()), "ends it before it starts. Mend it.")

    regular = len(onsets) > 1 and (np.diff(onsets) == STAGE_DURATION).all()
    by_epoch = onset is None or (stage is not None and regular and set(lengths) <= {0, 30})
    if by_epoch:
        return _by_epoch(table, onsets, stage, label, names)
    words = table.columns[label if label is not None else stage or 0]
    if "normal" in map(str.lower, words) and len(set(lengths)) == 1 and lengths[0]:
        return _by_epoch(table, onsets, stage, label, names, lengths[0])
    meanings = _stage_meanings(table, words, names) if label is None else _kinds(table, label)
    if label is not None and stage is not None:  # A row without an event gives its stage.
        stages = _stage_meanings(table, table.columns[stage], names)
        meanings = [m if w else s for w, m, s in zip(words, meanings, stages, strict=True)]
        words = [word or own for word, own in zip(words, table.columns[stage], strict=True)]
    notes = list(map(Note, onsets.tolist(), lengths.tolist(), words, meanings))
    has_stages = any((note.meaning or meaning_of(note.label)) in STAGES for note in notes)
    return Contents(notes=notes, scored=label is not None and not has_stages)


def _name_columns(table: Table, lone: str = "") -> None:
    """Supply the header that many ISRUC sheets lack, or that a bare hypnogram does."""
    if len(table.names) == 1:
        table.names = [table.names[0] if table.find("label") else lone or table.names[0]]
    elif table.names[1:2] == ["Stage"] and table.names[4:5] == ["Events"]:
        table.names[0] = "Epoch"
    elif not any(table.names) and table.columns[0][0] == "1":
        words = table.columns[1]
        if 2 * sum(meaning_of(word) in STAGES for word in words) > len(words):
            table.names = (_ISRUC + table.names)[: len(table.names)]


def _lacks(table: Table, what: str) -> FormatError:
    found = f"Its header is {some(table.names)}" if any(table.names) else "It has no header"
    return FormatError(
        f"{table.path} has no {what} column. {found}. Name the columns 'onset', 'duration' and "
        "'event', or 'epoch' and 'stage'."
    )


def _label_column(table: Table) -> int | None:
    """Return the column whose words tell the most kinds apart. Our own "kind" comes last."""

    def merit(column: int) -> tuple[bool, int]:
        known = {meaning_of(word) for word in set(table.columns[column])} - {None}
        return table.names[column].lower() != "kind" or not _own_kinds(table), len(known)

    return max(table.find("label"), key=merit, default=None)


def _own_kinds(table: Table) -> Sequence[str]:
    """Return the "kind" column of a table that was saved from `Recording.events`."""
    for name, cells in zip(table.names, table.columns, strict=True):
        if name.lower() == "kind" and set(map(str.lower, cells)) <= set(EVENT_KINDS):
            return [cell.lower() for cell in cells]
    return []


def _kinds(table: Table, label: int) -> Sequence[str | None]:
    return _own_kinds(table) or [None] * len(table.columns[label])


def _epoch_onsets(table: Table) -> np.ndarray:
    if (column := table.only("epoch")) is None:
        warn_of_blank_lines(table, sorted(table.blank_lines + table.empty_rows))
        return np.arange(len(table.lines)) * STAGE_DURATION
    epochs = numbers(table, column)
    if (bad := ~np.isnan(epochs) & ((epochs < 0) | (epochs % 1 != 0))).any():
        raise table.error(column, int(bad.argmax()), "is not an epoch's number. Correct it.")
    return (epochs - (0 if (epochs == 0).any() else 1)) * STAGE_DURATION


def _by_epoch(
    table: Table,
    onsets: np.ndarray,
    stage: int | None,
    label: int | None,
    names: Mapping[str, str],
    length: float = STAGE_DURATION,
) -> Contents:
    """Return stages and labels. What a row lists happened in its epoch, but it is no event."""
    contents, rows = Contents(), np.flatnonzero(~np.isnan(onsets)).tolist()
    if len(rows) < len(onsets):
        line = table.lines[int(np.isnan(onsets).argmax())]
        warn(f"{table.path}, line {line} has no epoch number. Such rows are left out.")
    if stage is None and label is not None:
        words = [word for word in table.columns[label] if word]
        if words and all(word.isdigit() or meaning_of(word) in STAGES for word in words):
            stage, label = label, None
    if stage is not None:
        words = list(table.columns[stage])
        meanings = _stage_meanings(table, words, names)
        contents.notes = [Note(onsets[i], length, words[i], meanings[i]) for i in rows]
    for i in rows if label is not None else []:
        kinds: dict[str, None] = {}
        for word in _listed(table.columns[label or 0][i]):
            meaning = names.get(word.casefold()) or meaning_of(word)
            if meaning in LABEL_KINDS:
                kinds[meaning] = None
            elif word.lower() != "normal":
                meaning = "other" if meaning in STAGES else meaning
                contents.notes.append(Note(onsets[i], length, word, meaning))
        contents.labels += [(onsets[i], length, kind) for kind in kinds or ["normal"]]
    if contents.labels and (np.diff(np.sort(onsets[rows])) > length * 1.5).any():
        warn(f"{table.path} skips epochs, which stay unscored. If they are normal, list them.")
    return contents


def _listed(cell: str) -> list[str]:
    """Part a cell such as ``"OH, AR"`` or ``"OA OA LM"`` into its events."""
    parts = [part.strip() for part in re.split(r"[,;+|/]", cell) if part.strip(" -")]
    codes = re.compile(r"([A-Z]{2,4}|MChg|Awake|L O\w+)( |$)")
    return [
        word
        for part in parts
        for word in ([m[1] for m in codes.finditer(part)] if not codes.sub("", part) else [part])
    ]


def _stage_meanings(table: Table, words: Sequence[str], names: Mapping[str, str]) -> list[str]:
    """Return the stage of each word. Bare numbers follow several codes, so they need care."""
    plain = {word: re.sub(r"(?<=\d)[.,]0+$", "", word).casefold() for word in dict.fromkeys(words)}
    known = {word: names.get(text) or meaning_of(word) for word, text in plain.items()}
    digits = {plain[word] for word in plain if known[word] is None} & set(_CODES)
    if digits and "R" not in known.values():
        example = "names={0: 'W', 1: 'N1', 2: 'N2', 3: 'N3', 4: 'R'}"
        if "4" in digits and "5" not in digits:
            raise FormatError(
                f"{table.path}: stage 4 is ambiguous, being REM in some codes and deep sleep in "
                f"others. Say what the numbers mean, as in {example}."
            )
        if "4" in digits or "5" not in digits:
            warn(
                f"{table.path}: its stages are numbers, read as 0 wake, 1 to 4 non-REM and 5 REM. "
                f"If they mean something else, say so, as in {example}."
            )
    for word, text in plain.items():
        known[word] = known[word] or _CODES.get(text) or meaning_of(f"stage {word}")
    unknown = [word for word, meaning in known.items() if meaning not in STAGES]
    if unknown and len(unknown) == len(known):
        raise FormatError(f"{table.path} is no hypnogram: {some(unknown)} are not sleep stages.")
    if unknown:
        warn(
            f"{table.path}: the stages {some(unknown)} are not known, and are kept as 'unknown'. "
            "To say what one means, pass names={label: stage}."
        )
    return [str(known[word]) if known[word] in STAGES else "unknown" for word in words]


def _seconds(
    table: Table, column: int, start: datetime | None, duration: float | None, check: bool = True
) -> np.ndarray:
    """Return a column of times as seconds from the start of the recording."""
    times = read_times(table, column)
    if times.midnight is None:
        return times.seconds
    rename = "If they count from the start, name the column 'elapsed time'"
    if start is None:
        raise FormatError(
            f"{table.path} has clock times, such as {table.columns[column][0]!r}, and the start of "
            f"the recording is unknown. Give it, as start=. {rename}."
        )
    seconds = _after(times, start, duration)
    if check and times.may_be_elapsed and duration and times.seconds.max() < duration:
        if not ((seconds > -60) & (seconds < duration)).all():
            raise FormatError(
                f"{table.path}: as clock times, some of its times lie outside the recording, which "
                f"starts at {start:%H:%M:%S}. {rename}; if not, 'clock time'."
            )
        if not np.allclose(seconds, times.seconds):
            warn(
                f"{table.path}: its times were read as clock times. {rename}; if not, 'clock time'."
            )
    return seconds


def _after(times: Times, start: datetime, duration: float | None) -> np.ndarray:
    if times.midnight and UNKNOWN_DATE not in (times.midnight.date(), start.date()):
        return times.seconds + (times.midnight - start).total_seconds()
    seconds = times.seconds - time_of_day(start)
    if duration and duration > DAY:  # Only their order tells the days apart.
        seconds += DAY * np.r_[0, np.cumsum(np.diff(seconds) < -DAY / 4)]
        return seconds - seconds[0] // DAY * DAY
    early = min(3600, DAY - (duration or 0))  # Scoring may begin just before the recording does.
    return (seconds + early) % DAY - early
