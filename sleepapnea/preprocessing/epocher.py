"""Cutting epochs out of their nights."""

from dataclasses import replace
from typing import Any

import numpy as np

from sleepapnea._params import check_choice, check_number, check_positive
from sleepapnea.data.arrays import carried_rate, with_names
from sleepapnea.data.epochs import PADDING, Cutter, Epochs, cut_epochs, map_epochs, wrap_array
from sleepapnea.data.index import EpochIndex
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.matching import differs
from sleepapnea.preprocessing.signal_step import SignalStep


class Epocher(SignalStep):
    """Cut the epochs out of their nights, as `Epochs` of shape (epochs, channels, time).

    The length of an epoch is set in `make_epochs`, together with its label.

    Parameters
    ----------
    context : float, default=0
        Seconds to add on each side of an epoch. They come from the same night, whether or not the
        neighbouring epochs are in ``X``.
    duration : float, optional
        Seconds in an epoch, without context. A `Recording` is cut to this length, and epochs of
        another length are an error. By default, the length seen at `fit`, or 30 s if the step is
        fitted on a `Recording`.
    pad : {"reflect", "zeros", "nan"}, default="reflect"
        What fills a window beyond the ends of the night: the context of the first and last
        epochs, and the rest of a partial last epoch. The default mirrors the signal. A channel
        that stops over a second early is missing (NaN) from there on.
    sfreq : float, optional
        Sampling rate in Hz of a plain array, which is already cut. With it, the array becomes
        `Epochs` and the later steps need no ``sfreq``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> nights = sa.datasets.simulate_cohort(2, duration=600, channels=["EEG"])
    >>> X, y, groups = sa.make_epochs(nights)
    >>> sa.Epocher(context=90).fit_transform(X)
    Epochs(shape=(40, 1, 21000), sfreq=100, channels=['EEG'])
    >>> sa.Epocher(duration=60).fit_transform(nights[0])
    Epochs(shape=(10, 1, 6000), sfreq=100, channels=['EEG'])
    """

    duration: float | None = None  # For a step that release 0.1 saved.
    _stateless = True
    _cuts = True

    def __init__(
        self,
        context: float = 0,
        *,
        duration: float | None = None,
        pad: str = "reflect",
        sfreq: float | None = None,
    ) -> None:
        self.context = context
        self.duration = duration
        self.pad = pad
        self.sfreq = sfreq

    def _epoch_duration(self, X: Any, reset: bool) -> float | None:
        if self.duration is None:
            return super()._epoch_duration(X, reset)
        duration = check_positive("duration", self.duration, "seconds")
        if isinstance(X, EpochIndex) and differs(X.duration, duration):
            raise ValueError(
                f"X has epochs of {X.duration:g} s, but Epocher has duration={duration:g}. Each "
                f"label belongs to one epoch, so use make_epochs(..., duration={duration:g})."
            )
        return duration

    def _transform(self, data: Input) -> Input:
        self._fit(data)
        if isinstance(data, np.ndarray) and self.sfreq is not None:
            return wrap_array(data, float(self.sfreq), self.channels_)
        if isinstance(data, np.ndarray):
            return with_names(data, self.channels_, carried_rate(data))
        # After a fit on an array, the later steps know the channels by its made-up names.
        epochs = cut(data, self.context, self.pad) if isinstance(data, EpochIndex) else data
        return replace(epochs, channels=self.channels_)

    def _fit(self, data: Input) -> None:
        check_choice("pad", self.pad, PADDING)
        check_number("context", self.context, 0, unit="seconds")
        if isinstance(data, EpochIndex):
            cut(data)
            return
        if self.context:
            raise ValueError(
                "Context comes from whole recordings, and this input is already cut into epochs. "
                "Give Epocher the X of make_epochs, or use context=0. The length of an epoch is "
                "duration=, not the first argument."
            )
        if self.duration is not None:
            sfreq = self._layout(data)[1][0] or self.sfreqs_[0]
            if sfreq is None:
                raise ValueError("Epocher needs sfreq= to check the duration of a plain array.")
            expected = round(check_positive("duration", self.duration, "seconds") * sfreq)
            if data.shape[-1] != expected:
                raise ValueError(
                    f"X has epochs of {data.shape[-1]} samples, but duration={self.duration:g} is "
                    f"{expected} samples at {sfreq:g} Hz. Cut the epochs to that length."
                )


class EpochStep(SignalStep):
    """A signal step that needs all channels of an epoch at once, and cuts any nights it gets."""

    _cuts = True

    def _conform(self, data: Input) -> Input:
        data = super()._conform(data)
        return cut(data) if isinstance(data, EpochIndex) else data

    def _transform_epochs(self, epochs: Epochs) -> Epochs:
        names = self._output_names(self.channels_)
        return map_epochs(epochs, self._epoch_operation(epochs.sfreq), channels=names)


def cut(index: EpochIndex, context: float = 0, pad: str = "reflect") -> Epochs:
    """Cut out the epochs. All nights must have the channels and rates of the first."""
    rates = {name: signal.sfreq for name, signal in index.recordings[0].signals.items()}
    sfreq = max(rates.values())
    if not np.allclose(list(rates.values()), sfreq, rtol=1e-9):
        raise ValueError(
            f"Epochs need one sampling rate, but the channels have {rates} Hz. Put "
            f"Resample({sfreq:g}) or PickChannels before this step."
        )
    n_epoch = max(1, round(index.duration * sfreq))
    return cut_epochs(index, Cutter(tuple(rates), sfreq, n_epoch, round(context * sfreq), pad))
