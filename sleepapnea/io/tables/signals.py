"""Tables from oximeters and wearables: signals, RR intervals or beat times."""

import re
from datetime import timedelta

import numpy as np

from sleepapnea.io.arrivals import beats_from_arrivals
from sleepapnea.io.contents import Contents
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.limits import check_extent
from sleepapnea.io.tables.clock import Times, read_times
from sleepapnea.io.tables.columns import counts_samples, seconds_in, split_unit
from sleepapnea.io.tables.decimals import is_numeric, numbers
from sleepapnea.io.tables.grid import from_start, on_grid
from sleepapnea.io.tables.table import Table

_INTERVAL = (0.25, 3.0)  # Seconds between heartbeats, as a median.
_ANNOTATIONS = re.compile(r"(^|[-_. ])(events|stages|hypnogram|annotations)\.", re.IGNORECASE)
_STAMP = re.compile(r"\d:\d\d:\d\d")
_LATE = 10.0  # Seconds by which the stamp of an interval may step back.


def read_signal_table(table: Table, sfreq: float | None, name: str = "") -> Contents:
    """Return a table's signals or beats. `name` is for a lone column without a header."""
    if not table.lines:
        raise FormatError(f"{table.path} has no rows of values. Export it again.")
    if not any(table.names):
        marks = r"\s" if table.decimal else r"[\s,]"
        if len(table.names) > 1 or re.search(marks, "".join(table.columns[0][:1000])):
            raise FormatError(
                f"{table.path} has no header. Add a row that names its columns or, if it is one "
                "column with decimal commas, give decimal=','."
            )
        table.names = [name if sfreq else _guess_name(table)]
    _join_clock_parts(table)
    clocks = table.find("time", "onset")
    if not clocks and (dates := table.find("date")) and ":" in table.columns[dates[0]][0]:
        clocks = dates
    if not (clocks or sfreq) and len(table.names) > 1 and _STAMP.search(table.columns[0][0]):
        clocks = [0]  # Under a name in any language.
    # Of several, a clock says the most: it gives the start.
    clock = max(clocks, key=lambda i: ":" in table.columns[i][0], default=None)
    spent = [*clocks, *table.find("date", "index", "epoch", "night")]
    lone = len(table.names) == 1
    rest = [i for i, own in enumerate(table.names) if i not in spent and (own or lone)]
    intervals = [i for i in table.find("intervals") if _holds_intervals(table, i)]
    if len(intervals) > 1:
        table.only("intervals")
    if intervals:
        return _from_intervals(table, intervals[0], clock)
    if not table.find("signal") and (table.find("beats") or not rest):
        beats = clock if clock is not None else table.only("beats")
        if beats is not None:
            return _from_beat_times(table, beats, sfreq)

    columns, broken = [], {}
    for i in rest:
        if is_numeric(table, i) or i in table.find("signal"):
            try:
                columns.append((table.names[i], numbers(table, i)))
            except FormatError as error:
                if len(rest) == 1:
                    raise
                broken[split_unit(table.names[i])[0]] = (
                    str(error).removeprefix(f"{table.path}, ").rstrip(".")
                )
    # An event may come with a measurement, but a sample has no onset and duration.
    if not table.find("signal") or (table.find("onset") and table.find("duration")):
        _refuse_annotations(table, columns, clock, sfreq)
    if not columns:
        cause = next(iter(broken.values()), f"its columns are {some(table.names)}")
        raise FormatError(f"{table.path} has no column of samples: {cause}.")
    if clock is None:
        contents = on_grid(_with_empty_rows(table, columns), None, sfreq, str(table.path))
    else:
        stated = seconds_in(table.names[clock]) is not None
        contents = on_grid(columns, _times(table, clock, sfreq), sfreq, str(table.path), stated)
    contents.broken = broken
    return contents


def warn_of_blank_lines(table: Table, lines: list[int]) -> None:
    """Warn that lines were skipped in a table whose rows have no times."""
    if lines:
        warn(
            f"{table.path}, line {lines[0]} is empty, which may or may not stand for a missing "
            f"value. It was skipped ({len(lines)} in all). Write NaN for a missing value."
        )


def _refuse_annotations(
    table: Table, columns: list[tuple[str, np.ndarray]], clock: int | None, sfreq: float | None
) -> None:
    """Refuse a table of events or epochs whose columns of numbers would pass for signals."""
    is_named = _ANNOTATIONS.search(table.path.name)
    has_lengths = clock is not None and bool(table.find("duration", "end"))
    if clock is not None and len(table.lines) > 2:
        # Under any name, a length or an end leads from one epoch's onset to the next.
        onsets = read_times(table, clock, sfreq).seconds
        steps = np.diff(onsets)
        has_lengths = has_lengths or any(
            (steps >= 5).all() and np.array_equal(values[:-1], other)
            for _, values in columns
            for other in (steps, onsets[1:])
        )
    if is_named or has_lengths:
        raise FormatError(
            f"{table.path} seems to list events or epochs, with the columns {some(table.names)}. "
            "Name them 'onset', 'duration', and 'event' or 'stage'. If it "
            "does hold signals, load it with pandas and use from_arrays."
        )


def _join_clock_parts(table: Table) -> None:
    """Make one column of times from columns such as Hour, Minute and Second."""
    names = [name.lower().removesuffix("s") for name in table.names]
    clock, day = ["hour", "minute", "second"], ["year", "month", "day"]
    if not set(clock) <= set(names):
        return
    dated = set(day) <= set(names)
    parts = [names.index(name) for name in (day + clock if dated else clock)]
    form = "{}-{}-{} " * dated + "{}:{:0>2}:{:0>2}"
    stamps = [form.format(*row) for row in zip(*(table.columns[i] for i in parts), strict=True)]
    others = [i for i in range(len(names)) if i not in parts]
    table.names = ["clock time", *(table.names[i] for i in others)]
    table.columns = [stamps, *(table.columns[i] for i in others)]


