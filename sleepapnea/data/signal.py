"""One channel, in memory or read on demand."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sleepapnea._params import check_positive


class Source(ABC):
    """Where a signal's samples come from. It pickles as a reference, never as samples."""

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of samples, without reading them."""

    @abstractmethod
    def read(self) -> np.ndarray:
        """Return all samples in physical units, as 1-D floats with NaN where they are missing."""

    @abstractmethod
    def fingerprint(self) -> object:
        """Return a picklable value that changes whenever `read` would give other samples."""


class Signal:
    """One channel at its own sampling rate.

    Parameters
    ----------
    data : array-like of shape (n_samples,)
        Samples in physical units. NaN marks missing data.
    sfreq : float
        Sampling rate in Hz.
    unit : str, default=""
        Physical unit, such as ``"uV"`` or ``"%"``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> spo2 = sa.Signal([97, 96, 93, 91], sfreq=1, unit="%")
    >>> spo2.duration, spo2.data
    (4.0, array([97., 96., 93., 91.]))
    """

    def __init__(self, data: ArrayLike | Source, sfreq: float, unit: str = "") -> None:
        self.sfreq = check_positive("sfreq", sfreq, "Hz")
        self.unit = unit
        self._source = data if isinstance(data, Source) else _as_samples(data)

    @property
    def data(self) -> np.ndarray:
        """Samples in physical units, of shape (n_samples,).

        A signal from a file is read at each access and is not kept, so hold on to the result.
        """
        return self._source.read() if isinstance(self._source, Source) else self._source

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return len(self) / self.sfreq

    def __len__(self) -> int:
        return len(self._source)

    def __repr__(self) -> str:
        return f"Signal({len(self)} samples, sfreq={self.sfreq:g}, unit={self.unit!r})"


@dataclass(frozen=True)
class _Derived(Source):
    parent: Signal
    function: Callable[[np.ndarray], np.ndarray]
    n_samples: int

    def __len__(self) -> int:
        return self.n_samples

    def read(self) -> np.ndarray:
        return self.function(self.parent.data)

    def fingerprint(self) -> object:
        return signal_fingerprint(self.parent), self.function


def derive(
    signal: Signal,
    function: Callable[[np.ndarray], np.ndarray],
    *,
    sfreq: float | None = None,
    n_samples: int | None = None,
    unit: str | None = None,
) -> Signal:
    """Return a signal that applies a picklable `function` to `signal` each time it is read."""
    return Signal(
        _Derived(signal, function, len(signal) if n_samples is None else n_samples),
        signal.sfreq if sfreq is None else sfreq,
        signal.unit if unit is None else unit,
    )


def crop_signal(signal: Signal, start: float, stop: float) -> Signal:
    """Return the samples from `start` to `stop` seconds, to the nearest sample."""
    first, last = (min(round(time * signal.sfreq), len(signal)) for time in (start, stop))
    if isinstance(signal._source, Source):
        return derive(signal, partial(_slice, first=first, last=last), n_samples=last - first)
    return Signal(signal.data[first:last], signal.sfreq, signal.unit)


def signal_fingerprint(signal: Signal) -> object:
    """Return a picklable value that identifies the samples, without reading a file."""
    source = signal._source
    return source.fingerprint() if isinstance(source, Source) else source, signal.sfreq, signal.unit


def _slice(data: np.ndarray, first: int, last: int) -> np.ndarray:
    return data[first:last]


def _as_samples(data: ArrayLike) -> np.ndarray:
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    samples = np.asarray(data)
    if samples.ndim != 1:
        raise ValueError(
            f"A Signal is one channel of shape (n_samples,), got shape {samples.shape}. "
            "Make one Signal for each channel."
        )
    if samples.dtype.kind == "c":
        raise ValueError("A Signal holds real numbers, got complex ones. Pass their real part.")
    return samples if samples.dtype in (np.float32, np.float64) else samples.astype(float)
