"""Epochs as an array of shape (epochs, channels, time) that is computed on demand."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sleepapnea.data.channels import find_channel
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.recording import Recording

#: How a window is filled beyond the ends of its night, as arguments of `numpy.pad`.
PADDING: dict[str, dict[str, Any]] = {
    "reflect": {"mode": "reflect"},
    "zeros": {"mode": "constant"},
    "nan": {"mode": "constant", "constant_values": np.nan},
}

_BLOCK_VALUES = 2**18  # Small enough that a block and its temporaries stay in the CPU's cache.


@dataclass(frozen=True)
class Cutter:
    """How windows are cut from a night."""

    channels: tuple[str, ...]
    sfreq: float
    n_epoch: int
    n_context: int
    pad: str

    @property
    def n_times(self) -> int:
        """Samples in a window."""
        return self.n_epoch + 2 * self.n_context

    def read(self, night: Recording, onsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the padded night as (channels, samples), and where each window starts in it."""
        length = max(1, int(np.ceil(night.duration * self.sfreq - 1e-3)))
        starts = np.round(onsets * self.sfreq).astype(int)
        if starts.min(initial=0) < 0 or starts.max(initial=0) > length:
            raise ValueError(f"X has epochs outside the {night.duration:g} s of {night.name!r}.")
        padding = (self.n_context, self.n_epoch + self.n_context)
        padded = np.empty((len(self.channels), length + sum(padding)))
        for row, channel in zip(padded, self.channels, strict=True):
            name = find_channel(channel, night.signals, f"Recording {night.name!r}")
            data = night.signals[name].data[:length]
            if len(data) == 0 or length - len(data) > max(1, self.sfreq):
                # The channel stops early, by more than rounding, so the rest is missing.
                data = np.concatenate([data, np.full(length - len(data), np.nan)])
            row[:] = np.pad(
                data, (padding[0], padding[1] + length - len(data)), **PADDING[self.pad]
            )
        return padded, starts


