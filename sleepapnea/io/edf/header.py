"""The header of an EDF, EDF+ or BDF file (Kemp et al. 1992; Kemp and Olivan 2003)."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path

from sleepapnea.io.contents import UNKNOWN_DATE, decode_label
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import check_length
from sleepapnea.io.packed import open_bytes, size_of

# The header lists one field for all signals, then the next field. These are their widths.
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples": 8,
}


@dataclass(frozen=True)
class EdfChannel:
    """One signal: where it lies in a data record, and its calibration."""

    label: str
    unit: str
    first_byte: int
    n_samples: int
    gain: float
    offset: float
    fault: str | None

    @property
    def is_annotations(self) -> bool:
        """Whether the channel holds text rather than samples."""
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class EdfHeader:
    """The layout of a file. The patient and recording fields are never kept."""

    channels: list[EdfChannel]
    width: int
    header_bytes: int
    record_bytes: int
    n_records: int
    record_duration: float
    discontinuous: bool
    start: datetime | None

    @property
    def has_signals(self) -> bool:
        """Whether any channel has a sampling rate. Records of no length hold only annotations."""
        return self.record_duration > 0 and not all(c.is_annotations for c in self.channels)


def looks_like_edf(head: bytes) -> bool:
    """Tell from the first 256 bytes whether a file is EDF or BDF, whatever its name."""
    version = head[:8].replace(b"\0", b" ").strip()
    return version in (b"0", b"\xffBIOSEMI") and len(head) >= 256 and b"\n" not in head[168:256]


def read_header(path: Path) -> EdfHeader:
    """Return the header, with the number of data records that are really there."""
    with open_bytes(path) as file:
        head = file.read(256)
        if len(head) < 256:
            raise _damaged(path, f"it has only {len(head)} bytes")
        count = _count(path, head[252:256], "number of signals")
        table = file.read(256 * count)
    if count == 0 or len(table) < 256 * count:
        raise _damaged(path, f"it does not describe the {count} signals that it announces")

    width = 3 if head.startswith(b"\xff") else 2
    channels = _channels(path, table, count, width)
    record_bytes = width * sum(channel.n_samples for channel in channels)
    duration = _number(head[244:252])
    has_notes = any(channel.is_annotations for channel in channels)
    # EDF+ allows records of no length if each ordinary signal has one sample, such as a checksum.
    is_brief = all(channel.is_annotations or channel.n_samples <= 1 for channel in channels)
    if record_bytes == 0 or not (duration > 0 or (duration == 0 and has_notes and is_brief)):
        raise _damaged(
            path, f"its data records last {decode_label(head[244:252])!r} s in {record_bytes} bytes"
        )
    header_bytes = 256 * (count + 1)
    if _number(head[184:192]) != header_bytes:
        warn(
            f"{path} gives its header {decode_label(head[184:192])!r} bytes, but {count} signals "
            f"take {header_bytes}. Going by the signals; check that they look right."
        )
    return EdfHeader(
        channels,
        width,
        header_bytes,
        record_bytes,
        _whole_records(path, _number(head[236:244]), header_bytes, record_bytes, duration),
        duration,
        head[192:197] in (b"EDF+D", b"BDF+D"),
        _start(decode_label(head[168:176]), decode_label(head[176:184])),
    )


def _channels(path: Path, table: bytes, count: int, width: int) -> list[EdfChannel]:
    channels, first_byte = [], 0
    for i in range(count):
        fields, position = {}, 0
        for name, size in _FIELDS.items():
            fields[name] = table[position + i * size : position + (i + 1) * size]
            position += size * count
        label, unit = decode_label(fields["label"]), decode_label(fields["unit"])
        n_samples = _count(path, fields["samples"], f"number of samples of {label!r}")
        gain, offset, fault = _calibration(fields)
        fault = fault if n_samples else "it has no samples"
        channels.append(EdfChannel(label, unit, first_byte, n_samples, gain, offset, fault))
        first_byte += n_samples * width
    return channels


def _calibration(fields: dict[str, bytes]) -> tuple[float, float, str | None]:
    """Return the gain and offset from digital to physical values, or why there are none."""
    ranges = []
    for scale in ("digital", "physical"):
        ends = fields[f"{scale} minimum"], fields[f"{scale} maximum"]
        low, high = map(_number, ends)
        if not math.isfinite(high - low) or low == high:
            low_text, high_text = map(decode_label, ends)
            return 1, 0, f"its {scale} minimum and maximum are {low_text!r} and {high_text!r}"
        ranges.append((low, high - low))
    (digital, digital_span), (physical, physical_span) = ranges
    gain = physical_span / digital_span
    offset = physical - digital * gain
    return gain, offset, None if abs(gain) + abs(offset) < 1e100 else "its range overflows"


def _whole_records(path: Path, claimed: float, skip: int, size: int, seconds: float) -> int:
    whole, rest = divmod(size_of(path) - skip, size)
    if claimed >= 0:
        check_length(path, int(claimed), whole, size, seconds)
        if rest and claimed == whole:
            warn(f"{path} is longer than its header says. Ignoring {rest} bytes at its end.")
    elif whole:
        warn(
            f"{path} does not give its number of data records (-1 means that the recording was "
            f"not closed). Reading the {whole} that are whole."
        )
    if whole == 0 and claimed <= 0 and not rest:
        raise FormatError(f"{path} has a header and no whole data record: nothing was recorded.")
    if whole == 0:
        raise FormatError(f"{path} holds no whole data record. Copy or export it again.")
    return whole


def _start(day: str, clock: str) -> datetime | None:
    try:
        hour, minute, second = map(int, re.findall(r"\d+", clock))
        moment = time(hour, minute, min(second, 59))
    except (ValueError, OverflowError):
        return None
    try:
        dd, mm, yy = map(int, re.findall(r"\d{1,2}", day))
        return datetime.combine(date(yy + (1900 if yy >= 85 else 2000), mm, dd), moment)
    except ValueError:
        return datetime.combine(UNKNOWN_DATE, moment)


def _number(raw: bytes) -> float:
    try:
        value = float(decode_label(raw).replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _count(path: Path, raw: bytes, what: str) -> int:
    value = _number(raw)
    if not (0 <= value < 1e8 and value.is_integer()):
        raise _damaged(path, f"the {what} is {decode_label(raw)!r}")
    return int(value)


def _damaged(path: Path, cause: str) -> FormatError:
    return FormatError(
        f"{path} is not EDF or BDF, or its header is damaged: {cause}. Copy or export it again."
    )
