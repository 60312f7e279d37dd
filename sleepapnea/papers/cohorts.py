"""The nights that ``sleepapnea evaluate`` and ``sleepapnea train`` work on.

They come from a public database, a user's folder or the simulator. Only the command uses this
module, so its messages name the command's flags.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea.data.channels import match_channels
from sleepapnea.data.recording import Recording
from sleepapnea.datasets.registry import DATABASES
from sleepapnea.datasets.simulate import simulate_cohort
from sleepapnea.detectors.usable import usable_signal
from sleepapnea.io.cohort import read_cohort
from sleepapnea.io.errors import FileWarning, FormatError, some
from sleepapnea.io.pairing import find_nights
from sleepapnea.papers.catalogue import PROTOCOLS

SIMULATED = "the simulated cohort. These scores show that the code runs, and are no evidence"

#: For each database, the channels to load for each signal that it has. The first is the default.
DATABASE_SIGNALS: dict[str, dict[str, list[str]]] = {
    "apnea-ecg": {"heartbeat": [], "spo2": ["spo2"]},
    "slpdb": {"heartbeat": [], "eeg": ["eeg"]},
    "hugcdn-oxi": {"heartbeat": [], "spo2": ["spo2"]},
    "ucddb": {"eeg": ["C3-A2"], "heartbeat": ["ECG"], "spo2": ["spo2"]},
    "cinc2018": {"eeg": ["C3-M2"], "heartbeat": ["ECG"], "spo2": ["spo2"]},
    "sleep-edf": {"eeg": ["Fpz-Cz"]},
}

#: The kind of channel that each signal is read from. A folder's default is the first that it has.
KINDS = {"spo2": "spo2", "heartbeat": "ecg", "eeg": "eeg"}

_TELLTALE_FILES = {
    "apnea-ecg": "[abcx][0-9][0-9].apn",
    "slpdb": "slp[0-9][0-9]*.hea",
    "hugcdn-oxi": "LABELS/*[0-9].mat",
    "ucddb": "ucddb[0-9][0-9][0-9]_respevt.txt",
    "cinc2018": "t[re][0-9][0-9]-[0-9][0-9][0-9][0-9].hea",
    "sleep-edf": "S[CT][47][0-9][0-9][0-9]*.edf",
}


@dataclass(frozen=True, kw_only=True)
class Source:
    """Where the nights come from. With neither `dataset` nor `path`, they are simulated."""

    dataset: str | None = None
    path: Path | None = None
    records: Sequence[str] | None = None
    #: For a user's folder: the channels to use, who is who, and arguments of `read_cohort`.
    channels: Sequence[str] | None = None
    subjects: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_simulated(self) -> bool:
        """Whether there is neither a database nor a folder."""
        return self.dataset is None and self.path is None

    @property
    def is_own(self) -> bool:
        """Whether it is a user's folder."""
        return self.dataset is None and self.path is not None

    def __str__(self) -> str:
        return SIMULATED if self.is_simulated else str(self.dataset or self.path)


def recognise_database(path: Path) -> str | None:
    """Name the public database in a folder, if its files show one.

    Its own loader knows which records are one person, and `read_cohort` does not.
    """
    return next((name for name, file in _TELLTALE_FILES.items() if any(path.rglob(file))), None)


def simulate_signal(signal: str | None, random_state: int) -> list[Recording]:
    """Simulate a cohort with beats, and with SpO2 or EEG if `signal` needs it."""
    channels = {"heartbeat": [], "spo2": ["SpO2"]}.get(signal or "", ["EEG"])
    hours = 1 if channels == ["EEG"] else 2  # EEG is slow to simulate and to describe.
    return simulate_cohort(20, hours * 3600, channels=channels, random_state=random_state)


def load_database(source: Source, signal: str) -> list[Recording]:
    """Load only those files of a database that one signal needs."""
    name = str(source.dataset)
    if signal not in (signals := DATABASE_SIGNALS[name]):
        raise ValueError(f"{name} has no {signal}. Use --signal {' or '.join(signals)}.")
    options: dict[str, Any] = {"records": source.records} if source.records else {}
    if name == "sleep-edf":
        return PROTOCOLS["heurdl"].load(source.path, **options)
    if name == "apnea-ecg" and source.path is None:
        options = {"records": "learning" if signal == "heartbeat" else "breathing"} | options
    return DATABASES[name].open(source.path, channels=signals[signal], **options)


