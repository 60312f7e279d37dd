"""The nights that files, folders and patterns stand for, and whether they have changed."""

import glob
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sleepapnea._files import file_stamp
from sleepapnea.data.recording import recording_fingerprint
from sleepapnea.io.errors import FileWarning, some
from sleepapnea.io.formats import name_of, recording_file
from sleepapnea.io.pairing import NightFiles, find_nights, pair_nights, recordings_among
from sleepapnea.io.reading import read_recording


@dataclass(frozen=True)
class NightJob:
    """A night to score, or an argument that stands for none and the reason."""

    path: Path
    name: str
    annotations: tuple[Path, ...] = ()
    #: Whether the annotations were found by their names, rather than given.
    is_paired: bool = False
    error: str | None = None


@dataclass(frozen=True)
class Settings:
    """All that a result depends on, besides the night's files."""

    #: A source's name, or a saved pipeline's file.
    model: str | None = None
    #: Options of `read_recording` and of `score_night`.
    reading: Mapping[str, Any] = field(default_factory=dict)
    scoring: Mapping[str, Any] = field(default_factory=dict)
    separator: str = ","


def find_inputs(
    arguments: Sequence[Path], pattern: str | None, annotations: Sequence[Path] | None
) -> list[NightJob]:
    """Return the nights in order, each with its annotation files.

    `annotations` are one night's files, or patterns with ``{name}``. If None, files are paired by
    their names. `pattern` says which files of a folder are recordings.
    """
    patterns = None if annotations is None else [entry.as_posix() for entry in annotations]
    given = tuple(annotations or ()) if not any("{name}" in p for p in patterns or []) else ()
    patterns = [] if given else patterns

    named = dict.fromkeys(path for path in arguments if _is_one_night(path))
    paired = _pair_named(list(named), patterns)
    inputs, seen = [], {path.absolute() for path in named}
    for argument in arguments:
        if argument in named:
            inputs += [paired[argument]] if argument in paired else []
            continue
        try:
            found = _expand(argument, pattern, patterns)
        except (OSError, ValueError) as error:
            found = [NightJob(argument, argument.name, error=str(error))]
        inputs += [night for night in found if night.path.absolute() not in seen]
        seen.update(night.path.absolute() for night in found)
    if given and len(inputs) > 1:
        raise ValueError(
            "An annotation file belongs to one recording. Leave annotations= out to pair files by "
            "their names, or give a pattern such as '{name}_events.csv'."
        )
    return [replace(inputs[0], annotations=given, is_paired=False)] if given else inputs


def input_stamps(night: NightJob) -> list[object]:
    """Return a value that changes whenever one of a night's files does."""
    path = recording_file(night.path)
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    for entry in night.annotations:  # That of a WFDB record may be only a suffix.
        files += [entry.expanduser(), Path(f"{path.with_suffix('')}.{entry.name.lstrip('.')}")]
        files += sorted(entry.iterdir()) if entry.is_dir() else []
    stamps: list[object] = [file_stamp(file) for file in files if file.is_file()]
    if path.suffix == ".hea":  # Only the header knows its signal files. They are not read.
        with warnings.catch_warnings(action="ignore", category=FileWarning):
            stamps.append(recording_fingerprint(read_recording(path)))
    return [str(path), *stamps]


def _is_one_night(path: Path) -> bool:
    """Tell a file, or a product's folder for one night, from a folder of nights or a pattern."""
    with suppress(OSError, ValueError):
        recording_file(path)
        return True
    return not (path.expanduser().is_dir() or any(sign in str(path) for sign in "*?["))


def _pair_named(paths: list[Path], patterns: list[str] | None) -> dict[Path, NightJob]:
    """Pair files that were named one by one, and leave out those that annotate another of them."""
    found = {path: NightJob(path, name_of(path)) for path in paths}
    by_folder: dict[Path, dict[Path, Path]] = {}
    for path in paths if patterns != [] else []:
        with suppress(OSError, ValueError):  # Scoring it will say what is wrong.
            file = recording_file(path)
            by_folder.setdefault(file.parent, {})[file] = path
    for files in by_folder.values():
        try:
            with warnings.catch_warnings():  # The folder's other files are no concern.
                warnings.filterwarnings("ignore", ".*match no recording", FileWarning)
                # A shell expands *.edf to hypnograms too.
                sure = [file for file in files if recordings_among([file])]
                nights = pair_nights(sure, patterns) if sure else []
                taken = {file for night in nights for file in night.annotations}
                if rest := [file for file in files if file not in taken and file not in sure]:
                    nights += pair_nights(rest, patterns)
        except (OSError, ValueError) as error:
            warnings.warn(f"No annotation files were paired. {error}", FileWarning, stacklevel=1)
            continue
        for file in taken & set(files):
            del found[files[file]]
        for _, file, annotations in nights:
            found[files[file]] = NightJob(files[file], name_of(file), (*annotations,), not patterns)
    return found


def _expand(argument: Path, pattern: str | None, patterns: list[str] | None) -> list[NightJob]:
    """Return the nights in a folder, or those that fit a pattern."""
    argument = argument.expanduser()
    if argument.is_dir():
        nights = find_nights(argument.absolute(), pattern, patterns)
    else:
        matches = sorted(glob.glob(str(argument), recursive=True))  # noqa: PTH207
        if not matches:
            raise FileNotFoundError(f"No file fits {argument}. Check the path.")
        nights = _among([Path(match).absolute() for match in matches], pattern, patterns)
    here = Path.cwd()
    return [
        NightJob(
            path.relative_to(here) if path.is_relative_to(here) and not argument.anchor else path,
            name,
            tuple(annotations),
            is_paired=not patterns,
        )
        for name, path, annotations in nights
    ]


def _among(
    matches: list[Path], pattern: str | None, patterns: list[str] | None
) -> list[NightFiles]:
    """Return the nights among the matches of a pattern, which may also fit their annotations."""
    files = list(dict.fromkeys(recording_file(path) for path in matches if _is_one_night(path)))
    folders = [path for path in matches if path.is_dir() and not _is_one_night(path)]
    # A pattern such as *.txt may ask for files that a folder's search would pass over.
    recordings = recordings_among(files) or ([] if folders else files)
    nights = pair_nights(recordings, patterns) if recordings else []
    for folder in folders:
        with suppress(FileNotFoundError):
            found = find_nights(folder, pattern, patterns)
            nights += [night._replace(name=f"{folder.name}/{night.name}") for night in found]
    if not nights:
        raise FileNotFoundError(f"{some(matches)} hold no recording. Check the pattern.")
    return nights
