"""Text with a line for each sample, as the apps of chest straps write it.

A night runs to hundreds of megabytes, so it is parsed a block at a time and never held as text.
"""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO, cast

import numpy as np

from sleepapnea.data.signal import Signal
from sleepapnea.io.arrivals import lost_time
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import check_extent
from sleepapnea.io.packed import open_bytes
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.columns import is_missing
from sleepapnea.io.text import marked_encoding
from sleepapnea.io.vendors._header_row import HeaderRow, HeaderTest, require_header, split_cells

_BLOCK_CHARACTERS = 2**21
_WINDOW = 10  # Seconds, which outlast any unsteadiness of the stamps.


@contextmanager
def _open_text(path: Path) -> Iterator[TextIO]:
    """Open a file whose values are ASCII, whatever its encoding and line endings."""
    encoding = marked_encoding(Preview(path).head) or "latin-1"
    with (
        open_bytes(path) as file,
        io.TextIOWrapper(cast(BinaryIO, file), encoding, "replace") as text,
    ):
        yield text


def header_of(path: Path, fits: HeaderTest) -> HeaderRow:
    """Return a file's header, from its first lines alone."""
    with _open_text(path) as file:
        return require_header(path, file.read(8192).split("\n"), fits)


def blocks(
    path: Path, header: HeaderRow, columns: Sequence[int]
) -> Iterator[tuple[list[str], np.ndarray]]:
    """Yield the lines below the header, and their numbers in `columns`. The first is the time."""
    with _open_text(path) as file:
        for _ in range(header.line):
            file.readline()
        number, n_rows = header.line + 1, 0
        while text := file.read(_BLOCK_CHARACTERS):
            text += file.readline(_BLOCK_CHARACTERS)
            lines = (text if header.delimiter == "," else text.replace(",", ".")).split("\n")
            is_open = bool(lines[-1])  # The file ends without a line break.
            lines = lines if is_open else lines[:-1]
            rows, values = lines, _plain_rows(lines, header.delimiter, columns)
            if values is None:
                rows, values = _odd_rows(path, lines, header, columns, number, is_open)
            number, n_rows = number + len(lines), n_rows + len(rows)
            check_extent(path, n_rows * len(columns), 0)
            if rows:
                yield rows, values
    if n_rows < 2:
        raise FormatError(f"{path} has a header, but no signal. Nothing was recorded in it.")


def _plain_rows(lines: list[str], delimiter: str, columns: Sequence[int]) -> np.ndarray | None:
    """Return the numbers at C's speed, or None if any line is out of the ordinary."""
    if lines and all(lines):
        with suppress(ValueError):
            values = np.loadtxt(lines, float, None, delimiter, usecols=columns, ndmin=2)
            if len(values) == len(lines) and (np.abs(values) < 1e30).all():
                return values
    return None


def _odd_rows(
    path: Path,
    lines: list[str],
    header: HeaderRow,
    columns: Sequence[int],
    first_number: int,
    is_open: bool,
) -> tuple[list[str], np.ndarray]:
    """Parse lines one by one: quoted, blank, with missing values, or cut short at the end."""
    rows, values = [], []
    for i, line in enumerate(lines):
        cells = split_cells(line.strip("\0\x1a\ufeff"), header.delimiter)
        if not cells or cells == header.names or cells[0].startswith("#"):
            continue
        picked = [cells[column] if column < len(cells) else "" for column in columns]
        is_last = is_open and i == len(lines) - 1
        try:
            row = [np.nan if is_missing(c) else float(c.replace(",", ".")) for c in picked]
            if np.isnan(row[0]) or (np.abs(row) >= 1e30).any() or (is_last and not all(picked)):
                raise ValueError(line)
        except ValueError:
            where = f"{path}, line {first_number + i}: {line[:60]!r} is not a whole row of numbers"
            if not is_last:
                raise FormatError(f"{where}. Correct or remove that line.") from None
            warn(f"{where}, as when the app was stopped while writing. It is left out.")
            continue
        rows.append(line)
        values.append(row)
    return rows, np.array(values).reshape(-1, len(columns))


def place_samples(
    path: Path, seconds: np.ndarray, values: np.ndarray, units: Sequence[str]
) -> list[Signal]:
    """Return each column of `values` at the sensor's true rate, with NaN for lost packets.

    The rows stay in their order and none is dropped, however unsteady `seconds` is.
    """
    steps = np.diff(seconds)
    period = float(np.median(steps))
    if not 1e-5 < period < 60:
        raise FormatError(
            f"{path}: its times do not give a sampling rate, as when a spreadsheet has rounded "
            "them. Use the file as the app wrote it."
        )
    # Stamps that run backwards show how far they stray. Only more than that is a loss.
    back = period - steps[steps < period / 2]
    stray = min(float(np.percentile(back, 99)), _WINDOW) if len(back) > len(steps) / 1000 else 0
    tolerance = max(0.75 * period, 1.5 * stray)
    period = float(steps[np.abs(steps - period) <= tolerance].mean())
    window = max(30, round(_WINDOW / period))
    lost = lost_time(seconds - np.arange(len(seconds)) * period, window, tolerance)
    index = np.arange(len(seconds)) + np.cumsum(np.round(lost / period))
    size, sfreq = index[-1] + 1, round(1 / period, 3)
    check_extent(path, size * len(units), size * period)
    if size > max(100 * len(index), 10**6):
        raise FormatError(
            f"{path} has {len(index)} rows, but its times span {size * period:.0f} s, so nearly "
            "all would be missing. Check its times."
        )
    data = np.full((len(units), int(size)), np.nan, np.float32)
    data[:, index.astype(int)] = values.T
    return [Signal(row, sfreq, unit) for row, unit in zip(data, units, strict=True)]