def read_folder(source: Source) -> list[Recording]:
    """Read the scored nights in a user's folder, with all their channels."""
    try:
        nights = read_cohort(str(source.path), **source.reading)
    except FormatError as error:
        raise FormatError(
            f"{error} If that file is not one of the cohort's, move it out of the folder, or say "
            "which files are with --pattern and --annotations."
        ) from error
    if source.records:
        names = [night.name for night in nights]
        if unknown := [name for name in source.records if name not in names]:
            raise ValueError(f"--records {some(unknown)} fits none of the nights: {some(names)}.")
        nights = [night for night in nights if night.name in source.records]
    unscored = [night.name for night in nights if night.events is None and night.labels is None]
    if len(unscored) == len(nights):
        raise ValueError(
            f"No night in {source.path} has scored events or labels. Say which files hold them "
            "with --annotations, as in --annotations '{name}_events.csv'. To estimate the AHI of "
            "unlabelled nights, use sleepapnea score."
        )
    if unscored:
        warnings.warn(
            f"Nights without scored events are left out: {some(unscored)}. If their annotation "
            "files have other names, give --annotations.",
            stacklevel=2,
        )
    nights = [night for night in nights if night.name not in unscored]
    return nights if source.subjects is None else _with_subjects(nights, source)


def _night_paths(source: Source) -> dict[str, str]:
    """Return each night's path within the folder."""
    folder = Path(str(source.path)).absolute()
    with warnings.catch_warnings(action="ignore", category=FileWarning):  # Reading gave them.
        found = find_nights(folder, *map(source.reading.get, ("pattern", "annotations")))
    return {night.name: night.path.relative_to(folder).as_posix() for night in found}


def default_signal(nights: list[Recording], channels: Sequence[str] | None) -> str:
    """Choose the signal that most nights have, among `channels` if they are given."""
    if channels:
        named = [found for name in channels for found in _named(name, nights)]
        counts = {signal: len(match_channels(kind, named)) for signal, kind in KINDS.items()}
    else:
        counts = {signal: sum(_has(night, signal) for night in nights) for signal in KINDS}
    if not any(counts.values()):
        raise ValueError(
            f"None of {list(channels or nights[0].channels)} is known as SpO2, ECG or EEG by its "
            "name. Name the channel with --channels, and say what it is with --signal."
        )
    return max(counts, key=counts.__getitem__)


def with_signal(
    nights: list[Recording], signal: str, channels: Sequence[str] | None
) -> list[Recording]:
    """Return the nights with their SpO2, or their beats or ECG, under the name of its kind."""
    kind = KINDS[signal]
    if channels and len(channels) > 1:
        raise ValueError(f"--signal {signal} reads one channel, but --channels names several.")
    if signal == "heartbeat" and not channels:
        kept = _keep(nights, [_has(night, signal) for night in nights], "beats or an ECG")
        return [
            _one(night, kind, kind) if night.beats is None else night.pick([]) for night in kept
        ]
    query = channels[0] if channels else kind
    kept = _keep(nights, [bool(match_channels(query, n.channels)) for n in nights], repr(query))
    return [_one(night, query, kind).replace(beats=None) for night in kept]


def with_usable_signal(
    nights: list[Recording], signal: str
) -> tuple[list[Recording], dict[str, np.ndarray]]:
    """Return the nights whose SpO2 or heartbeats can be scored, and in which minutes they can."""
    reads = "oximetry" if signal == "spo2" else signal
    usable = {night.name: usable_signal(night, reads) for night in nights}
    causes = {
        "spo2": "It is missing, out of range, stuck, or sampled too slowly.",
        "heartbeat": "The beats are missing, implausible, or as irregular as in fibrillation.",
    }
    if dead := [name for name, minutes in usable.items() if not minutes.any()]:
        problem = f"No minute of {some(dead)} has a usable {signal} signal. {causes[signal]}"
        if len(dead) == len(nights):
            raise ValueError(f"{problem} Choose another with --channels or --signal.")
        warnings.warn(f"{problem} Such nights are left out.", stacklevel=2)
    return [night for night in nights if night.name not in dead], usable


