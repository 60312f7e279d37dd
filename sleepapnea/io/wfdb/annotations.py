"""WFDB annotation files, in the MIT format.

A file is 16-bit words: six bits of code, and ten of samples since the annotation before. wfdb's
own parser is several times slower, and does not notice a file that was cut short.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sleepapnea.io.contents import Contents, Note, decode_label
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.limits import check_extent, read_whole
from sleepapnea.io.vocabulary import meaning_of
from sleepapnea.io.wfdb.header import read_header

_SKIP, _AUX, _NOTE, _NORMAL, _ATRIAL = 59, 63, 22, 1, 8
_BEATS = [*range(1, 14), 25, 30, 34, 35, 38, 41]

# The words of the MIT-BIH Polysomnographic Database: a stage, then what else the epoch holds.
_EPOCH_STAGES = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "R"}
_EPOCH_STAGES |= {"MT": "artefact", "M": "artefact"}
_EPOCH_KINDS = {"H": "hypopnea", "HA": "hypopnea", "OA": "obstructive_apnea"}
_EPOCH_KINDS |= {"X": "obstructive_apnea", "CA": "central_apnea", "CAA": "central_apnea"}


@dataclass(frozen=True)
class Marks:
    """The annotations of one file: samples, codes, and the text of those that have one."""

    path: Path
    samples: np.ndarray
    codes: np.ndarray
    texts: dict[int, str]
    sfreq: float

    def beats(self) -> np.ndarray:
        """Return the times of the heartbeats, without artefacts and rhythm changes."""
        return np.unique(self.samples[np.isin(self.codes, _BEATS)]) / self.sfreq

    def minute_labels(self) -> list[tuple[float, float, str]]:
        """Return Apnea-ECG's labels: ``A`` or ``N`` at the start of each minute."""
        kinds = {_ATRIAL: "apnea", _NORMAL: "normal"}
        if not set(self.codes.tolist()) <= set(kinds):
            raise FormatError(f"{self.path} has labels other than A and N. Copy it again.")
        pairs = zip(self.samples.tolist(), self.codes.tolist(), strict=True)
        return [(sample / self.sfreq, 60.0, kinds[code]) for sample, code in pairs]

    def epoch_notes(self) -> tuple[list[Note], list[tuple[float, float, str]]]:
        """Return the stages and labels of a note for each 30 s, such as ``"2 OA HA"``."""
        stages, labels = [], []
        for i, text in self.texts.items():
            onset = float(self.samples[i] / self.sfreq // 30 * 30)
            stage, *words = text.split()
            stages.append(Note(onset, 30.0, stage, _EPOCH_STAGES.get(stage, "unknown")))
            kinds = dict.fromkeys(_EPOCH_KINDS[word] for word in words if word in _EPOCH_KINDS)
            labels += [(onset, 30.0, kind) for kind in kinds or ["normal"]]
        return stages, labels

    def notes(self) -> list[Note]:
        """Return the texts, with each pair ``(name`` and ``name)`` joined into one event."""
        notes: list[Note] = []
        opened: dict[str, list[float]] = {}
        unpaired = []
        for i, text in self.texts.items():
            time = float(self.samples[i] / self.sfreq)
            if self.codes[i] == 28:  # A change of heart rhythm, such as "(AFIB".
                notes.append(Note(time, 0.0, text, "other"))
            elif text.startswith("(") and not text.endswith(")"):
                opened.setdefault(text[1:], []).append(time)
            elif text.endswith(")") and opened.get(text[:-1]):
                onset = opened[text[:-1]].pop(0)
                notes.append(Note(onset, max(0.0, time - onset), text[:-1]))
            elif text.endswith(")") and "(" not in text:
                unpaired.append(Note(time, 0.0, text[:-1]))
            else:
                notes.append(Note(time, 0.0, text))
        unpaired += [Note(time, 0.0, name) for name, times in opened.items() for time in times]
        if names := {note.label for note in unpaired if meaning_of(note.label)}:
            warn(f"{self.path}: {some(sorted(names))} lack a start or an end, so last 0 s.")
        return notes + unpaired


def read_marks(path: Path, sfreq: float | None = None) -> Marks:
    """Parse a file. Its own rate comes first, then `sfreq`, then that of the header beside it."""
    raw = read_whole(path, 32 * 2**20)
    words = np.frombuffer(raw, "<u2", len(raw) // 2).tolist()
    samples: list[int] = []
    codes: list[int] = []
    texts: dict[int, str] = {}
    time = i = 0
    while i < len(words) and words[i]:
        code, value = divmod(words[i], 1024)
        i += 1
        if code < _SKIP:
            time += value
            if code:
                samples.append(time)
                codes.append(code)
        elif code == _SKIP:  # A long step: signed, with its high word first.
            step = raw[2 * i + 2 : 2 * i + 4] + raw[2 * i : 2 * i + 2]
            time += int.from_bytes(step, "little", signed=True)
            i += 2
        elif code == _AUX:
            if text := decode_label(raw[2 * i : 2 * i + value].split(b"\0")[0]):
                texts[len(samples) - 1] = text
            i += (value + 1) // 2
    if i >= len(words) or any(words[i:]) or -1 in texts or min(samples, default=0) < 0:
        raise FormatError(
            f"{path} is not a WFDB annotation file, or is damaged or cut short. Copy it again."
        )

    defining = False
    for number, text in list(texts.items()):  # Notes at sample 0 describe the file itself.
        if samples[number] or codes[number] != _NOTE or not (defining or text.startswith("## ")):
            break
        if rate := re.fullmatch(r"## time resolution: (\d{1,9}(?:\.\d*)?)", text):
            sfreq = float(rate[1])
        defining = text != "## end of definitions" and (defining or "definitions" in text)
        del texts[number]
        codes[number] = 0
    if not sfreq:
        sfreq = _header_rate(path)
    check_extent(path, 0, max(samples, default=0) / sfreq)
    keep = np.flatnonzero(codes)
    texts = {int(np.searchsorted(keep, number)): text for number, text in texts.items()}
    return Marks(path, np.array(samples, int)[keep], np.array(codes, int)[keep], texts, sfreq)


def read_wfdb_annotations(path: Path) -> Contents:
    """Return what any annotation file holds: beats, events, stages or per-epoch labels."""
    marks = read_marks(path)
    if path.suffix.lower() == ".apn":
        return Contents(labels=marks.minute_labels())
    if path.suffix.lower() == ".st":
        stages, labels = marks.epoch_notes()
        scored = any(kind != "normal" for _, _, kind in labels)
        return Contents(notes=stages, labels=labels if scored else [])
    beats = marks.beats()
    return Contents(notes=marks.notes(), beats=beats if len(beats) else None)


def _header_rate(path: Path) -> float:
    header = path.with_suffix(".hea")
    if not header.is_file():
        raise FileNotFoundError(
            f"{path} does not give its sampling rate, and {header.name} is missing. Put that "
            "header beside it."
        )
    return read_header(header).sfreq
