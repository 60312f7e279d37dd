"""Times in a table: seconds, clock times, or dates with times."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import TypeVar

import numpy as np

from sleepapnea.io.contents import UNKNOWN_DATE
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.tables.columns import counts_samples, seconds_in
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.table import Table

HOUR, DAY = 3600, 86_400

_Seconds = TypeVar("_Seconds", float, np.ndarray)

_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?![\d:])\s?(?:([ap])\.?\s?m\b\.?)?"
    r"\s?(z\b|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?\b)?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(^|\s)(\d\d?)\.(\d\d)\.(\d\d(?:[.,]\d+)?)$")
_NUMERIC_DATE = re.compile(r"(\d{1,4})[./ 年년-]+(\d\d?)[./ 月월-]+(\d{1,4})[.日일]?")
_DAY_NUMBER = re.compile(r"^d[12] ")  # As Natus counts the days of a night.
# Morning or afternoon in Chinese, Japanese or Korean, before or after the time.
_HALF_DAY = re.compile("(上午|午前|오전)|下午|午後|오후")
_STOPWATCH = re.compile(r"\d{1,3}:\d\d[.,]\d+")  # Minutes and seconds.
_UNIX_TIME = (5e8, 5e9)  # Seconds: 1985 to 2128.


@dataclass(frozen=True)
class Times:
    """A column of times."""

    #: From the start of the recording or, if there is a `midnight`, from that.
    seconds: np.ndarray
    #: The midnight before the first row. Its date is `UNKNOWN_DATE` if the table does not give it.
    midnight: datetime | None = None
    #: Whether times such as 00:10:05 could as well count from the start.
    may_be_elapsed: bool = False
    #: A date that reads as well with the day first as with the month first.
    unclear_date: str | None = None
    #: Whether they are on a clock that daylight saving time may change, as UTC is not.
    is_local: bool = False
    #: Seconds by which their clock is ahead of UTC, if they say.
    utc_offset: float | None = None


def time_of_day(moment: datetime) -> float:
    """Return the seconds since midnight."""
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def undated(seconds: float) -> datetime:
    """Return a time of day, in seconds from midnight, on the date that stands for none."""
    # Exactly midnight on that date is an anonymised header's way to give no time at all.
    return datetime.combine(UNKNOWN_DATE, time()) + timedelta(seconds=seconds % DAY or 1e-6)


def since(clock: _Seconds, start: datetime, duration: float | None = None) -> _Seconds:
    """Return times of day as seconds from `start`, across midnight.

    Scoring may begin up to an hour before a recording does, which gives negative times.
    """
    early = min(HOUR, max(0, DAY - (duration or 0)))
    return (clock - time_of_day(start) + early) % DAY - early


def undo_clock_change(seconds: np.ndarray, midnight: datetime, where: object) -> np.ndarray:
    """Return wall-clock times, in seconds from `midnight`, as if the clocks had not changed.

    Clocks change by an hour, on the hour, between 23:00 and 04:00. Rows that otherwise follow each
    other closely show it. A jump forward could also be a pause, so it needs a date that fits.
    """
    steps = np.diff(seconds)
    if len(steps) < 3:
        return seconds
    slack = min(2 * abs(np.median(steps)) + 2, 300)
    for row in np.flatnonzero(np.abs(np.abs(steps) - HOUR) <= slack):
        jump = np.copysign(HOUR, steps[row])
        hour = round(seconds[row] / HOUR)
        if abs(seconds[row] - hour * HOUR) > slack or 4 < hour % 24 < 23 or abs(hour) > 24 * 366:
            continue
        day = midnight + timedelta(hours=hour)
        is_spring = day.month in (3, 4, 9, 10) and day.weekday() >= 4  # In either hemisphere.
        if jump > 0 and not (is_spring or midnight.date() == UNKNOWN_DATE):
            continue
        warn(
            f"{where}: its clock goes {'forward' if jump > 0 else 'back'} by an hour at "
            f"{hour % 24:02}:00, as when daylight saving time {'begins' if jump > 0 else 'ends'}. "
            "Its rows were read as following each other without a break."
        )
        return seconds - jump * (np.arange(len(seconds)) > row)
    return seconds


def as_start(start: datetime | time | str | None) -> datetime | None:
    """Return a user's ``start=`` as a wall-clock datetime."""
    moment = parse_start(start)
    return moment and moment.replace(tzinfo=None)


def parse_start(start: datetime | time | str | None) -> datetime | None:
    """Return a user's ``start=`` as a datetime, with its time zone if it has one."""
    if isinstance(start, str):
        try:
            clock = re.match(r"\d\d?:", start)
            start = time.fromisoformat(start.zfill(8)) if clock else datetime.fromisoformat(start)
        except ValueError:
            raise ValueError(
                f"start must be like '22:30:00' or '2024-03-01 22:30:00', got {start!r}."
            ) from None
    if isinstance(start, time):
        start = datetime.combine(UNKNOWN_DATE, start)
    if not (start is None or isinstance(start, datetime)):
        raise TypeError(f"start must be a datetime, a time or a string, got {start!r}.")
    return start


def read_times(table: Table, column: int, sfreq: float | None = None) -> Times:
    """Return a column of times, with the table's date column if it has one."""
    cells, name = table.columns[column], table.names[column]
    if cells and _STOPWATCH.fullmatch(cells[0]):
        return Times(read_durations(table, column))
    if cells and (":" in cells[0] or _DOTTED_CLOCK.search(cells[0])):
        times = _clock_times(table, column)
        elapsed = times.may_be_elapsed and re.search("elapsed|relative", name, re.IGNORECASE)
        return Times(times.seconds) if elapsed else times
    values = numbers(table, column)
    if np.isnan(values).any():
        raise table.error(column, int(np.isnan(values).argmax()), "is not a time. Correct it.")
    if counts_samples(name):
        if sfreq is None:
            raise FormatError(f"{table.path}: {name!r} counts samples. Give seconds instead.")
        return Times(values / sfreq)
    if not seconds_in(name) and len(values) > 1 and 30_000 < values[0] < DAY and np.ptp(values) < 2:
        problem = "looks like a spreadsheet's serial date. Format the column as date and time."
        raise table.error(column, 0, problem)
    return numeric_times(values, seconds_in(name))


