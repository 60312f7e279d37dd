"""Finding the nights in a folder, and the annotation files of each, without reading them."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from glob import escape
from pathlib import Path
from typing import NamedTuple

from sleepapnea.data.channels import as_list
from sleepapnea.io.edf.header import read_header
from sleepapnea.io.errors import FileWarning, FormatError, some, warn
from sleepapnea.io.formats import EDF_SUFFIXES, TABLE_SUFFIXES, WFDB_ANNOTATORS, name_of
from sleepapnea.io.packed import suffix_of
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.columns import role_of
from sleepapnea.io.vendors import Role, oscar, vendor_of
from sleepapnea.io.vendors._header_row import find_header

Patterns = str | Iterable[str] | None

_ANNOTATION_SUFFIXES = (*TABLE_SUFFIXES, *WFDB_ANNOTATORS, *EDF_SUFFIXES, ".xml")
# Files that are named after a night, but never hold its scoring.
_NOT_ANNOTATIONS = re.compile(
    r"\.(dat|mat|hea|xws|pdf|docx?|rtf|md|html?|png|jpe?g|svg|mp[34]|avi|wav|log|md5|sha\d*|bak|py"
    r"|ipynb|sleepapnea|crc)-?$|(^|_)(channels|electrodes|scans|sessions|participants)\.\w+$"
    r"|_(eeg|events|coordsystem|physio)\.json$|\.log\.txt$",
    re.IGNORECASE,
)
# Endings of a recording's name that its annotation files do not share.
_SIGNAL_ENDING = re.compile(r"[-_. ](psg|eeg|signals?|spo2|oximetry)$", re.IGNORECASE)
# Names that say what a file holds, but not of which night.
_BARE_NAME = re.compile(
    r"((flow|spo2|sleep|schlaf|classification|respiratory|scored)[ _-]?)?"
    r"(events?|stages?|profile?|hypnogram|annotations?|arousals?)",
    re.IGNORECASE,
)
_ANNOTATION_NAME = re.compile(r"event|stage|hypno|annot|scor|label", re.IGNORECASE)


class NightFiles(NamedTuple):
    """A recording, which is a file or a folder, and the files that annotate it."""

    name: str
    path: Path
    annotations: list[Path]


def find_nights(
    folder: Path, pattern: str | None = None, annotations: Patterns = None
) -> list[NightFiles]:
    """Return the nights in a folder and its subfolders. The arguments are `read_cohort`'s."""
    roles = dict(_walk(folder, whole_folders=not pattern))
    if pattern:
        matches = sorted(path for path in folder.rglob(pattern) if not _is_hidden(path, folder))
        recordings = [path for path in matches if path.is_file() or _role(path) == "recording"]
    else:
        recordings = _recordings(roles)
        keys = _by_key(recordings)
        tables = [p for p, role in roles.items() if not role and suffix_of(p) in (".csv", ".tsv")]
        if others := [p.name for p in tables if not _owners(p, keys) and _has_samples(p)]:
            warn(
                f"{some(others)} may be nights too, and were not read. To read them, give pattern=."
            )
    if not recordings:
        raise FileNotFoundError(
            f"{folder} holds no {pattern or 'EDF, BDF, WFDB, CSV or home device'} recordings. "
            "Check the path, or say which files they are with pattern=."
        )
    return _pair(recordings, roles, annotations, folder)


def pair_nights(recordings: Iterable[Path], annotations: Patterns = None) -> list[NightFiles]:
    """Return the given recordings, each with the annotation files in its own folder."""
    recordings = list(dict.fromkeys(path.absolute() for path in recordings))
    folders = dict.fromkeys(path.parent for path in recordings)
    roles = {
        path: _role(path)
        for folder in folders
        for path in sorted(folder.iterdir())
        if path.is_file() and not _is_hidden(path, folder)
    }
    # Other nights in those folders keep their own annotation files.
    everyone = list(dict.fromkeys([*recordings, *_recordings(roles)]))
    root = Path(os.path.commonpath(list(folders))) if folders else Path()
    return _pair(everyone, roles, annotations, root, len(recordings))


