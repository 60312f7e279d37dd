"""An MNE ``Raw``, with what its user has marked: bad spans, bad channels and channel types."""

import sys
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from sleepapnea.data.channels import channel_kind, is_kind, match_channels
from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import Contents, Note

_VOLTS = 107  # MNE's code for the unit.
_ELECTRIC = ("eeg", "eog", "emg", "ecg")


def is_raw(thing: object) -> bool:
    """Tell whether something is a ``Raw``, without importing MNE."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(thing, mne.io.BaseRaw)


def raw_file(raw: Any) -> Path | None:
    """Return the file that a ``Raw`` was read from, if any."""
    return Path(raw.filenames[0]) if raw.filenames and raw.filenames[0] else None


def read_raw(raw: Any, channels: list[str] | None) -> Contents:
    """Return the annotations, and the samples of the channels that may be wanted."""
    sfreq, start = raw.info["sfreq"], raw.info["meas_date"]
    contents = Contents(duration=raw.n_times / sfreq)
    if start:
        contents.start = start.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    bad_spans = []
    for mark in raw.annotations:
        onset, length = float(mark["onset"] - raw.first_time), float(mark["duration"])
        label, linked = str(mark["description"]), mark.get("ch_names", ())
        if label.upper().startswith("BAD") and onset + length > max(0, onset):
            bad_spans.append((max(0, onset), onset + length, linked))
        if label != "BAD_ACQ_SKIP":
            is_own = label.upper().startswith(("BAD", "EDGE"))
            contents.notes.append(Note(onset, length, label, "other" if is_own else None))
    contents.gaps = [(first, last) for first, last, linked in bad_spans if not linked]

    file = raw_file(raw)
    is_edf = file is not None and file.suffix.lower() in (".edf", ".bdf", ".gdf", ".rec")
    names = typed_names(raw, is_edf)
    matches = {query: match_channels(query, names) for query in channels or []}
    wanted = {name for found in matches.values() for name in found}
    by_name = {name for query, found in matches.items() if not is_kind(query) for name in found}
    for i, (own, name) in enumerate(zip(raw.ch_names, names, strict=True)):
        if own in raw.info["bads"] and name not in by_name and own not in matches:
            contents.metadata.setdefault("bad_channels", []).append(own)
            if channels is not None:
                contents.broken[name] = "raw.info['bads'] lists it"
            continue
        data = raw.get_data(picks=[i])[0] if channels is None or name in wanted else np.empty(0)
        for first, last, linked in bad_spans:
            if not linked or own in linked:
                data[round(first * sfreq) : round(last * sfreq)] = np.nan
        # MNE calls every channel of an EDF file volts, but scales only those that are.
        in_volts = channel_kind(name) in _ELECTRIC and raw.info["chs"][i]["unit"] == _VOLTS
        contents.signals[name] = Signal(data, sfreq, "V" if in_volts else "")
    return contents


def typed_names(raw: Any, is_edf: bool) -> list[str]:
    """Put a channel's type before its name, as EDF+ does, where the name alone does not tell it.

    MNE gives the type "eeg" to every channel of an EDF file, so there that type says nothing.
    """
    names = []
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        typed, spelled = f"{kind.upper()} {name}", channel_kind(name)
        is_news = kind != spelled and not (kind == "eeg" and (is_edf or spelled))
        fits = kind in _ELECTRIC and channel_kind(typed) == kind and typed not in raw.ch_names
        names.append(typed if is_news and fits else name)
    return names
