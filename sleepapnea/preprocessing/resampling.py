"""Changing the sampling rate."""

from fractions import Fraction
from functools import partial
from math import ceil

from sleepapnea._params import check_positive
from sleepapnea.data.epochs import Epochs, map_epochs
from sleepapnea.data.signal import Signal, derive
from sleepapnea.preprocessing import operations as ops
from sleepapnea.preprocessing.signal_step import Operation, SignalStep


class Resample(SignalStep):
    """Bring every channel to one sampling rate, with an anti-aliasing filter.

    It takes any rate, also one that differs from the fit. So it lets a fitted pipeline read
    nights from another recorder, and lets `Epocher` stack a slow channel with a fast one. A new
    sample is missing if it overlaps a missing one.

    Parameters
    ----------
    target_sfreq : float
        The new rate in Hz.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> night = sa.Recording("night", {"EEG": sa.Signal(np.zeros(7500), sfreq=250)})
    >>> sa.Resample(100).fit_transform(night).signals["EEG"]
    Signal(3000 samples, sfreq=100, unit='')
    """

    _stateless = True
    _needs_rate = True
    _checks_rate = False

    def __init__(self, target_sfreq: float, *, sfreq: float | None = None) -> None:
        self.target_sfreq: float = target_sfreq
        self.sfreq = sfreq

    def _ratio(self, sfreq: float) -> Fraction:
        return ops.resampling_ratio(sfreq, check_positive("target_sfreq", self.target_sfreq, "Hz"))

    def _operation(self, sfreq: float, channel: int) -> Operation:
        return partial(ops.resample, ratio=self._ratio(sfreq))

    def _transform_signal(self, signal: Signal, channel: int) -> Signal:
        n_samples = ceil(len(signal) * self._ratio(signal.sfreq))
        operation = self._operation(signal.sfreq, channel)
        return derive(signal, operation, sfreq=self.target_sfreq, n_samples=n_samples)

    def _transform_epochs(self, epochs: Epochs) -> Epochs:
        n_times = ceil(epochs.shape[-1] * self._ratio(epochs.sfreq))
        operation = self._epoch_operation(epochs.sfreq)
        return map_epochs(epochs, operation, sfreq=float(self.target_sfreq), n_times=n_times)