def recordings_among(paths: Iterable[Path]) -> list[Path]:
    """Return those of some files and folders that are nights, rather than their annotations."""
    return _recordings({path: _role(path) for path in paths})


def _pair(
    recordings: list[Path],
    roles: dict[Path, Role | None],
    annotations: Patterns,
    root: Path,
    n_wanted: int | None = None,
) -> list[NightFiles]:
    taken, wanted = set(recordings), recordings[:n_wanted]
    others = {path: role for path, role in roles.items() if path not in taken}
    if annotations is None:
        companions = _companions(recordings, others, wanted)
    else:
        patterns = as_list(annotations)
        companions = {path: _named(path, recordings, list(others), patterns) for path in wanted}
        _refuse_shared(companions)
        if bare := [path.name for path in wanted if annotations and not companions[path]]:
            warn(f"No file fits annotations={annotations!r} for {some(bare)}.")
    counts = Counter(map(name_of, wanted))
    return [
        NightFiles(
            name_of(path) if counts[name_of(path)] == 1 else path.relative_to(root).as_posix(),
            path,
            companions[path],
        )
        for path in wanted
    ]


def _refuse_shared(companions: dict[Path, list[Path]]) -> None:
    """Refuse patterns that would give one night's scoring to another. OSCAR's export has many."""
    owners: dict[Path, Path] = {}
    for night, files in companions.items():
        for file in files:
            if owners.setdefault(file, night) != night and not oscar.identify(Preview(file)):
                raise ValueError(
                    f"annotations= gives {file} to both {owners[file].name} and {night.name}. "
                    "Write {name} for the recording's name, as in '{name}_events.csv'."
                )


def _is_hidden(path: Path, root: Path) -> bool:
    return any(part.startswith((".", "~$")) for part in path.relative_to(root).parts)


def _role(path: Path) -> Role | None:
    """Return what a product says of its own file or folder."""
    if _is_our_result(path):
        return "other"
    with suppress(FormatError, OSError):  # Reading it will say what is wrong.
        if claim := vendor_of(Preview(path)):
            return claim[1]
    return None


def _is_our_result(path: Path) -> bool:
    """Tell the estimates that ``sleepapnea score`` wrote, which are nobody's scoring."""
    result = re.fullmatch(r"(.+)\.(events\.csv|minutes\.csv|report\.html|score\.json)", path.name)
    if result:
        return path.with_name(f"{result[1]}.score.json").exists()
    return bool(re.fullmatch(r"summary(-\d+)?\.csv", path.name))


def _walk(path: Path, whole_folders: bool) -> Iterator[tuple[Path, Role | None]]:
    """Yield each file with its role. A folder that a product claims may stand for its files."""
    if path.is_file():
        yield path, _role(path)
    elif whole_folders and (role := _role(path)):
        yield path, role
    elif path.is_dir():
        for entry in sorted(path.iterdir()):
            loops = entry.is_symlink() and path.resolve().is_relative_to(entry.resolve())
            if not (loops or _is_hidden(entry, path)):
                yield from _walk(entry, whole_folders)


def _recordings(roles: dict[Path, Role | None]) -> list[Path]:
    """Return the nights. Beside EDF or WFDB files, tables are taken for annotations."""
    general = [path for path, role in roles.items() if role is None]
    standard = [
        path
        for path in general
        if path.suffix == ".hea" or (suffix_of(path) in EDF_SUFFIXES and _has_signals(path))
    ]
    keys = _by_key(standard)
    devices = [p for p, role in roles.items() if role == "recording" and not _owners(p, keys)]
    if standard:
        return sorted(standard + devices)
    tables = [
        path
        for path in general
        if suffix_of(path) in (".csv", ".tsv")
        and not (_ANNOTATION_NAME.search(path.stem) or _NOT_ANNOTATIONS.search(path.name))
    ]
    if any(suffix_of(path) not in TABLE_SUFFIXES for path in devices):
        keys = _by_key(devices)
        tables = [path for path in tables if not _owners(path, keys) and _has_samples(path)]
    return sorted(devices + tables)


def _has_samples(table: Path) -> bool:
    """Tell by its header whether a table has times with signals or heartbeats, and no events."""
    with suppress(FormatError, OSError):
        return bool(find_header(Preview(table).lines, _names_samples))
    return False


