"""What a format's reader hands over, before channels are chosen and units are settled."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from sleepapnea.data.signal import Signal

#: Stands in for a date that a file does not give, as in an anonymised EDF+.
UNKNOWN_DATE = date(1985, 1, 1)


class Note(NamedTuple):
    """One annotation, in the file's own words. `meaning` is set where the format fixes it."""

    onset: float
    duration: float
    label: str
    meaning: str | None = None


@dataclass
class Contents:
    """Everything in one file. Times are seconds from `start`."""

    signals: dict[str, Signal] = field(default_factory=dict)
    #: Why each channel that cannot be read cannot.
    broken: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    #: Whether the file is a list of scored events. If None, it is if it holds a respiratory one.
    scored: bool | None = None
    #: Onset, duration and kind of per-epoch labels.
    labels: list[tuple[float, float, str]] = field(default_factory=list)
    beats: np.ndarray | None = None
    #: Start and stop of each stretch in which nothing was recorded.
    gaps: list[tuple[float, float]] = field(default_factory=list)
    start: datetime | None = None
    #: Seconds by which the clock of `start` is ahead of UTC, if the file says.
    utc_offset: float | None = None
    duration: float | None = None
    #: The seconds that each epoch was taken to last, if the file lists epochs without times.
    assumed_epoch: float | None = None
    #: Who slept, where the layout of the files says so. It never comes from a patient field.
    subject: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Options:
    """What is known about a file that it may not say itself."""

    sfreq: float | None = None
    #: Of the recording that the file annotates.
    start: datetime | None = None
    utc_offset: float | None = None
    duration: float | None = None
    #: Meanings by label in lower case.
    names: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    #: The name of a lone signal that its file does not name.
    channel: str = ""
    #: Seconds in an epoch of a hypnogram that has no times.
    epoch_duration: float | None = None
    #: Of the local clock, such as "Europe/Berlin".
    timezone: str | None = None


def unique_names(labels: Iterable[str]) -> list[str]:
    """Return a name for each channel: repeated labels are numbered, and blank ones are named."""
    labels = [label or f"channel {i}" for i, label in enumerate(labels, 1)]
    counts, taken, names = Counter(labels), set(labels), []
    numbers = dict.fromkeys(labels, 0)
    for label in labels:
        name = label
        while counts[label] > 1 and name in taken:
            numbers[label] += 1
            name = f"{label} #{numbers[label]}"
        taken.add(name)
        names.append(name)
    return names


def decode_label(raw: bytes) -> str:
    """Return a header field as text. Standards ask for ASCII; files hold UTF-8 or Latin-1."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.replace(b"\x83\xca", b"\xb5").decode("latin-1")  # Micro in Shift JIS.
    return text.replace("\0", " ").strip()
