"""The Shenzhen sleep database (Tao et al. 2025): a CSV file for each channel, and JSON events.

Its events are timed in seconds from the midnight before the night.
"""

import re
from dataclasses import replace
from pathlib import Path

from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.markup import parse_json
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.clock import DAY, HOUR, read_times, time_of_day, undated
from sleepapnea.io.tables.events import read_event_table
from sleepapnea.io.tables.signals import read_signal_table
from sleepapnea.io.tables.table import read_table
from sleepapnea.io.vendors import Role

Span = tuple[float, float]

_CLOCK = re.compile(r"absolute position\W+hh:mm:ss\.ms", re.IGNORECASE)


def identify(file: Preview) -> Role | None:
    """Know the tables by their header, and the JSON by its keys. SpO2 stands for the night."""
    if file.text.startswith("{"):
        return "annotations" if re.search(r'"(evnet_start|awake_intervals)"', file.text) else None
    if not (header := next(filter(_CLOCK.search, file.lines[:20]), "").lower()):
        return None
    return "annotations" if "epoch" in header else "recording" if "osat" in header else "other"


def read(path: Path, options: Options) -> Contents:
    """Return a channel, the stages or the events."""
    if Preview(path).text.startswith("{"):
        return _events(path, options)
    table = read_table(path, options.encoding, options.decimal)
    clocks = [i for i, name in enumerate(table.names) if _CLOCK.search(name)]
    values = [i for i, name in enumerate(table.names) if "position" not in name.lower()]
    if not (clocks and values and table.lines):
        raise FormatError(f"{path} has no column of times, or none of values. Copy it again.")
    is_staged = any("epoch" in name.lower() for name in table.names)
    table.columns = [table.columns[i] for i in clocks[:1] + values]
    table.names = ["clock time", *(table.names[i].replace('"', "") for i in values)]
    if not is_staged:
        return read_signal_table(table, options.sfreq)
    table.names = ["stage" if "stag" in name.lower() else name for name in table.names]
    start = options.start or undated(read_times(table, 0).seconds[0])
    return replace(read_event_table(table, replace(options, start=start)), start=start)


def _events(path: Path, options: Options) -> Contents:
    """Return the events, and the time awake and asleep."""
    scoring = parse_json(path, options.encoding)
    try:
        origin = float(scoring["record_start"])
        notes = [
            Note(
                float(event.get("evnet_start", event.get("event_start"))) - origin,
                float(event["event_duration"]),
                str(event["event_type"]),
            )
            for event in scoring["events"]
        ]
        listed = scoring.get("awake_intervals")
        awake = [(float(first) - origin, float(last) - origin) for first, last in listed or []]
        start = undated(origin)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise FormatError(
            f"{path} lacks the start of the record, or the type, start or duration of an event "
            f"({error!r}). Copy it again."
        ) from None
    if not all(first <= last for first, last in awake):
        raise FormatError(f"{path}: one of its awake intervals ends before it starts. Correct it.")
    if listed is not None:
        notes += _sleep_and_wake(awake, _night(path, awake, notes, origin, options))
    return Contents(notes=notes, scored=True, start=start)


def _night(
    path: Path, awake: list[Span], events: list[Note], origin: float, options: Options
) -> Span:
    """Return the span of the recording or, without one, that of the annotations.

    The record's start can be hours before the signals and the scoring begin.
    """
    spans = awake + [(event.onset, event.onset + event.duration) for event in events] or [(0, 0)]
    scored = min(first for first, _ in spans), max(last for _, last in spans)
    if not (options.start and options.duration):
        return scored
    start = (time_of_day(options.start) - origin + DAY / 2) % DAY - DAY / 2
    end = start + options.duration
    remedy = "Check that it is of this night, and give the hypnogram too, in annotations=."
    if not any(first < end and last > start for first, last in awake):
        warn(f"{path} lists no time awake in the recording, so all counts as sleep. {remedy}")
    elif (blank := max(scored[0] - start, end - scored[1])) > HOUR:
        warn(
            f"{path} lists nothing for {blank / HOUR:.1f} h at one end of the recording. That time "
            f"counts as sleep, though it may not have been scored. {remedy}"
        )
    return start, end


def _sleep_and_wake(awake: list[Span], night: Span) -> list[Note]:
    """Return a night's stages, taking all that is not awake for sleep."""
    (now, end), stages = night, []
    for first, last in [*sorted(awake), (end, end)]:
        for until, stage in ((min(first, end), "sleep"), (min(last, end), "W")):
            if until > now:
                stages.append(Note(now, until - now, stage, stage))
                now = until
    return stages