def _names_samples(names: list[str], below: list[str]) -> bool:
    roles = set(map(role_of, names))
    return "time" in roles and bool(roles & {"signal", "intervals"}) and "label" not in roles


def _has_signals(path: Path) -> bool:
    try:
        with warnings.catch_warnings(action="ignore", category=FileWarning):
            return read_header(path).has_signals
    except (FormatError, OSError):  # Reading it will say what is wrong.
        return True


def _by_key(recordings: list[Path]) -> dict[str, list[Path]]:
    """Return the recordings under each name that their annotation files may begin with."""
    by_key: dict[str, list[Path]] = {}
    for path in recordings:
        for key in {name_of(path).lower(), _SIGNAL_ENDING.sub("", name_of(path)).lower()}:
            by_key.setdefault(key, []).append(path)
    return by_key


def _owners(file: Path, by_key: dict[str, list[Path]]) -> list[Path]:
    """Return the recordings with the longest name that a file's name extends."""
    name = file.name.lower()
    keys = [name[: mark.start()] for mark in re.finditer(r"[-_. ]", name)]
    return next((by_key[key] for key in reversed(keys) if key in by_key), [])


def _companions(
    recordings: list[Path], others: dict[Path, Role | None], wanted: list[Path]
) -> dict[Path, list[Path]]:
    """Give each annotation file to the nearest recording whose name it extends."""
    by_key = _by_key(recordings)
    found: dict[Path, list[Path]] = {path: [] for path in recordings}
    orphans, unknown = [], []
    for file, role in others.items():
        if role == "other" or (role is None and _NOT_ANNOTATIONS.search(file.name)):
            continue
        owners = _owners(file, by_key)
        # "events.csv" belongs to the only recording in its folder.
        if not owners and _BARE_NAME.fullmatch(file.stem.split(" - ")[0] if role else file.stem):
            owners = [recording for recording in recordings if recording.parent == file.parent]
        owners = _nearest_nights(file, owners)
        if owners and not any(owner in wanted for owner in owners):
            continue
        if role is None and suffix_of(file) not in _ANNOTATION_SUFFIXES:
            unknown += (
                [file.name]
                if owners or (file.suffix and _ANNOTATION_NAME.search(file.name))
                else []
            )
        elif len(owners) > 1:
            raise FormatError(
                f"{file} could belong to any of {some(owners)}. Move it beside its recording, or "
                "give pattern= or annotations=."
            )
        elif owners:
            found[owners[0]].append(file)
        elif role or suffix_of(file) not in TABLE_SUFFIXES or _ANNOTATION_NAME.search(file.name):
            orphans.append(file.name)
    if orphans:
        warn(f"{some(orphans)} match no recording by name and were not read. Give annotations=.")
    if unknown:
        warn(
            f"{some(unknown)} may hold scoring, but are in no known format and were not read. "
            "Export them as CSV or EDF+, or say which files to read with annotations=."
        )
    return found


def _named(
    recording: Path, recordings: list[Path], others: list[Path], patterns: list[str]
) -> list[Path]:
    """Return the files that fit the patterns, unless a night of the same name is nearer."""
    name, found = name_of(recording), []
    namesakes = [path for path in recordings if path.name == recording.name]
    for pattern in patterns:
        own = pattern.replace("{name}", escape(name))
        matches = [file for file in others if file.match(own)]
        if "{name}" not in pattern:
            matches = [file for file in matches if file.is_relative_to(recording.parent)]
        matches = [file for file in matches if recording in _nearest_nights(file, namesakes)]
        found += _nearest(recording, matches)
    return found


def _nearest_nights(file: Path, recordings: list[Path]) -> list[Path]:
    """Return the recordings beside a file or, if there are none, the nearest."""
    return [path for path in recordings if path.parent == file.parent] or _nearest(file, recordings)


def _nearest(file: Path, candidates: list[Path]) -> list[Path]:
    shared = [len(os.path.commonpath([file.parent, other.parent])) for other in candidates]
    return [other for other, n in zip(candidates, shared, strict=True) if n == max(shared)]
