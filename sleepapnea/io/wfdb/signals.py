"""Signals of a WFDB record."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sleepapnea._files import file_stamp
from sleepapnea.data.signal import Signal, Source, signal_fingerprint
from sleepapnea.io.binary import integers, row_blocks
from sleepapnea.io.contents import Contents, unique_names
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import check_extent, check_length, existing_file
from sleepapnea.io.wfdb.header import WfdbChannel, WfdbHeader, read_header

# Bits in a sample. The lowest value that they can hold marks a missing one.
_BITS = {16: 16, 24: 24, 32: 32, 212: 12, 61: 16, 80: 8, 160: 16, 310: 10, 311: 10, 8: 32}
_FLAC_BITS = {508: 8, 516: 16, 524: 24}
# The usual formats, of which one channel is read without the others. wfdb decodes the rest.
_DECODED_HERE = (16, 24, 32, 61, 212)
# Bytes that a sample takes, where its bits do not say.
_BYTES = {8: 1, 310: 4 / 3, 311: 4 / 3}


@dataclass(frozen=True)
class _WfdbSource(Source):
    header: Path
    number: int
    channel: WfdbChannel
    #: The channel's place in a frame of its file, and the samples in such a frame.
    column: int
    frame_size: int
    n_frames: int
    remedy: str

    def __len__(self) -> int:
        return self.n_frames * self.channel.per_frame

    def read(self) -> np.ndarray:
        channel, path = self.channel, self._file()
        if channel.format in _DECODED_HERE:
            decode = self._packed if channel.format == 212 else self._plain
            skew = min(channel.skew * channel.per_frame, len(self))
            data = decode(path).ravel()[: len(self)]
            data = np.r_[data[skew:], np.full(skew, np.nan)] if skew else data
        else:
            data = self._through_wfdb(path)
        data[data == -(2 ** ((_BITS | _FLAC_BITS)[channel.format] - 1))] = np.nan
        data -= channel.baseline
        data /= channel.gain
        return data

    def fingerprint(self) -> object:
        return file_stamp(self._file()), self.channel, self.column, self.frame_size, self.n_frames

    def _file(self) -> Path:
        return signal_file(self.header, self.channel, self.remedy)

    def _plain(self, path: Path) -> np.ndarray:
        width, size = _BITS[self.channel.format] // 8, self.channel.per_frame
        columns = slice(self.column * width, (self.column + size) * width)
        data = np.empty((self.n_frames, size))
        blocks = row_blocks(path, self.channel.offset, self.n_frames, self.frame_size * width)
        for rows, block in blocks:
            own = block[:, columns]
            data[rows] = own.view(">i2") if self.channel.format == 61 else integers(own, width)
        return data

    def _packed(self, path: Path) -> np.ndarray:
        """Decode format 212: two samples in three bytes, so two frames make a whole row."""
        own = self.column + np.arange(self.channel.per_frame)
        pair, second = np.divmod(np.r_[own, own + self.frame_size], 2)

        def unpack(block: np.ndarray) -> np.ndarray:
            high = block[:, 3 * pair + 1] >> (4 * second).astype(np.uint8) << 4
            return high.view(np.int8).astype(np.int16) << 4 | block[:, 3 * pair + 2 * second]

        (n_rows, odd), row_bytes = divmod(self.n_frames, 2), 3 * self.frame_size
        data = np.empty((n_rows + odd, len(pair)))
        for rows, block in row_blocks(path, self.channel.offset, n_rows, row_bytes):
            data[rows] = unpack(block)
        if odd:
            skip = self.channel.offset + n_rows * row_bytes
            tail = np.fromfile(path, np.uint8, row_bytes, offset=skip)
            data[-1:] = unpack(np.pad(tail, (0, row_bytes - len(tail)))[None])
        return data

    def _through_wfdb(self, path: Path) -> np.ndarray:
        import wfdb

        try:
            record = wfdb.rdrecord(
                str(self.header.with_suffix("")),
                sampto=self.n_frames if read_header(self.header).n_frames else None,
                channels=[self.number],
                physical=False,
                smooth_frames=False,
            )
        except (ValueError, LookupError, TypeError, RuntimeError) as error:
            raise FormatError(f"Cannot decode {path}: {error}. Copy it again.") from error
        return record.e_d_signal[0].astype(float)


@dataclass(frozen=True)
class _Joined(Source):
    #: First sample and signal of each segment that has the channel.
    pieces: tuple[tuple[int, Signal], ...]
    n_samples: int

    def __len__(self) -> int:
        return self.n_samples

    def read(self) -> np.ndarray:
        data = np.full(self.n_samples, np.nan)
        for first, signal in self.pieces:
            data[first : first + len(signal)] = signal.data[: self.n_samples - first]
        return data

    def fingerprint(self) -> object:
        return [(first, signal_fingerprint(signal)) for first, signal in self.pieces], len(self)


def read_wfdb(path: Path, remedy: str = "Put it beside the header.") -> Contents:
    """Return a record's signals unread. A missing signal file is an error only when it is read."""
    header = read_header(path)
    if header.segments:
        return _join_segments(header, remedy)
    contents = Contents(start=header.start)
    sizes: dict[str, int] = {}
    columns = []
    for channel in header.channels:
        columns.append(sizes.get(channel.file, 0))
        sizes[channel.file] = columns[-1] + channel.per_frame
    frames: dict[str, int] = {}
    for number, name in enumerate(unique_names(channel.label for channel in header.channels)):
        channel = header.channels[number]
        if channel.fault or channel.format not in _BITS | _FLAC_BITS:
            contents.broken[name] = channel.fault or f"its format, {channel.format}, is unknown"
            continue
        if channel.file not in frames:
            frames[channel.file] = _whole_frames(header, channel, sizes[channel.file], remedy)
        n_frames, size = frames[channel.file], sizes[channel.file]
        check_extent(path, n_frames * channel.per_frame, n_frames / header.sfreq)
        source = _WfdbSource(path, number, channel, columns[number], size, n_frames, remedy)
        contents.signals[name] = Signal(source, header.sfreq * channel.per_frame, channel.unit)
    contents.duration = max(frames.values(), default=header.n_frames or 0) / header.sfreq or None
    return contents


