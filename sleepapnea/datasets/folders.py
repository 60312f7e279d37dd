"""What the loaders share: finding a database's folder and choosing its records."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sleepapnea._files import PathLike
from sleepapnea.data.channels import as_list, find_channel
from sleepapnea.io.assembly import Channels
from sleepapnea.io.errors import some

Records = str | Iterable[str] | None

PHYSIONET = (
    "Goldberger AL et al. PhysioBank, PhysioToolkit, and PhysioNet. Circulation "
    "101(23):e215-e220, 2000."
)


def find_files(path: PathLike, pattern: str, database: str, remedy: str) -> dict[str, Path]:
    """Return the files that fit `pattern` by name.

    Archives and mirrors put a database a few folders deep, and some split it among folders. Of two
    files of one name, the one with more of its record's data beside it is taken.
    """
    folder = Path(path).expanduser().absolute()
    if not folder.is_dir():
        raise FileNotFoundError(f"There is no folder {folder} to hold {database}. {remedy}")
    files: dict[str, Path] = {}
    for file in (file for depth in range(6) for file in folder.glob("*/" * depth + pattern)):
        if not any(part.startswith(".") for part in file.relative_to(folder).parts):
            other = files.setdefault(file.name, file)
            if other != file and _record_size(file) > _record_size(other):
                files[file.name] = file
    if not files:
        raise FileNotFoundError(f"{folder} holds no {database} files ({pattern}). {remedy}")
    return dict(sorted(files.items()))


def find_beside(files: dict[str, Path], name: str) -> Path:
    """Return a file that a whole database shares, from the first folder of `files` that has it."""
    places = [file.with_name(name) for file in files.values()]
    return next((place for place in places if place.is_file()), places[0])


def check_channels(channels: list[str] | None, present: Iterable[str], where: str) -> None:
    """Refuse a request that a record cannot meet, before its signals are downloaded."""
    for query in channels or []:
        find_channel(query, present, where)


def choose_records(records: Records, available: Sequence[str], where: object) -> list[str]:
    """Return the records that were asked for, in that order, or all that are available."""
    if records is None:
        return list(available)
    known = {name.lower(): name for name in available}
    wanted = [str(record) for record in as_list(records)]
    if missing := [record for record in wanted if record.lower() not in known]:
        raise ValueError(
            f"{where} has no record {some(missing)}. Choose from {some(available, 100)}."
        )
    return list(dict.fromkeys(known[record.lower()] for record in wanted))


def listed(channels: Channels) -> list[str] | None:
    """Return `channels` as a list that can be gone through once for each record."""
    return None if channels is None else as_list(channels)


def required(path: Path, remedy: str) -> Path:
    """Return `path` if the file is there."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing. {remedy}")
    return path


def _record_size(file: Path) -> int:
    record = re.split(r"[._]", file.name)[0]
    return sum(other.stat().st_size for other in file.parent.glob(f"{record}*"))
