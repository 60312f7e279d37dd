"""Signals and annotations of EDF, EDF+ and BDF files."""

import re
import zlib
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from sleepapnea._files import file_stamp
from sleepapnea.data.signal import Signal, Source
from sleepapnea.io.binary import integers, row_blocks
from sleepapnea.io.contents import Contents, Note, decode_label, unique_names
from sleepapnea.io.edf.header import EdfChannel, EdfHeader, read_header
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import MAX_BYTES, check_extent
from sleepapnea.io.packed import is_packed, open_bytes

# A time-stamped annotation list: onset, optional duration, then texts that each end in 0x14.
_LIST = re.compile(rb"([+-]\d{1,20}(?:\.\d*)?)(?:\x15(\d{1,20}(?:\.\d*)?|\.\d+)?)?\x14(.*)", re.S)
# Each data record opens with a list without text, whose onset is the record's.
_CLOCK = re.compile(rb"[+-]\d{1,20}(?:\.\d*)?(?=(?:\x15[\d.]*)?\x14\x14)")


@dataclass(frozen=True)
class _EdfSource(Source):
    path: Path
    header_bytes: int
    header_checksum: int
    record_bytes: int
    width: int
    channel: EdfChannel
    #: First record, number of records and first sample of each stretch without a gap.
    stretches: tuple[tuple[int, int, int], ...]

    def __len__(self) -> int:
        _, count, first = self.stretches[-1]
        return first + count * self.channel.n_samples

    def read(self) -> np.ndarray:
        if _checksum(self.path, self.header_bytes) != self.header_checksum:
            raise FormatError(f"{self.path} was replaced since it was opened. Read it again.")
        channel, size = self.channel, self.channel.n_samples
        columns = slice(channel.first_byte, channel.first_byte + size * self.width)
        data = np.empty(len(self)) if len(self.stretches) == 1 else np.full(len(self), np.nan)
        for record, count, first in self.stretches:
            records = data[first : first + count * size].reshape(count, size)
            skip = self.header_bytes + record * self.record_bytes
            for rows, block in row_blocks(self.path, skip, count, self.record_bytes):
                np.multiply(integers(block[:, columns], self.width), channel.gain, records[rows])
                records[rows] += channel.offset
        return data

    def fingerprint(self) -> object:
        return file_stamp(self.path), self


def read_edf(path: Path) -> Contents:
    """Return the annotations of a file, and its signals unread. Gaps become missing data."""
    header = read_header(path)
    contents = Contents(start=header.start)
    tracks = [_track(path, header, c) for c in header.channels if c.is_annotations and c.n_samples]
    origin = (_record_onset(tracks[0][0]) or 0.0) if tracks else 0.0
    check_extent(path, 0, abs(origin))
    if header.start:
        contents.start = header.start + timedelta(seconds=origin)
    contents.notes = [note for track in tracks for note in _notes(path, track, origin)]

    channels = [channel for channel in header.channels if not channel.is_annotations]
    if not header.has_signals:
        return contents
    seconds = header.record_duration
    records, onsets = _stretches(path, header, tracks[0] if tracks else None)
    counts = np.diff(records, append=header.n_records)
    ends = onsets + counts * seconds
    contents.duration = float(ends[-1])
    contents.gaps = [(a, b) for a, b in zip(ends[:-1], onsets[1:], strict=True) if b > a]
    layout = header.header_bytes, _checksum(path, header.header_bytes), header.record_bytes
    for name, channel in zip(unique_names(c.label for c in channels), channels, strict=True):
        sfreq = round(channel.n_samples / seconds, 9)
        check_extent(path, contents.duration * sfreq, contents.duration)
        if channel.fault:
            contents.broken[name] = channel.fault
            continue
        firsts = np.round(onsets * sfreq).astype(int)
        stretches = tuple(zip(records.tolist(), counts.tolist(), firsts.tolist(), strict=True))
        source = _EdfSource(path, *layout, header.width, channel, stretches)
        contents.signals[name] = Signal(source, sfreq, channel.unit)
    return contents


def _checksum(path: Path, header_bytes: int) -> int:
    """Identify the header's channels. What comes before them changes as a recorder writes."""
    with open_bytes(path) as file:
        return zlib.crc32(file.read(header_bytes)[256:])


def _track(path: Path, header: EdfHeader, channel: EdfChannel) -> np.ndarray:
    """Return the bytes of an annotation channel, a row for each data record."""
    size = channel.n_samples * header.width
    if is_packed(path) and header.n_records * (size + 1) > MAX_BYTES:
        raise FormatError(
            f"The annotations of {path} unpack past the limit of {MAX_BYTES // 2**20} MB. If you "
            "trust it, unpack it with gunzip and read the result."
        )
    track = np.zeros((header.n_records, size + 1), np.uint8)  # A NUL parts the records.
    for rows, block in row_blocks(path, header.header_bytes, header.n_records, header.record_bytes):
        track[rows, :size] = block[:, channel.first_byte : channel.first_byte + size]
    return track


def _record_onset(record: np.ndarray) -> float | None:
    match = _CLOCK.match(record.tobytes())
    return float(match[0]) if match else None


def _notes(path: Path, track: np.ndarray, origin: float) -> list[Note]:
    # Most records hold only their time: two 0x14, with nothing after them.
    marks = track == 0x14
    followed = marks[:, :-1] & ~marks[:, 1:] & (track[:, 1:] != 0)
    notes, damaged = [], 0
    for entry in re.findall(rb"[^\0]+", track[followed.any(axis=1)].tobytes()):
        if not (match := _LIST.fullmatch(entry)):
            damaged += 1
            continue
        onset, duration = round(float(match[1]) - origin, 9), float(match[2] or 0)
        texts = map(decode_label, match[3].split(b"\x14"))
        notes += [Note(onset, duration, text) for text in texts if text]
    if damaged:
        warn(f"{path}: {damaged} annotations are damaged and were left out. Export it again.")
    return notes


def _stretches(
    path: Path, header: EdfHeader, track: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first record and the onset of each stretch without a gap."""
    seconds, whole = header.record_duration, (np.zeros(1, int), np.zeros(1))
    check_extent(path, 0, header.n_records * seconds)
    if not header.discontinuous:
        first, last = (None, None) if track is None else map(_record_onset, track[[0, -1]])
        if first is None or last is None or last - first < (header.n_records - 0.5) * seconds:
            return whole
        warn(f"{path} is marked as continuous, but its time stamps have gaps. Going by them.")

    onsets = np.array([None] if track is None else list(map(_record_onset, track)), dtype=float)
    onsets -= onsets[0]
    lag = onsets - np.arange(len(onsets)) * seconds
    slack = min(0.002, seconds / 10)  # Writers round the stamps.
    if not (np.isfinite(lag).all() and (np.diff(lag) > -slack).all()):
        raise FormatError(
            f"{path} has gaps, but the time stamps of its data records are missing or overlap, so "
            "its samples cannot be placed. Export it again."
        )
    check_extent(path, 0, onsets[-1])
    records = [0]
    for record in np.flatnonzero(np.diff(lag) > 0) + 1:
        if lag[record] - lag[records[-1]] > slack:
            records.append(int(record))
    return np.array(records), onsets[records]