def signal_file(header: Path, channel: WfdbChannel, remedy: str) -> Path:
    """Return the file that holds a channel's samples, if it is there."""
    path = header.parent / channel.file
    if not path.is_file():
        raise FileNotFoundError(f"The signal file {path} of {header.name} is missing. {remedy}")
    return path


def require_files(signals: dict[str, Signal]) -> None:
    """Raise now, rather than at the first read, if the file of one of the signals is missing."""
    for signal in signals.values():
        if isinstance(signal._source, _WfdbSource):
            signal._source._file()


def _join_segments(header: WfdbHeader, remedy: str) -> Contents:
    """Return a record of several segments. A channel is missing where a segment lacks it."""
    contents, onset = Contents(start=header.start), 0.0
    pieces: dict[str, list[tuple[int, Signal]]] = {}
    for record, n_frames in header.segments:
        end = onset + n_frames / header.sfreq
        check_extent(header.path, 0, end)
        if record == "~":
            contents.gaps.append((onset, end))
        elif n_frames:  # A segment without frames only lists the channels.
            path = existing_file(header.path.parent / f"{record}.hea")
            if read_header(path).segments:
                raise FormatError(f"{path} is a segment that has segments. Copy the record again.")
            segment = read_wfdb(path, remedy)
            contents.broken |= segment.broken
            for name, signal in segment.signals.items():
                pieces.setdefault(name, []).append((round(onset * signal.sfreq), signal))
        onset = end
    for name, parts in pieces.items():
        (sfreq, unit), *others = {(signal.sfreq, signal.unit) for _, signal in parts}
        if others:
            contents.broken[name] = "its rate or unit differs between segments"
        elif name not in contents.broken:
            check_extent(header.path, onset * sfreq, onset)
            contents.signals[name] = Signal(
                _Joined(tuple(parts), round(onset * sfreq)), sfreq, unit
            )
    contents.duration = onset or None
    return contents


def _whole_frames(header: WfdbHeader, channel: WfdbChannel, frame_size: int, remedy: str) -> int:
    present = (header.path.parent / channel.file).is_file()
    if header.n_frames and (not present or channel.format in _FLAC_BITS):
        return header.n_frames
    path = signal_file(header.path, channel, remedy)
    if channel.format in _FLAC_BITS:
        raise FormatError(f"{header.path} does not give the length of {path.name}. Add it.")
    frame_bytes = frame_size * _BYTES.get(channel.format, _BITS[channel.format] / 8)
    whole = int((path.stat().st_size - channel.offset) / frame_bytes + 1e-6)
    if whole <= 0:
        raise FormatError(f"{path} holds no samples. Copy it again.")
    if header.n_frames and 0 <= (whole - header.n_frames) * frame_bytes < 4:  # Padding.
        return header.n_frames
    claimed = header.n_frames or whole
    if whole > claimed and channel.format not in _DECODED_HERE:
        warn(f"{path} is longer than its header says. The rest is left out.")
        return claimed
    check_length(path, claimed, whole, frame_bytes, 1 / header.sfreq)
    return whole