@dataclass(frozen=True, eq=False, repr=False)
class Epochs:
    """Epochs of shape (n_epochs, n_channels, n_times), as `Epocher` returns them.

    The samples are read when they are needed, one night at a time, so the steps that follow work
    on a cohort larger than memory. `numpy.asarray` reads them all. Selecting epochs gives `Epochs`.
    Any other index gives an array.

    Attributes
    ----------
    sfreq : float
        Sampling rate in Hz.
    channels : list of str
        Name of each channel.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> night = sa.Recording("night", {"EEG": sa.Signal(np.arange(9000), 100)}, events=[])
    >>> epochs = sa.Epocher().fit_transform(sa.make_epochs([night])[0])
    >>> epochs
    Epochs(shape=(3, 1, 3000), sfreq=100, channels=['EEG'])
    >>> np.asarray(epochs)[:, 0, 0]
    array([   0., 3000., 6000.])
    """

    #: The epochs and how to cut them, or the samples themselves.
    _rows: EpochIndex | np.ndarray
    _cutter: Cutter | None
    sfreq: float
    channels: list[str]
    _n_times: int
    #: Applied in turn to each block of cut windows.
    _steps: tuple[Callable[[np.ndarray], np.ndarray], ...] = ()
    #: For sub-bands, the channel that each was split from.
    _split_from: tuple[str, ...] = ()
    #: The person of each epoch of an array, if known.
    _subjects: np.ndarray | None = None

    ndim = 3
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of epochs, channels and samples."""
        return len(self), len(self.channels), self._n_times

    @property
    def subjects(self) -> np.ndarray | None:
        """The person of each epoch, of shape (n_epochs,). None if the input did not say."""
        return self._rows.subjects if isinstance(self._rows, EpochIndex) else self._subjects

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> Any:
        rows, *rest = key if isinstance(key, tuple) else (key,)
        if rows is Ellipsis or rows is None:
            return np.asarray(self)[key]
        if isinstance(rows, int | np.integer):
            return np.asarray(self[[rows]])[(0, *rest)]
        subjects = None if self._subjects is None else self._subjects[rows]
        subset = replace(self, _rows=self._rows[rows], _subjects=subjects)
        if all(part is Ellipsis for part in rest):
            return subset
        if isinstance(rows, slice):
            return np.asarray(subset)[(slice(None), *rest)]
        return np.asarray(subset)[(np.arange(len(subset)), *rest)]

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter(np.asarray(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("Epochs are computed on demand, so an array of them is a copy.")
        array = np.empty(self.shape, dtype or self.dtype)
        for rows, windows in cut_blocks(self):
            array[rows] = finish_block(self, windows)
        return array

    def __repr__(self) -> str:
        return f"Epochs(shape={self.shape}, sfreq={self.sfreq:g}, channels={self.channels})"


def cut_epochs(index: EpochIndex, cutter: Cutter) -> Epochs:
    """Return the epochs of `index`, to be cut when they are read."""
    return Epochs(index, cutter, cutter.sfreq, list(cutter.channels), cutter.n_times)


def wrap_array(
    array: np.ndarray, sfreq: float, channels: Sequence[str], subjects: np.ndarray | None = None
) -> Epochs:
    """Return a 3-D array, or a 2-D one of one channel, as epochs with a rate and names."""
    array = np.asarray(array).reshape(len(array), -1, array.shape[-1])
    return Epochs(array, None, sfreq, list(channels), array.shape[-1], _subjects=subjects)


def index_of(X: Any) -> EpochIndex | None:
    """Return the positions in recordings that `X` is, or that it was cut from, if there are any."""
    rows = X._rows if isinstance(X, Epochs) else X
    return rows if isinstance(rows, EpochIndex) else None


def split_from(epochs: Epochs) -> list[str]:
    """Return the channel that each sub-band was split from, and ``""`` for any other channel."""
    return list(epochs._split_from) or [""] * len(epochs.channels)


def map_epochs(
    epochs: Epochs,
    function: Callable[[np.ndarray], np.ndarray],
    *,
    channels: Sequence[str] | None = None,
    n_times: int | None = None,
    sfreq: float | None = None,
) -> Epochs:
    """Return epochs that apply a picklable `function` to each 3-D block when they are read."""
    return replace(
        epochs,
        sfreq=sfreq or epochs.sfreq,
        channels=list(channels or epochs.channels),
        _n_times=n_times or epochs._n_times,
        _steps=(*epochs._steps, function),
        _split_from=epochs._split_from if channels in (None, epochs.channels) else (),
    )


def take_channels(epochs: Epochs, positions: list[int], names: Sequence[str]) -> Epochs:
    """Return the channels at `positions`, under the given `names`."""
    taken = map_epochs(epochs, partial(np.take, indices=positions, axis=1), channels=names)
    sources = split_from(epochs)
    return replace(taken, _split_from=tuple(sources[i] for i in positions))


def cut_blocks(epochs: Epochs) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield epochs' positions and windows, reading each night once. See `finish_block`."""
    source, cutter = epochs._rows, epochs._cutter
    size = max(1, _BLOCK_VALUES // (len(epochs.channels) * epochs._n_times))
    if isinstance(source, np.ndarray) or cutter is None:
        for first in range(0, len(source), size):
            rows = np.arange(first, min(first + size, len(source)))
            yield rows, np.asarray(source[first : first + size], dtype=float)
        return
    for night, rows in source.by_recording():
        padded, starts = cutter.read(night, source.onsets[rows])
        windows = sliding_window_view(padded, cutter.n_times, axis=1).swapaxes(0, 1)
        for first in range(0, len(rows), size):
            yield rows[first : first + size], windows[starts[first : first + size]]


def finish_block(epochs: Epochs, windows: np.ndarray) -> np.ndarray:
    """Apply the steps that came after cutting. Apart from `cut_blocks`, so threads can share it."""
    for step in epochs._steps:
        windows = step(windows)
    return windows
