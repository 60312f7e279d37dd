"""The SD card of a ResMed CPAP. Each folder in ``DATALOG`` is a night, in several sessions.

A session has files of flow (BRP), of slower signals (PLD) and of oximetry (SAD or SA2). Files of
events (EVE) and of Cheyne-Stokes breathing (CSL) may cover several sessions.
"""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.edf.header import looks_like_edf
from sleepapnea.io.edf.records import read_edf
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.packed import open_bytes
from sleepapnea.io.preview import Preview
from sleepapnea.io.vendors import Role
from sleepapnea.io.vendors._cpap import machine_event
from sleepapnea.io.vendors._resmed_night import SIGNAL_FILES, CardFile, join_night
from sleepapnea.io.vocabulary import meaning_of

_NAME = re.compile(r"(\d{8}_\d{6})_([a-z][a-z\d]{2})\.edf(\.gz)?", re.IGNORECASE)
_EVENT_FILES = ("EVE", "CSL")
# The machine has no EEG. What it calls an arousal is its estimate of a RERA.
_KINDS = {"arousal": "rera", "csr start": "other", "csr end": "other"}


def identify(file: Preview) -> Role | None:
    """Tell a night's folder by its files' names, and a file by its checksum channel."""
    if file.is_folder:
        if not (files := _night_files(file.path)):
            return None
        used = any(kind in SIGNAL_FILES and _has_records(path) for path, kind in files.items())
        return "recording" if used else "other"
    labels = _labels(file.path) if looks_like_edf(file.head) else []
    if "Crc16" not in labels:
        return None
    if "EDF Annotations" in labels and len(labels) == 2:
        return "annotations"
    is_summary = file.path.name.upper().startswith("STR.") or _head(file.path)[244:249] == b"86400"
    return "other" if is_summary or not _has_records(file.path) else "recording"


def read(path: Path, options: Options) -> Contents:
    """Return a night's folder as one recording, or what one of its files holds."""
    role = identify(Preview(path))
    if role == "other":
        cause = "summarises each day" if path.is_file() and _has_records(path) else "has no samples"
        raise FormatError(
            f"{path} {cause}, so it is no recording. Read the folder of a night on which the "
            "machine was used, in DATALOG."
        )
    if path.is_dir():
        files = [(kind, _timed(file)) for file, kind in _night_files(path).items()]
        contents = join_night(path, [CardFile(kind, *own) for kind, own in files if own])
        above = path.resolve().parent
        card = above.parent if above.name.upper() == "DATALOG" else above
        contents.subject = card.name or above.name
    else:
        contents = _read_file(path) if _has_records(path) else Contents()
    contents.metadata = {"device": "ResMed", "cpap": True}
    return contents


def _head(path: Path) -> bytes:
    """Return a file's header, and the first byte after it if there is one."""
    with suppress(OSError, ValueError), open_bytes(path) as file:
        head = file.read(256)
        return head + file.read(256 * max(0, int(head[252:256])) + 1)
    return b""


def _labels(path: Path) -> list[str]:
    head = _head(path)
    count = len(head) // 256 - 1
    return [head[256 + 16 * i : 272 + 16 * i].decode("latin-1").strip() for i in range(count)]


def _has_records(path: Path) -> bool:
    """Tell a file, even a damaged one, from the bare header that a very short session leaves."""
    head = _head(path)
    if not head:
        return path.stat().st_size > 0
    return len(head) != 256 * (int(head[252:256]) + 1) or head[236:244].strip() not in (b"0", b"-1")


def _night_files(folder: Path) -> dict[Path, str]:
    """Return each file's type, in order of time, unless there are other EDF files or folders."""
    files: dict[str, tuple[Path, str]] = {}
    for path in sorted(folder.iterdir()):
        if match := _NAME.fullmatch(path.name):
            files.setdefault(match[1] + match[2].upper(), (path, match[2].upper()))  # Before .gz.
        elif not path.name.startswith(".") and (path.is_dir() or path.suffix.lower() == ".edf"):
            return {}
    return {path: kind for path, kind in files.values() if kind in SIGNAL_FILES + _EVENT_FILES}


def _read_file(path: Path) -> Contents:
    contents = read_edf(path)
    contents.signals.pop("Crc16", None)
    contents.broken.pop("Crc16", None)
    if not contents.signals:
        notes, contents.duration = contents.notes, None
        contents.notes = [_event(note) for note in notes if note.label != "Recording starts"]
        contents.scored = "CSL" not in path.name.upper()
    return contents


def _event(note: Note) -> Note:
    kind = _KINDS.get(note.label.casefold()) or meaning_of(note.label)
    return machine_event(note.onset, note.duration, note.label, kind)


def _timed(path: Path) -> tuple[datetime, Contents] | None:
    """Return a file's start and contents, or None if it is a bare header."""
    if not _has_records(path):
        return None
    try:
        contents = _read_file(path)
    except FormatError as error:
        if "EVE" in path.name.upper():  # Its sessions would pass for normal breathing.
            raise
        warn(f"{error} The night is read without this file.")
        return None
    if contents.start is None:
        raise FormatError(f"{path} has no start time, so it cannot be placed. Copy it again.")
    return contents.start, contents
