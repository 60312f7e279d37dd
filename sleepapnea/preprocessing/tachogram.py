"""Heartbeats as evenly sampled signals."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sleepapnea._params import check_choice, check_positive
from sleepapnea.data.channels import find_channel, match_channels
from sleepapnea.data.epochs import Epochs, map_epochs
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.intervals import count_epochs
from sleepapnea.data.recording import Recording, with_signals
from sleepapnea.data.signal import Signal, Source, signal_fingerprint
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.beats import check_beat_times, detect_beats, find_lead, r_amplitudes
from sleepapnea.preprocessing.rr import is_covered, sinus_intervals
from sleepapnea.preprocessing.selection import Channels, select_channels
from sleepapnea.preprocessing.signal_step import Operation, SignalStep

_NAMES = ["RR", "R amplitude"]


class Tachogram(SignalStep):
    """Turn heartbeats into an evenly sampled series of RR intervals, and of R-peak amplitudes.

    Put it before `Epocher`. A night's own beat times are used if it has them. Otherwise
    `detect_beats` finds them in its ECG. Ectopic and false beats are left out, and missed beats
    are put back. The remaining values are joined by straight lines. Where there is no normal beat
    for 4 s, the series is NaN.

    The channels that come out are ``"RR"``, in seconds, and ``"R amplitude"``, in the ECG's unit.

    Parameters
    ----------
    target_sfreq : float, default=2
        Sampling rate of the series in Hz.
    amplitude : {"auto", True, False}, default="auto"
        Whether to add the height of each R peak above its baseline. Breathing changes it.
        ``"auto"`` adds it if the nights seen at `fit` have an ECG.
    channel : str, default="ecg"
        Name or kind of the ECG channel.
    keep : str, int or list, optional
        Other channels to pass on unchanged, such as ``"spo2"``. By default, none.
    sfreq : float, optional
        Sampling rate in Hz of a plain array of ECG. In arrays and in `Epochs`, the beats of each
        epoch are detected on their own.

    Attributes
    ----------
    amplitude_ : bool
        Whether the amplitude is added.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> night = sa.Recording("night", beats=np.arange(0, 120, 0.8), duration=120)
    >>> rr = sa.Tachogram().fit_transform(night).signals["RR"]
    >>> rr, rr.data[:3]
    (Signal(240 samples, sfreq=2, unit='s'), array([0.8, 0.8, 0.8]))
    """

    _stateless = True
    _needs_rate = True

    def __init__(
        self,
        target_sfreq: float = 2,
        *,
        amplitude: bool | str = "auto",
        channel: str = "ecg",
        keep: Channels = None,
        sfreq: float | None = None,
    ) -> None:
        self.target_sfreq: float = target_sfreq
        self.amplitude = amplitude
        self.channel = channel
        self.keep = keep
        self.sfreq = sfreq

    def _conform(self, data: Input) -> Input:
        # Beat times are the same whatever the lead and its rate, so nights need not be alike.
        return data if isinstance(data, EpochIndex) else super()._conform(data)

    def _fit(self, data: Input) -> None:
        check_positive("target_sfreq", self.target_sfreq, "Hz")
        check_choice("amplitude", self.amplitude, ["auto", True, False])
        self.amplitude_ = bool(self.amplitude)
        if isinstance(data, EpochIndex):
            if self.amplitude == "auto":
                self.amplitude_ = any(map(self._has_ecg, data.recordings))
            data.map(self._transform_night)
        elif self.keep is not None:
            raise ValueError("Tachogram(keep=...) needs whole nights. Put it before Epocher.")
        else:
            find_lead(self.channel, self.channels_)

    def _has_ecg(self, night: Recording) -> bool:
        # A channel that was named must be there, so `find_channel` gets to say that it is not.
        return self.channel != "ecg" or bool(match_channels(self.channel, night.signals))

    def _kept(self, names: list[str], where: str) -> list[str]:
        kept = [] if self.keep is None else select_channels(self.keep, names, where)
        return [names[i] for i in kept]

    def _output_names(self, names: list[str]) -> list[str]:
        return _NAMES[: 1 + self.amplitude_] + self._kept(names, "X")

    def _transform_night(self, night: Recording) -> Recording:
        where, ecg = f"Recording {night.name!r}", None
        if night.beats is None:
            where += ", which has no beat times,"
        elif self.amplitude_ and not self._has_ecg(night):
            raise ValueError(
                f"{where} has beats but no ECG, so it has no R amplitude. Use "
                "Tachogram(amplitude=False) for nights that do not all have an ECG."
            )
        else:
            check_beat_times(night.beats)
        if night.beats is None or self.amplitude_:
            ecg = night.signals[find_channel(self.channel, night.signals, where)]
        rate = float(self.target_sfreq)
        series = partial(_Series, night.beats, ecg, rate, count_epochs(night.duration, 1 / rate))
        signals = {_NAMES[0]: Signal(series(0), rate, "s")}
        if ecg is not None and self.amplitude_:
            signals[_NAMES[1]] = Signal(series(1), rate, ecg.unit)
        kept = {name: night.signals[name] for name in self._kept(night.channels, where)}
        return with_signals(night, signals | kept)

    def _transform_epochs(self, epochs: Epochs) -> Epochs:
        return map_epochs(
            epochs,
            self._epoch_operation(epochs.sfreq),
            channels=self._output_names(self.channels_),
            n_times=count_epochs(epochs.shape[-1] / epochs.sfreq, 1 / self.target_sfreq),
            sfreq=self.target_sfreq,
        )

    def _epoch_operation(self, sfreq: Any) -> Operation:
        lead = find_lead(self.channel, self.channels_)
        return partial(_of_epochs, lead, sfreq, self.target_sfreq, 1 + self.amplitude_)


@dataclass(frozen=True, eq=False)
class _Series(Source):
    """One channel of a night's tachogram, computed when it is read."""

    beats: np.ndarray | None
    ecg: Signal | None
    rate: float
    n_samples: int
    row: int

    def __len__(self) -> int:
        return self.n_samples

    def read(self) -> np.ndarray:
        ecg = self.ecg if self.row or self.beats is None else None
        return _tachogram(self.beats, ecg, np.arange(self.n_samples) / self.rate)[self.row]

    def fingerprint(self) -> object:
        return vars(self) | {"ecg": None if self.ecg is None else signal_fingerprint(self.ecg)}


