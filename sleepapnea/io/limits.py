"""The limits that every reader keeps, so that no file can exhaust memory."""

from pathlib import Path

from sleepapnea._files import PathLike
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.packed import open_bytes, size_of

#: Longest recording, in seconds: 31 days.
MAX_DURATION = 31 * 86_400

#: Most samples in one channel: 4 GB as floats.
MAX_SAMPLES = 500_000_000

#: Largest file that is parsed whole: text, XML, a sheet or WFDB annotations.
MAX_BYTES = 256 * 2**20

#: A header may claim this many bytes more than the file has, and still count as cut short.
MAX_MISSING_BYTES = 64 * 2**30


def existing_file(path: PathLike) -> Path:
    """Return the absolute path of a file that exists."""
    file = Path(path).expanduser().absolute()
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Name a file in it, or use read_cohort.")
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {file}. Check the path.")
    return file


def read_whole(path: Path, limit: int = MAX_BYTES) -> bytes:
    """Return the bytes of a file of at most `limit` bytes."""
    if size_of(path) > limit:
        raise FormatError(
            f"{path} has {size_of(path) / 2**20:,.0f} MB, past the limit of {limit // 2**20} MB "
            "for its format. Export it in parts, or keep long signals in EDF."
        )
    with open_bytes(path) as file:
        return file.read()


def check_extent(path: object, n_samples: float, seconds: float) -> None:
    """Refuse a signal past the limits, before any memory is set aside for it."""
    if not (n_samples <= MAX_SAMPLES and seconds <= MAX_DURATION):
        raise FormatError(
            f"{path} describes {n_samples:.3g} samples over {seconds / 86_400:.3g} days, past the "
            f"limit of {MAX_SAMPLES:,} samples a channel and {MAX_DURATION // 86_400} days. Check "
            "its times and sampling rate, or split it."
        )


def check_length(
    path: Path, claimed: int, whole: int, row_bytes: float, row_seconds: float
) -> None:
    """Warn if a file holds another number of rows than its header claims."""
    if (claimed - whole) * row_bytes > MAX_MISSING_BYTES:
        raise FormatError(
            f"The header of {path} claims {claimed * row_bytes / 2**30:,.0f} GB, but the file has "
            f"{size_of(path):,} bytes. That is past the limit of "
            f"{MAX_MISSING_BYTES // 2**30} GB missing, so the header is damaged. Export it again."
        )
    if claimed != whole:
        word, cause = (
            ("shorter", "It was truncated, as by an interrupted copy.")
            if whole < claimed
            else ("longer", "The header was not updated when the recording ended.")
        )
        warn(
            f"{path} is {word} than its header says: {whole * row_seconds:g} s are whole, not "
            f"{claimed * row_seconds:g} s. {cause} Reading what is whole."
        )
