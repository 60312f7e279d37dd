"""Opening a file that may be compressed with gzip, as ``night.edf.gz`` is."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from io import BufferedIOBase
from pathlib import Path

from sleepapnea._files import file_stamp
from sleepapnea.io.errors import FormatError

#: Most bytes that a compressed file may unpack to.
MAX_UNPACKED_BYTES = 8 * 2**30


def is_packed(path: Path) -> bool:
    """Tell whether a file is named and written as gzip. Browsers unpack some and keep the name."""
    if path.suffix.lower() != ".gz":
        return False
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def suffix_of(path: Path) -> str:
    """Return a file's suffix in lower case. That of ``night.edf.gz`` is ``.edf``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def open_bytes(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file to read its unpacked bytes."""
    try:
        with gzip.open(path) if is_packed(path) else path.open("rb") as file:
            yield file
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise FormatError(f"Cannot unpack {path}: {error}. Copy it again.") from error


def size_of(path: Path) -> int:
    """Return the number of unpacked bytes. Of a file that was cut short, those that are there."""
    return _unpacked_size(path, file_stamp(path)) if is_packed(path) else path.stat().st_size


@lru_cache(maxsize=256)
def _unpacked_size(path: Path, stamp: object) -> int:
    size = 0
    with open_bytes(path) as file, suppress(EOFError):
        while block := file.read1(2**20):
            if (size := size + len(block)) > MAX_UNPACKED_BYTES:
                raise FormatError(
                    f"{path} unpacks past the limit of {MAX_UNPACKED_BYTES // 2**30} GB. If you "
                    "trust it, unpack it with gunzip and read the result."
                )
    return size