def _of_epochs(lead: int, sfreq: float, rate: float, n_rows: int, block: np.ndarray) -> np.ndarray:
    grid = np.arange(count_epochs(block.shape[-1] / sfreq, 1 / rate)) / rate
    return np.array([_tachogram(None, Signal(ecg, sfreq), grid)[:n_rows] for ecg in block[:, lead]])


def _tachogram(beats: Any, ecg: Signal | None, grid: np.ndarray) -> list[np.ndarray]:
    """Return the RR interval at each time of `grid` and, given an ECG, the R amplitude."""
    if ecg is None:
        return [_resample(*sinus_intervals(beats), grid)]
    samples = ecg.data
    beats = detect_beats(samples, ecg.sfreq) if beats is None else beats
    times, rr = sinus_intervals(beats)
    peaks = np.intersect1d(times, beats)  # A beat that was put back has no peak to measure.
    heights = r_amplitudes(samples, ecg.sfreq, peaks)
    known = np.isfinite(heights)
    return [_resample(times, rr, grid), _resample(peaks[known], heights[known], grid)]


def _resample(times: np.ndarray, values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    if len(times) == 0:
        return np.full(len(grid), np.nan)
    ends = np.r_[min(grid[0], times[0]) - 1e-9, times, max(grid[-1], times[-1])]
    return np.where(is_covered(ends, grid), np.interp(grid, times, values), np.nan)
