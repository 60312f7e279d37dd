"""The header of a WFDB record.

wfdb's own parser drops bytes outside ASCII, which turns microvolts into volts, and gives a
damaged field its default.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from sleepapnea.io.contents import UNKNOWN_DATE
from sleepapnea.io.errors import FormatError
from sleepapnea.io.limits import check_extent
from sleepapnea.io.text import read_lines

_REAL = r"[+-]?(?:\d{1,20}(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d\d?)?"
_RECORD = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d{{1,9}}))? (?P<count>\d{{1,5}})(?: (?P<sfreq>{_REAL})(?:/\S+)?"
    r"(?: (?P<frames>\d{1,30})(?: (?P<clock>\S+)(?: (?P<day>\S+).*)?)?)?)?"
)
_SEGMENT = re.compile(r"([^\s/\\]{1,200}) (\d{1,20})")
_SIGNAL = re.compile(
    r"(?P<file>[^\s/\\]{1,200}) (?P<format>\d{1,3})"
    r"(?:x(?P<per_frame>[1-9]\d{0,5}))?(?::(?P<skew>\d{1,9}))?"
    r"(?:\+(?P<offset>\d{1,12}))?(?: (?P<rest>.*))?"
)
# Gain(baseline)/unit, resolution, ADC zero, first value, checksum, block size, description.
_CALIBRATION = re.compile(
    rf"(?:(?P<gain>{_REAL})(?:\((?P<baseline>-?\d{{1,12}})\))?(?:/(?P<unit>\S*))?"
    r"(?: \d+(?: (?P<zero>-?\d{1,12})(?: -?\d+){0,3})?)?(?: (?P<label>.*))?)?"
)


@dataclass(frozen=True)
class WfdbChannel:
    """One signal line."""

    label: str
    unit: str
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    fault: str | None


@dataclass(frozen=True)
class WfdbHeader:
    """A record's header. Its comments, which may describe the patient, are never kept."""

    path: Path
    sfreq: float
    n_frames: int | None
    start: datetime | None
    channels: list[WfdbChannel]
    #: Name and frames of each segment, in a record that is made of others.
    segments: list[tuple[str, int]]


def read_header(path: Path) -> WfdbHeader:
    """Return the header in a ``.hea`` file."""
    lines = [" ".join(line.split()) for line in read_lines(path, "header", limit=2**20)]
    first, *rest = [line for line in lines if line and not line.startswith("#")] or [""]
    record = _match(_RECORD, first, path)
    if (count := int(record["segments"] or record["count"])) != len(rest):
        raise FormatError(f"{path} announces {count} lines but has {len(rest)}. Copy it again.")
    sfreq, n_frames = float(record["sfreq"] or 250), int(record["frames"] or 0)  # WFDB's default.
    if sfreq <= 0:
        raise FormatError(f"{path} gives the sampling rate {record['sfreq']!r}. Correct it.")
    check_extent(path, n_frames, n_frames / sfreq)
    start = _start(record["clock"] or "", record["day"] or "")
    if record["segments"]:
        segments = [_match(_SEGMENT, line, path) for line in rest]
        return WfdbHeader(path, sfreq, None, start, [], [(m[1], int(m[2])) for m in segments])
    return WfdbHeader(path, sfreq, n_frames or None, start, [_channel(x, path) for x in rest], [])


def _channel(line: str, path: Path) -> WfdbChannel:
    layout = _match(_SIGNAL, line, path)
    rest = layout["rest"] or ""
    match = _CALIBRATION.fullmatch(rest)
    fields = match.groupdict("") if match else {"label": " ".join(rest.split()[6:])}
    gain = float(fields.get("gain") or 0)
    return WfdbChannel(
        label=fields["label"],
        unit=fields.get("unit") or ("mV" if gain else ""),  # A gain of 0 means uncalibrated.
        file=layout["file"],
        format=int(layout["format"]),
        per_frame=int(layout["per_frame"] or 1),
        skew=int(layout["skew"] or 0),
        offset=int(layout["offset"] or 0),
        gain=gain or 200.0,
        baseline=int(fields.get("baseline") or fields.get("zero") or 0),
        fault=None if match else f"its gain is {rest.split()[0]!r}",
    )


def _start(clock: str, day: str) -> datetime | None:
    if not (match := re.fullmatch(r"(?:(?:(\d\d?):)?(\d\d?):)?(\d\d?(?:\.\d*)?)", clock)):
        return None
    hours, minutes, seconds = map(float, match.groups("0"))
    try:
        midnight = datetime.strptime(day, "%d/%m/%Y")
        return midnight + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    except (ValueError, OverflowError):
        return _start(clock, f"{UNKNOWN_DATE:%d/%m/%Y}")


def _match(pattern: re.Pattern[str], line: str, path: Path) -> re.Match[str]:
    if match := pattern.fullmatch(line):
        return match
    raise FormatError(
        f"{path} is not a WFDB header, or is damaged at the line {line[:80]!r}. Copy it again."
    )