def numeric_times(values: np.ndarray, unit: float | None) -> Times:
    """Return times in a `unit` of seconds. Those as large as Unix times are dates, in UTC."""
    for size in [unit] if unit else [1, 1e-3, 1e-6, 1e-9]:
        if len(values) and _UNIX_TIME[0] < values[0] * size < _UNIX_TIME[1]:
            days = values[0] * size // DAY
            midnight = datetime(1970, 1, 1) + timedelta(days=days)
            return Times((values - days * DAY / size) * size, midnight, utc_offset=0)
    return Times(values * (unit or 1))


def read_durations(table: Table, column: int) -> np.ndarray:
    """Return a column of lengths of time, in seconds. A missing one is 0."""
    cells = table.columns[column]
    if not any(":" in cell for cell in cells):
        return np.nan_to_num(numbers(table, column)) * (seconds_in(table.names[column]) or 1)
    seconds = np.zeros(len(cells))
    for row, cell in enumerate(cells):
        match = re.fullmatch(r"(?:(\d{1,3}):)?(\d{1,3}):(\d\d(?:\.\d+)?)", cell.replace(",", "."))
        if match:
            seconds[row] = np.dot(list(map(float, match.groups("0"))), [3600, 60, 1])
        elif cell.strip("-"):
            raise table.error(column, row, "is not a duration such as 0:25. Correct it.")
    return seconds


def _clock_times(table: Table, column: int) -> Times:
    cells, dates = table.columns[column], table.only("date")
    seconds, zones, days, bare = np.empty(len(cells)), np.zeros(len(cells)), [], True
    for row, cell in enumerate(cells):
        cell = _DAY_NUMBER.sub("", cell[:100])
        cell = cell if ":" in cell else _DOTTED_CLOCK.sub(r"\1\2:\3:\4", cell)
        if not cell.isascii() and (word := _HALF_DAY.search(cell)):
            suffix = "AM" if word[1] else "PM"
            cell = re.sub(r"\d:[\d:.]+", rf"\g<0> {suffix} ", cell.replace(word[0], " "), count=1)
        if not (match := _CLOCK.search(cell)):
            raise table.error(column, row, "is not a time such as 23:59:30. Correct it.")
        hour, minute, second, half, is_utc, sign, zone_hours, zone_minutes = match.groups()
        day = f"{cell[: match.start()].removesuffix('T')} {cell[match.end() :]}".strip(" ,[]")
        days.append(day or ("" if dates is None else table.columns[dates][row]))
        if second is None and not (half or days[-1]):
            problem = "may be hours and minutes, or minutes and seconds. Write it as hh:mm:ss."
            raise table.error(column, row, problem)
        hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        seconds[row] = hours * 3600 + int(minute) * 60 + float((second or "0").replace(",", "."))
        if sign:
            zones[row] = int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
        bare = bare and not half
    seconds -= zones - zones[0]  # The clocks changed during the night.
    offset = float(zones[0]) if is_utc or sign else None
    is_local = not (offset == 0 or np.ptp(zones))
    if not any(days):
        elapsed = bare and not re.search("clock|day", table.names[column], re.IGNORECASE)
        midnight = datetime.combine(UNKNOWN_DATE, time())
        return Times(seconds, midnight, elapsed, is_local=is_local, utc_offset=offset)

    readings = _read_dates(table, column, days)
    first = readings[0][days[0]]
    if not 1800 < first.year < 3000:
        raise table.error(column, 0, "has no clear date. Write it as 2024-03-01.")
    seconds += DAY * np.array([(readings[0][day] - first).days for day in days])
    unclear = any(reading[days[0]] != first for reading in readings)
    midnight = datetime.combine(UNKNOWN_DATE if unclear else first, time())
    return Times(seconds, midnight, False, days[0] if unclear else None, is_local, offset)


def _read_dates(table: Table, column: int, days: list[str]) -> list[dict[str, date]]:
    """Return the readings of the dates, day first and month first, that span the fewest days."""
    from dateutil import parser

    def parse(text: str, day_first: bool) -> date:
        text = re.sub(r"^(\d\d?[月월] ?\d\d?)[, ]+(\d{4})$", r"\2-\1", text)  # A month's name.
        if numeric := _NUMERIC_DATE.fullmatch(text):
            a, b, c = map(int, numeric.groups())
            if len(numeric[1]) > 2:
                return date(a, b, c)
            year = c if c > 99 else c + (1900 if c >= 85 else 2000)
            return date(year, b, a) if day_first or "." in text else date(year, a, b)
        # What the text leaves out comes from the default, so two defaults show it up.
        defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
        one, other = (parser.parse(text, default=day, ignoretz=True).date() for day in defaults)
        if one != other:
            raise ValueError(text)
        return one

    readings, failed = [], days[0]
    for day_first in (True, False):
        reading = {}
        try:
            for failed in dict.fromkeys(days):
                reading[failed] = parse(failed, day_first)
        except (ValueError, OverflowError):
            continue
        readings.append(reading)
    if not readings:
        raise table.error(column, days.index(failed), "has no clear date. Write it as 2024-03-01.")
    spans = [max(reading.values()) - min(reading.values()) for reading in readings]
    return [reading for reading, span in zip(readings, spans, strict=True) if span == min(spans)]