def _times(table: Table, column: int, sfreq: float | None) -> Times:
    times = read_times(table, column, sfreq)
    if times.unclear_date:
        warn(
            f"{table.path}: the date {times.unclear_date!r} may have the day or the month first, "
            "so the start has only its time of day. Write dates as 2024-03-01, or give start=."
        )
    return times


def _with_empty_rows(
    table: Table, columns: list[tuple[str, np.ndarray]]
) -> list[tuple[str, np.ndarray]]:
    """Count a row of empty cells as a missing sample, as pandas writes one."""
    warn_of_blank_lines(table, table.blank_lines)
    if table.empty_rows:
        warn(
            f"{table.path}, line {table.empty_rows[0]} has only empty cells, and counts as a "
            f"missing sample ({len(table.empty_rows)} in all). If it is none, remove it."
        )
    places = np.searchsorted(table.lines, table.empty_rows)
    return [(name, np.insert(values, places, np.nan)) for name, values in columns]


def _guess_name(table: Table) -> str:
    values = numbers(table, 0)
    values = values[~np.isnan(values)]
    if len(values) > 2 and (np.diff(values) > 0).all():
        return "beats"
    median = np.median(values) if len(values) else 0
    could_be_spo2 = median > 0.85 and values.max() <= 1
    if _interval_unit(median) and values.min() > 0 and not could_be_spo2:
        return "RR"
    raise FormatError(
        f"{table.path} is one column without a header, and is not clearly RR intervals or beat "
        "times. For a signal, give sfreq=. Otherwise add a header such as 'RR (s)'."
    )


def _interval_unit(median: float) -> float | None:
    return next((s for s in (1, 1e-3) if _INTERVAL[0] <= median * s <= _INTERVAL[1]), None)


def _holds_intervals(table: Table, column: int) -> bool:
    """Beside other signals, "RR" without a unit of time is as often the respiratory rate."""
    values = numbers(table, column)
    if not (values > 0).any():
        return False
    unit = seconds_in(table.names[column]) or _interval_unit(np.median(values[values > 0]))
    return bool(unit) or not table.find("signal")


def _from_intervals(table: Table, column: int, clock: int | None) -> Contents:
    values = numbers(table, column)
    valid = values > 0
    median = np.median(values[valid])
    unit = seconds_in(table.names[column]) or _interval_unit(median)
    if not unit or _interval_unit(median * unit) != 1:
        raise FormatError(
            f"{table.path}: {table.names[column]!r} has a median of {median:g}, which does not fit "
            "RR intervals. Give them in seconds or milliseconds, and name the unit: 'RR (ms)'."
        )
    if clock is None:
        if not valid.all():
            problem = (
                "is no interval, so later beats cannot be timed. Export it with a time column."
            )
            raise table.error(column, int(valid.argmin()), problem)
        warn_of_blank_lines(table, sorted(table.blank_lines + table.empty_rows))
        return _beats(table, np.r_[0, np.cumsum(values * unit)])

    times = _times(table, clock, None)
    stamps, start = from_start(times, str(table.path))
    if stamps[-1] < stamps[0] and (np.diff(stamps) <= 0).all():  # Newest first.
        stamps, values, valid = stamps[::-1], values[::-1], valid[::-1]
    _check_rising(table, clock, stamps, _LATE)
    beats = beats_from_arrivals(stamps[valid], values[valid] * unit)
    if beats[-1] > stamps[-1] + 10 + stamps[-1] / 100:
        raise FormatError(
            f"{table.path}: its intervals add up to {beats[-1]:.0f} s, but its times to "
            f"{stamps[-1]:.0f} s. Give one row for each heartbeat."
        )
    early = min(0.0, beats[0])
    contents = _beats(table, beats - early)
    contents.start = start and start + timedelta(seconds=early)
    contents.utc_offset = times.utc_offset
    others = [i for i in table.find("signal") if is_numeric(table, i)]
    contents.broken = {table.names[i]: "it has a row for each beat, not a rate" for i in others}
    return contents


def _from_beat_times(table: Table, column: int, sfreq: float | None) -> Contents:
    name = table.names[column]
    if sfreq is None and counts_samples(name):
        raise FormatError(f"{table.path}: {name!r} counts samples. Give their rate, as sfreq=.")
    times = _times(table, column, sfreq)
    beats, start = from_start(times, str(table.path))
    _check_rising(table, column, beats)
    if len(beats) < 2 or _interval_unit(np.median(np.diff(beats))) != 1:
        raise FormatError(
            f"{table.path}: {name!r} does not fit the times of heartbeats in seconds. Name its "
            "unit, as in 'beats (ms)' or 'beats (samples)'."
        )
    contents = _beats(table, beats)
    contents.start, contents.utc_offset = start, times.utc_offset
    return contents


def _check_rising(table: Table, column: int, seconds: np.ndarray, slack: float = 0) -> None:
    if (back := np.diff(seconds) < -slack).any():
        problem = (
            "is before the row above. Export the heartbeats in the order in which they were "
            "recorded, with one recording to a file."
        )
        raise table.error(column, int(back.argmax()) + 1, problem)


def _beats(table: Table, beats: np.ndarray) -> Contents:
    check_extent(table.path, 0, beats[-1])
    return Contents(beats=beats, duration=float(beats[-1]))
