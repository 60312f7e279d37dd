"""Annotations in wall-clock time: daylight saving time, and files on different clocks."""

from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta
from functools import lru_cache

import numpy as np
from dateutil import tz

from sleepapnea.data.annotations import STAGE_DURATION
from sleepapnea.io.contents import UNKNOWN_DATE, Note, Options
from sleepapnea.io.errors import warn
from sleepapnea.io.tables.clock import HOUR, time_of_day, undo_clock_change

# Between them, these have the dates and hours at which most of the world's clocks change.
_USUAL_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Santiago",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_LONGEST_EVENT = 600


def check_timezone(name: str | None) -> str | None:
    """Return a user's ``timezone=``, if it names a time zone."""
    if name is not None and not (isinstance(name, str) and name.strip() and tz.gettz(name)):
        raise ValueError(f"timezone must be a name such as 'Europe/Berlin' or 'UTC', got {name!r}.")
    return name


def start_on_clock(
    utc_offset: float | None, day: datetime | None, options: Options, where: object
) -> datetime | None:
    """Return the recording's start as the clock of another file showed it.

    That clock is `utc_offset` seconds ahead of UTC, or local if None. `day` dates the file.
    """
    start, own = options.start, options.utc_offset
    if start is None or utc_offset == own:
        return start
    if utc_offset is not None and own is not None:
        return start + timedelta(seconds=utc_offset - own)
    if utc_offset or own or options.timezone == "UTC":
        return start  # Both are local.
    start = on_date_of(start, day)
    if options.timezone is None or start.date() == UNKNOWN_DATE:
        first, second = ("is in UTC", "may be local") if own is None else ("may be local", "is UTC")
        warn(
            f"{where}: its clock {first}, and the recording's {second}. They were taken for one "
            "clock, so its times may be hours off. Give the local time zone, for example "
            "timezone='Europe/Berlin', and a start with a date. If both are UTC, give "
            "timezone='UTC'."
        )
        return options.start
    zone = tz.gettz(options.timezone)
    source, target = (zone, UTC) if own is None else (UTC, zone)
    return start.replace(tzinfo=source).astimezone(target).replace(tzinfo=None)


def elapsed_onsets(
    onsets: np.ndarray, start: datetime, timezone: str | None, where: object
) -> np.ndarray:
    """Return the time that passed, from wall-clock seconds since `start` in a file's order.

    A change of the clocks is undone if the rows show it, or if the `timezone` has one. Otherwise a
    date on which clocks usually change gives a warning.
    """
    wall = onsets + time_of_day(start)
    jumps = np.count_nonzero(np.abs(np.diff(wall)) > STAGE_DURATION + 1)
    if not len(wall) or (not jumps and np.ptp(wall) > 2 * HOUR):
        return onsets  # The clock runs on without a break.
    if jumps == 1:  # Rows as close as a hypnogram's show a change on any date.
        shift = (undo_clock_change(wall, datetime.combine(start, time()), where) - wall).round()
        if shift.any():
            return onsets + shift
    if start.date() == UNKNOWN_DATE and timezone not in (None, "UTC"):
        warn(
            f"{where}: the night has no date, so timezone= cannot tell whether clocks changed in "
            "it. Give the date in start=."
        )
    changes = [
        (at, jump, zone)
        for at, jump, zone in _changes(start, timezone)
        # A time in the hour that is skipped shows a clock that did not change.
        if wall.max() >= at + min(jump, 0) and not ((wall >= at) & (wall < at + jump)).any()
    ]
    back = np.flatnonzero(np.diff(wall) < -STAGE_DURATION)
    for at, jump, _ in changes:
        repeated = (wall >= at + jump) & (wall < at)
        if len(back) == 1 and repeated[back[0]] and repeated[back[0] + 1]:
            warn(
                f"{where}: its clock goes back at {_clock(at)}, as daylight saving time ends. The "
                "later annotations were moved to the time that had passed."
            )
            return onsets - jump * (np.arange(len(wall)) > back[0])
    if not changes:
        return onsets
    at, jump, zone = changes[0]
    if timezone is None:
        warn(
            f"{where} has clock times, and clocks went {'forward' if jump > 0 else 'back'} in the "
            f"night after {start - timedelta(hours=12):%Y-%m-%d} in places such as {zone}. If its "
            f"clock did, annotations after about {_clock(at)} are an hour off. To correct them, "
            f"give its own time zone, for example timezone='{zone}'. If it did not, give "
            "timezone='UTC'."
        )
        return onsets
    if doubtful := np.count_nonzero((wall >= at + jump) & (wall < at)):
        warn(
            f"{where}: {doubtful} annotations are in the hour before {_clock(at)}, which came "
            "twice that night. They were put in the first. To be sure, export times in seconds."
        )
    return onsets - jump * (wall >= at)


def elapsed_lengths(onsets: np.ndarray, lengths: np.ndarray, start: datetime) -> np.ndarray:
    """Return the true lengths of annotations whose clock changed between their start and end."""
    wall = onsets + time_of_day(start)
    for at, jump, _ in _changes(start, None):
        true = lengths - jump
        spans = (wall < at) & (wall + true >= at) & (true < _LONGEST_EVENT)
        lengths = np.where(spans, true, lengths)
    return lengths


def elapsed_notes(
    notes: Sequence[Note], start: datetime, timezone: str | None, where: object
) -> list[Note]:
    """Return notes in wall-clock seconds since `start` with their true onsets and lengths."""
    onsets, lengths = np.array([note[:2] for note in notes], dtype=float).reshape(-1, 2).T
    lengths = elapsed_lengths(onsets, lengths, start)
    onsets = elapsed_onsets(onsets, start, timezone, where)
    return [
        note._replace(onset=onset, duration=length)
        for note, onset, length in zip(notes, onsets.tolist(), lengths.tolist(), strict=True)
    ]


def on_date_of(moment: datetime, other: datetime | None) -> datetime:
    """Return a moment that may lack its date, on the date that puts it nearest to `other`."""
    if other is None or moment.date() != UNKNOWN_DATE or other.date() == UNKNOWN_DATE:
        return moment
    return moment + timedelta(days=round((other - moment) / timedelta(days=1)))


@lru_cache(maxsize=64)
def _changes(start: datetime, timezone: str | None) -> list[tuple[float, float, str]]:
    """Return the changes in the 24 hours after `start`, with the zone of each.

    Each has the seconds from the midnight before `start` at which the clock jumps, and the jump.
    """
    if start.date() == UNKNOWN_DATE or not 1900 < start.year < 3000:
        return []
    midnight, found = datetime.combine(start, time()), []
    for name in [timezone] if timezone else _USUAL_ZONES:
        zone = tz.gettz(name)
        offset = start.replace(tzinfo=zone).utcoffset() or timedelta()
        for hour in range(start.hour + 1, start.hour + 25):
            unchanged = midnight + timedelta(hours=hour)
            shown = (unchanged - offset).replace(tzinfo=UTC).astimezone(zone).replace(tzinfo=None)
            if jump := (shown - unchanged).total_seconds():
                found.append((float(hour * HOUR), jump, name))
                break
    return found


def _clock(seconds: float) -> str:
    return f"{int(seconds // HOUR) % 24:02}:00"
