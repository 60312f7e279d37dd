"""Random access to epochs, for shuffled batches, without holding the cohort in memory."""

import tempfile
import threading
from typing import Self

import numpy as np

from sleepapnea._parallel import progress
from sleepapnea.data.epochs import Epochs, finish_block
from sleepapnea.data.index import EpochIndex

_IN_MEMORY_BYTES = 2**28


class Spool:
    """Epochs whose nights were read and filtered once, and kept continuous as float32.

    Windows are cut when they are asked for, so overlapping context is stored once. Beyond 256 MiB
    the samples move to an unnamed file in the temporary folder (``TMPDIR``). It is read, not
    mapped, so that it never counts towards the memory of the process. Use it in a ``with`` block.
    """

    def __init__(self, epochs: Epochs) -> None:
        self.shape = epochs.shape
        self._epochs = epochs
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._offsets = np.zeros(len(epochs), dtype=np.int64)
        self._array = epochs._rows if isinstance(epochs._rows, np.ndarray) else None
        if isinstance(epochs._rows, EpochIndex) and epochs._cutter is not None:
            index, cutter = epochs._rows, epochs._cutter
            self._window = (cutter.n_times, len(cutter.channels))
            nights = progress(index.by_recording(), total=len(index.recordings), desc="Reading")
            for night, rows in nights:
                padded, starts = cutter.read(night, index.onsets[rows])
                first, last = starts.min(), starts.max() + cutter.n_times
                samples = np.ascontiguousarray(padded[:, first:last].T, dtype=np.float32)
                self._offsets[rows] = self._file.tell() + (starts - first) * samples[0].nbytes
                self._file.write(samples.data)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        """Return some epochs as float32, of shape (len(rows), n_channels, n_times)."""
        if self._array is not None:
            windows = self._array[rows]
        else:
            offsets = self._offsets[rows]
            windows = np.empty((len(offsets), *self._window), dtype=np.float32)
            with self._lock:
                for window, offset in zip(windows, offsets.tolist(), strict=True):
                    self._file.seek(offset)
                    self._file.readinto(window.data)
            windows = windows.swapaxes(1, 2)
        if self._epochs._steps:
            windows = finish_block(self._epochs, windows.astype(float))
        return windows.astype(np.float32, copy=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()
