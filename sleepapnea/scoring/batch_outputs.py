"""The folder of results: the names of its files, and what an earlier run has finished.

A night's JSON holds a fingerprint of its files and options. So no list of finished nights is kept,
which could disagree with the files.
"""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from sleepapnea._files import atomic_path
from sleepapnea.scoring.batch_inputs import NightJob

#: A night's files. The first says whose the others are.
ENDINGS = (".score.json", ".minutes.csv", ".events.csv", ".report.html")
_MAX_STEM = 200  # Bytes, which leaves room for an ending within a file system's 255.


@dataclass(frozen=True)
class Outcome:
    """What became of one night: a result, an error, or neither if it was scored before."""

    night: NightJob
    warnings: Sequence[str] = ()
    error: str | None = None
    #: The result as text, and its row of the summary.
    text: str | None = None
    row: Mapping[str, Any] | None = None
    #: The bytes of its files, and where its report was written.
    files: Sequence[bytes] = ()
    report: Path | None = None


class ResultFolder:
    """Hands out file names that clash with no input, no other output and no earlier run.

    Until `finish`, a hidden file marks the run named `run` as unfinished, and names its summary.
    """

    def __init__(self, path: Path, inputs: Iterable[Path], overwrite: bool, run: str) -> None:
        path.mkdir(parents=True, exist_ok=True)
        self._path, self._overwrite = path, overwrite
        self._taken = {_key(file) for file in inputs}
        self._mark = path / f".unfinished-{run}"
        earlier = self._mark.read_text("ascii", "replace") if self._mark.is_file() else ""
        self._resumes = bool(re.fullmatch(r"summary(-\d+)?\.csv", earlier))
        self.summary = path / earlier if self._resumes else self.claim("summary", [".csv"])[0]
        _write(self._mark, self.summary.name.encode())

    def finish(self) -> None:
        """Mark the run as complete."""
        self._mark.unlink(missing_ok=True)

    def claim(self, name: str, endings: Sequence[str] = ENDINGS) -> list[Path]:
        """Return a free path for each ending, numbered from 2 if any would clash."""
        paths = next(
            paths
            for paths in self._candidates(name, endings)
            if self._overwrite or not any(path.exists() for path in paths)
        )
        self._taken.update(map(_key, paths))
        return paths

    def reclaim(
        self, name: str, fingerprint: str
    ) -> tuple[list[Path], dict[str, Any] | None] | None:
        """Return the paths of an earlier result of the same files and options, and its summary.

        The summary is None if a file is missing. To overwrite, only a killed run's results count.
        """
        if self._overwrite and not self._resumes:
            return None
        free = 0
        for paths in self._candidates(name, ENDINGS):
            with suppress(OSError, ValueError, LookupError, TypeError):
                run = json.loads(paths[0].read_bytes())["run"]
                if run["fingerprint"] == fingerprint:
                    self._taken.update(map(_key, paths))
                    return paths, dict(run["summary"]) if all(map(Path.is_file, paths)) else None
            if (free := free + (not paths[0].exists())) > 20:  # Nights that failed leave holes.
                break
        return None

    def _candidates(self, name: str, endings: Sequence[str]) -> Iterator[list[Path]]:
        stem = name.replace("/", "_")
        while len(stem.encode("utf-8", "replace")) > _MAX_STEM:
            stem = stem[:-1]
        for number in count(1):
            numbered = stem if number == 1 else f"{stem}-{number}"
            paths = [self._path / f"{numbered}{ending}" for ending in endings]
            if self._taken.isdisjoint(map(_key, paths)):
                yield paths


def write_result(paths: Sequence[Path], contents: Sequence[bytes]) -> None:
    """Write a night's files, so that a kill never leaves new and old ones side by side."""
    for path in paths[1:]:
        path.unlink(missing_ok=True)
    for path, content in zip(paths, contents, strict=True):
        _write(path, content)


def _write(path: Path, content: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def _key(path: Path) -> str:
    """Return what two paths share if some file system would take them for one file."""
    return unicodedata.normalize("NFC", str(path.expanduser().resolve())).casefold()
