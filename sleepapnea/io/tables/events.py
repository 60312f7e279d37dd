"""Tables of events and of stages."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from sleepapnea.data.annotations import EVENT_KINDS, STAGE_DURATION, STAGES
from sleepapnea.io.contents import UNKNOWN_DATE, Contents, Note, Options
from sleepapnea.io.daylight import elapsed_lengths, elapsed_onsets, on_date_of, start_on_clock
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.hypnograms import stage_meanings
from sleepapnea.io.tables.clock import (
    DAY,
    Times,
    read_durations,
    read_times,
    since,
    time_of_day,
)
from sleepapnea.io.tables.epochs import epoch_numbers, name_columns, read_epochs
from sleepapnea.io.tables.table import Table
from sleepapnea.io.vocabulary import duration_in, is_qualifier, meaning_of


def holds_annotations(table: Table) -> bool:
    """Tell a table of events or stages from one of signals."""
    name_columns(table)
    if table.find("stage") and (table.find("epoch") or not table.find("signal")):
        return True
    if table.find("label") and table.find("time", "onset") and not table.find("signal"):
        words = [word for column in table.find("label") for word in set(table.columns[column])]
        if any(map(duration_in, words)):
            return True
    return bool(table.find("label") and table.find("duration", "end"))


def read_event_table(table: Table, options: Options) -> Contents:
    """Return a table's annotations. Clock times need the start of the recording."""
    names = options.names
    name_columns(table, lone="stage")
    onset, stage, label = table.only("onset", "time"), table.only("stage"), _label_column(table)
    if label is None and stage is None:
        raise _lacks(table, "event or stage")
    if stage is None and label is not None and _holds_stage_codes(table, label, onset is None):
        stage, label = label, None
    if onset is None:
        if table.find("duration") or (stage is None and not table.find("epoch")):
            raise _lacks(table, "onset")
        epoch = options.epoch_duration or STAGE_DURATION
        contents = read_epochs(table, epoch_numbers(table) * epoch, stage, label, names, epoch)
        return replace(contents, assumed_epoch=epoch)

    onsets, lengths = _spans(table, onset, options)
    epoch = options.epoch_duration or STAGE_DURATION
    is_regular = len(onsets) > 1 and np.allclose(np.diff(onsets), epoch)
    if stage is not None and is_regular and set(lengths) <= {0, epoch}:
        return read_epochs(table, onsets, stage, label, names, epoch)
    words = table.columns[stage or 0] if label is None else _whole_labels(table, label)
    if "normal" in map(str.lower, words) and len(set(lengths)) == 1 and lengths[0]:
        return read_epochs(table, onsets, stage, label, names, lengths[0])
    meanings = stage_meanings(table.path, words, names) if label is None else _kinds(table, label)
    if label is not None and stage is not None and not all(words):
        # A row without an event gives its stage.
        stages = stage_meanings(table.path, table.columns[stage], names)
        meanings = [m if w else s for w, m, s in zip(words, meanings, stages, strict=True)]
        words = [word or own for word, own in zip(words, table.columns[stage], strict=True)]
    notes = list(map(Note, onsets.tolist(), lengths.tolist(), words, meanings))
    # A hypnogram or a log of notes says nothing about breathing, unless it lists an apnea.
    found = {names.get(n.label.casefold()) or n.meaning or meaning_of(n.label) for n in notes}
    is_list = not found & {*STAGES, None} and found != {"other"}
    return Contents(notes=_without_deleted(table, notes), scored=label is not None and is_list)


def _without_deleted(table: Table, notes: list[Note]) -> list[Note]:
    """Leave out the rows that a scorer deleted, if a column marks them."""
    if (column := table.only("deleted")) is None:
        return notes
    marks = [cell.lower() in ("1", "true", "yes", "y", "x") for cell in table.columns[column]]
    if any(marks):
        warn(f"{table.path}: {sum(marks)} rows are marked {table.names[column]!r}, and left out.")
    return [note for note, is_deleted in zip(notes, marks, strict=True) if not is_deleted]


