"""Joining the sessions of a ResMed night."""

import math
import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sleepapnea.data import intervals
from sleepapnea.data.channels import channel_kind
from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import Contents, unique_names
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import check_extent
from sleepapnea.io.tables.clock import HOUR
from sleepapnea.io.vendors._sessions import join_sessions

#: The types of file that hold signals. The first that a night has sets its ends and its gaps.
SIGNAL_FILES = ("BRP", "PLD", "SAD", "SA2")
#: The files of one session start within this many seconds of each other.
_SLACK = 15


class CardFile(NamedTuple):
    """One file of a night. Its `kind` is the end of its name, such as ``"BRP"``."""

    kind: str
    start: datetime
    contents: Contents


def join_night(folder: Path, files: list[CardFile]) -> Contents:
    """Return the files, which are in order of time, as one recording."""
    present = {file.kind for file in files if file.contents.signals}
    if not (lead := next((kind for kind in SIGNAL_FILES if kind in present), None)):
        raise FormatError(f"{folder} holds no signal that can be read. Copy the card again.")
    _check_one_night(folder, [file.start for file in files])
    kinds = np.array([file.kind for file in files])
    origin = min(file.start for file in files if file.kind == lead)
    onsets = np.array([(file.start - origin).total_seconds() for file in files])
    lengths = np.array([file.contents.duration or 0 for file in files])
    _part_overlaps(folder, onsets, lengths, kinds == lead)

    spans = np.c_[onsets, onsets + lengths]
    first, last = spans[lengths > 0].min(), spans[lengths > 0].max()
    lead_end = spans[kinds == lead].max()
    first, last = first if first < -_SLACK else 0, last if last > lead_end + _SLACK else lead_end
    spans -= first
    night = Contents(start=origin + timedelta(seconds=float(first)), duration=float(last - first))
    _add_files(
        night, folder, [(onset, f.contents) for onset, f in zip(spans[:, 0], files, strict=True)]
    )

    sessions = spans[kinds == lead]
    scored = _scored_sessions(folder, sessions, spans[kinds == "EVE", 0])
    night.scored = bool(len(scored))
    edges = np.r_[0, intervals.merge(scored if night.scored else sessions).ravel(), last - first]
    night.gaps = [(start, stop) for start, stop in edges.reshape(-1, 2).tolist() if stop > start]
    return night


def _add_files(night: Contents, folder: Path, files: list[tuple[float, Contents]]) -> None:
    """Give the night the events and the signals of files at their onsets."""
    duration = night.duration or 0
    parts: dict[tuple[str, float], list[tuple[float, Signal]]] = {}
    for onset, contents in files:
        night.notes += [note._replace(onset=note.onset + onset) for note in contents.notes]
        night.broken |= contents.broken
        for name, signal in contents.signals.items():
            check_extent(folder, duration * signal.sfreq, duration)
            # Without an oximeter, its files are filled with -1.
            if channel_kind(name) not in ("spo2", "pulse") or (signal.data > 0).any():
                parts.setdefault((name, signal.sfreq), []).append((onset, signal))
    for name, sessions in zip(unique_names(name for name, _ in parts), parts.values(), strict=True):
        night.signals[name] = join_sessions(sessions, duration)
        night.broken.pop(name, None)


def _check_one_night(folder: Path, starts: list[datetime]) -> None:
    """Refuse a folder of several nights. The machine's own are trusted to run from noon to noon."""
    days = {(start - timedelta(hours=12)).date() for start in starts}
    is_dated = re.fullmatch(r"\d{8}", folder.name) and max(starts) - min(starts) < timedelta(days=2)
    if len(days) > 1 and not is_dated:
        raise FormatError(
            f"{folder} holds sessions of {len(days)} nights, from {min(days)} to {max(days)}. Put "
            "the files of each night, from noon to noon, in a folder of their own."
        )


def _part_overlaps(
    folder: Path, onsets: np.ndarray, lengths: np.ndarray, is_lead: np.ndarray
) -> None:
    """Move `onsets` by whole hours from a session that begins before the one before has ended."""
    end = -np.inf
    for file in np.flatnonzero(is_lead):
        if (overlap := end - onsets[file]) > 60:  # A last data record may be padded.
            hours = math.ceil(overlap / HOUR)
            onsets[onsets >= onsets[file] - _SLACK] += hours * HOUR
            warn(
                f"{folder}: a session begins {overlap:.0f} s before the one before it ends, as "
                f"when the clock is set back. It and the later ones were moved on by {hours} h."
            )
        end = onsets[file] + lengths[file]


def _scored_sessions(folder: Path, sessions: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return the sessions that a file of events covers, given when each of those files begins."""
    covered = sessions[:, 0] >= logs.min(initial=np.inf) - _SLACK
    if covered.any() and not covered.all():
        warn(f"{folder} has no EVE file for its first sessions, so they count as unscored.")
    return sessions[covered]
