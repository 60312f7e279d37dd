"""One channel of a night that was recorded in several files."""

from dataclasses import dataclass

import numpy as np

from sleepapnea.data.signal import Signal, Source, signal_fingerprint


@dataclass(frozen=True)
class _Joined(Source):
    #: The first sample of each part, which may lie before the night's, and the part.
    parts: tuple[tuple[int, Signal], ...]
    n_samples: int

    def __len__(self) -> int:
        return self.n_samples

    def read(self) -> np.ndarray:
        data = np.full(self.n_samples, np.nan)
        for first, signal in self.parts:
            start, stop = max(first, 0), min(first + len(signal), self.n_samples)
            if start < stop:
                data[start:stop] = signal.data[start - first : stop - first]
        return data

    def fingerprint(self) -> object:
        return [(first, signal_fingerprint(signal)) for first, signal in self.parts], self.n_samples


def join_sessions(parts: list[tuple[float, Signal]], duration: float) -> Signal:
    """Return one unread signal from parts at their onsets in seconds, with NaN between them."""
    sfreq, unit = parts[0][1].sfreq, parts[0][1].unit
    placed = tuple((round(onset * sfreq), signal) for onset, signal in parts)
    return Signal(_Joined(placed, max(1, round(duration * sfreq))), sfreq, unit)