def with_channels(
    nights: list[Recording], queries: Sequence[str], single: bool
) -> tuple[list[Recording], dict[float, str]]:
    """Return the nights that have the channels, and each rate with a channel that has it."""
    found = [all(match_channels(query, night.channels) for query in queries) for night in nights]
    kept = _keep(nights, found, " and ".join(map(repr, queries)))
    picks = [[name for q in queries for name in match_channels(q, n.channels)] for n in kept]
    most = max(picks, key=len)
    if len(most) > len(queries) and (single or len({tuple(pick) for pick in picks}) > 1):
        raise ValueError(f"Several channels fit: {most}. Choose among them with --channels.")
    return kept, {
        night.signals[name].sfreq: f"{name} of {night.name}"
        for night, pick in zip(kept, picks, strict=True)
        for name in pick
    }


def _named(query: str, nights: list[Recording]) -> list[str]:
    found = [name for night in nights for name in match_channels(query, night.channels)]
    if not found:
        raise ValueError(f"--channels {query} fits none of {nights[0].channels}.")
    return found


def _has(night: Recording, signal: str) -> bool:
    has_beats = signal == "heartbeat" and night.beats is not None
    return has_beats or bool(match_channels(KINDS[signal], night.channels))


def _one(night: Recording, query: str, kind: str) -> Recording:
    name, *others = match_channels(query, night.channels)
    if others:
        raise ValueError(f"{night.name} has {[name, *others]}. Choose one with --channels.")
    return night.replace(signals={kind: night.signals[name]})


def _keep(nights: list[Recording], found: list[bool], what: str) -> list[Recording]:
    lacking = [night for night, has in zip(nights, found, strict=True) if not has]
    if len(lacking) == len(nights):
        raise ValueError(
            f"No night has {what}. {nights[0].name} has the channels {nights[0].channels}. Name "
            "the channel with --channels, or choose another --signal."
        )
    if lacking:
        warnings.warn(
            f"Nights without {what} are left out: {some([night.name for night in lacking])}. The "
            f"first has the channels {lacking[0].channels}.",
            stacklevel=3,
        )
    return [night for night, has in zip(nights, found, strict=True) if has]


def _with_subjects(nights: list[Recording], source: Source) -> list[Recording]:
    """Apply ``--subjects``: a table of nights and people, or a regular expression."""
    subjects = str(source.subjects)
    if subjects.lower().endswith((".csv", ".tsv")):
        people = _read_people(subjects)
    elif Path(subjects).suffix.lower() in (".xlsx", ".xls", ".ods", ".txt"):
        raise ValueError(f"--subjects reads no such file as {subjects}. Save it as a .csv file.")
    else:
        paths = _night_paths(source)
        people = _find_people(subjects, {night.name: paths[night.name] for night in nights})
    if unknown := [night.name for night in nights if not people.get(night.name)]:
        raise ValueError(f"--subjects {subjects} does not say who slept in {some(unknown)}.")
    return [night.replace(subject=people[night.name]) for night in nights]


def _find_people(subjects: str, paths: Mapping[str, str]) -> dict[str, str]:
    """Search all the nights' names, or else all their paths, and never some of each."""
    try:
        pattern = re.compile(subjects)
    except re.error as error:
        raise ValueError(
            f"--subjects {subjects} is neither a CSV file nor a regular expression: {error}."
        ) from error
    # Nights whose files share a name are named after their paths, and the others are not.
    by_name = all("/" not in name and pattern.search(name) for name in paths)
    matches = {name: pattern.search(name if by_name else path) for name, path in paths.items()}
    return {name: match[min(1, pattern.groups)] for name, match in matches.items() if match}


def _read_people(subjects: str) -> dict[str, str]:
    if not Path(subjects).is_file():
        raise FileNotFoundError(f"--subjects {subjects} is not a file. Check the path.")
    lines = Path(subjects).read_text(encoding="utf-8-sig").splitlines()
    separator = max(",;\t", key="".join(lines[:1]).count)
    table = pd.read_csv(subjects, sep=separator, dtype=str, keep_default_na=False)
    table = table.rename(columns=lambda name: name.strip().lower()).map(str.strip)
    if not {"record", "subject"} <= set(table):
        raise ValueError(
            f"--subjects {subjects} needs the columns record and subject, and has {list(table)}."
        )
    table = table[table["subject"] != ""].drop_duplicates(["record", "subject"])
    if twice := table["record"][table["record"].duplicated()].tolist():
        raise ValueError(f"--subjects {subjects} gives two people for {some(twice)}.")
    return dict(zip(table["record"], table["subject"], strict=True))
