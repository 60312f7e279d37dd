"""How readers refuse a file or warn about one."""

import inspect
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

#: What other libraries raise on a damaged workbook or NumPy archive.
DAMAGED_ARCHIVE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    LookupError,
    TypeError,
    SyntaxError,
)

_PACKAGE = Path(__file__).parents[1]


class FormatError(ValueError):
    """A file is damaged, ambiguous, past a limit, or not in a supported format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sleepapnea as sa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "night.edf")
    ...     _ = path.write_text("not a recording")
    ...     try:
    ...         sa.read_recording(path)
    ...     except sa.io.FormatError as error:
    ...         print("night.edf" in str(error))
    True
    """


class FileWarning(UserWarning):
    """A file was read, but something in it needs a look.

    Examples
    --------
    To stop at any such file:

    >>> import warnings
    >>> import sleepapnea as sa
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sa.io.FileWarning)
    """


def warn(message: str) -> None:
    """Give a `FileWarning` that points at the caller of the library."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and _PACKAGE in Path(frame.f_code.co_filename).parents:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, FileWarning, stacklevel=level)


def some(items: Iterable[object], limit: int = 8) -> str:
    """Quote the first few items, for a message."""
    quoted = [repr(str(item)[:60]) for item in items]
    more = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more