def _holds_stage_codes(table: Table, label: int, by_epoch: bool) -> bool:
    """Tell a column of stages, under a name such as "label", from one of events."""
    words = set(table.columns[label]) - {""}
    codes = {word for word in words if word.isdigit()}
    all_stages = all(meaning_of(word) in STAGES for word in words - codes)
    return bool(words) and all_stages and (by_epoch or (bool(codes) and _tiles(table)))


def _tiles(table: Table) -> bool:
    """Tell whether all rows last a whole number of 30 s epochs, if they have durations."""
    column = table.only("duration")
    return column is not None and not (read_durations(table, column) % STAGE_DURATION).any()


def _spans(table: Table, column: int, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Return the onsets in a column and their lengths, in seconds that passed."""
    times, start = read_times(table, column), options.start
    if times.midnight:
        start = start_on_clock(times.utc_offset, times.midnight, options, table.path)
    onsets = seconds_from(table, column, start, options.duration)
    local = None  # The start with its date, if the clock is one that may change.
    if start and times.is_local and None in (times.utc_offset, options.utc_offset):
        local = start
        if times.midnight and times.midnight.date() != UNKNOWN_DATE:
            zero = times.midnight + timedelta(seconds=times.seconds[0] - onsets[0])
            local = on_date_of(start, zero)
    lengths = _lengths(table, onsets, replace(options, start=start), local)
    return elapsed_onsets(onsets, local, options.timezone, table.path) if local else onsets, lengths


def _lengths(
    table: Table, onsets: np.ndarray, options: Options, local: datetime | None
) -> np.ndarray:
    if (column := table.only("duration")) is not None:
        lengths = read_durations(table, column)
    elif (column := table.only("end")) is None:
        return np.zeros(len(onsets))
    elif "+" in (signs := [cell[:1] for cell in table.columns[column]]):
        problem = "may be an end or a duration. If all are durations, name the column 'duration'."
        raise table.error(column, signs.index("+"), problem)
    else:
        lengths = seconds_from(table, column, options.start, options.duration, False) - onsets
        if local and read_times(table, column).is_local:
            lengths[lengths < -DAY * 0.9] += DAY  # A column of dates gives only the onset's.
            lengths = elapsed_lengths(onsets, lengths, local)
    if (lengths < 0).any():
        raise table.error(column, int(lengths.argmin()), "ends it before it starts. Mend it.")
    return lengths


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


def _whole_labels(table: Table, label: int) -> list[str]:
    """Return the labels. A bare "Central" is no apnea if another column says "Hypopnea"."""
    words = list(table.columns[label])
    for column in table.find("label"):
        for row, other in enumerate(table.columns[column]):
            if is_qualifier(words[row]) and meaning_of(other) in ("hypopnea", "arousal"):
                words[row] = f"{other} ({words[row]})"
    return words


def _own_kinds(table: Table) -> Sequence[str]:
    """Return the "kind" column of a table that was saved from `Recording.events`."""
    for name, cells in zip(table.names, table.columns, strict=True):
        if name.lower() == "kind" and set(map(str.lower, cells)) <= set(EVENT_KINDS):
            return [cell.lower() for cell in cells]
    return []


def _kinds(table: Table, label: int) -> Sequence[str | None]:
    return _own_kinds(table) or [None] * len(table.columns[label])


def seconds_from(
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
        seconds = times.seconds + (times.midnight - start).total_seconds()
        wraps = np.diff(seconds) < -DAY / 2
        if times.midnight.date() == start.date() and np.ptp(seconds) < DAY and wraps.any():
            seconds[seconds < -DAY / 4] += DAY  # Each row has the date of the evening.
        return seconds
    if duration and duration > DAY:  # Only their order tells the days apart.
        seconds = times.seconds - time_of_day(start)
        seconds += DAY * np.r_[0, np.cumsum(np.diff(seconds) < -DAY / 4)]
        return seconds - seconds[0] // DAY * DAY
    return since(times.seconds, start, duration)
