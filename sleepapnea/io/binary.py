"""Taking one channel's bytes out of a file that interleaves several."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sleepapnea.io.errors import FormatError
from sleepapnea.io.packed import is_packed, open_bytes, size_of

_BLOCK_BYTES = 8 * 2**20


def row_blocks(
    path: Path, offset: int, n_rows: int, row_bytes: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield row numbers and their bytes, of shape (n, row_bytes), a few megabytes at a time.

    Unless the file is compressed, a block is a memory map, so the columns that the caller leaves
    alone are never copied.
    """
    if size_of(path) < offset + n_rows * row_bytes:
        raise FormatError(f"{path} has become shorter since it was opened. Read it again.")
    step = max(1, _BLOCK_BYTES // row_bytes)
    packed = is_packed(path)
    with open_bytes(path) as file:
        file.seek(offset)
        for first in range(0, n_rows, step):
            count = min(step, n_rows - first)
            if packed:
                block = np.frombuffer(file.read(count * row_bytes), np.uint8)
            else:
                block = np.memmap(
                    path, np.uint8, "r", offset + first * row_bytes, count * row_bytes
                )
            yield slice(first, first + count), np.asarray(block).reshape(count, row_bytes)


def integers(block: np.ndarray, width: int) -> np.ndarray:
    """Return rows of bytes as rows of signed little-endian integers of `width` bytes."""
    if width != 3:
        return block.view(f"<i{width}")
    high = block[:, 2::3].view(np.int8).astype(np.int32)
    return high << 16 | block[:, 1::3].astype(np.int32) << 8 | block[:, 0::3]
