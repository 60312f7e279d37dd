"""Checking the arguments that the readers share."""

from collections.abc import Mapping
from datetime import datetime, time
from typing import Any

from sleepapnea._params import check_positive
from sleepapnea.data.annotations import EVENT_KINDS, STAGES
from sleepapnea.io.contents import Options
from sleepapnea.io.daylight import check_timezone
from sleepapnea.io.tables.clock import as_start, parse_start

Start = datetime | time | str | None
Names = Mapping[Any, str] | None


def checked_options(
    start: Start,
    names: Names = None,
    encoding: str | None = None,
    decimal: str | None = None,
    timezone: str | None = None,
    epoch_duration: float | None = None,
    sfreq: float | None = None,
    channels: list[str] | None = None,
) -> Options:
    """Return a reader's arguments as `Options`, or raise an error that names the wrong one."""
    choices = [*EVENT_KINDS, *STAGES]
    if wrong := [meaning for meaning in (names or {}).values() if meaning not in choices]:
        raise ValueError(f"names has the unknown meanings {wrong}. Choose from {choices}.")
    # MNE marks every start as UTC, so only another offset is believed.
    offset = moment.utcoffset() if (moment := parse_start(start)) else None
    return Options(
        sfreq=None if sfreq is None else check_positive("sfreq", sfreq, "Hz"),
        epoch_duration=None
        if epoch_duration is None
        else check_positive("epoch_duration", epoch_duration, "seconds"),
        start=as_start(start),
        utc_offset=offset.total_seconds() if offset else None,
        names={str(label).strip().casefold(): value for label, value in (names or {}).items()},
        encoding=encoding,
        decimal=decimal,
        timezone=check_timezone(timezone),
        channel=channels[0] if channels and len(channels) == 1 else "",
    )
