"""Cutting the rows out of their nights."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from sleepapnea._params import check_choice
from sleepapnea.data.epochs import PADDING, Cutter, Epochs, cut_epochs, map_epochs, wrap_array
from sleepapnea.data.index import EpochIndex
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.signal_step import SignalStep


class Epocher(SignalStep):
    """Cut each row out of its night, as (epochs, channels, time).

    Parameters
    ----------
    context : float, default=0
        Seconds to add on each side. They come from the row's own night, whether or not the
        neighbouring epochs are rows of ``X``.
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
    """

    _cuts = True

    def __init__(
        self, context: float = 0, *, pad: str = "reflect", sfreq: float | None = None
    ) -> None:
        self.context = context
        self.pad = pad
        self.sfreq = sfreq

    def transform(self, X: Any) -> Epochs | np.ndarray:
        """Cut out the rows.

        Parameters
        ----------
        X : EpochIndex, Recording or ndarray of shape (n_epochs, n_channels, n_times)
            A recording gives a row for each of its epochs, of the length seen at `fit`.

        Returns
        -------
        Epochs of shape (n_epochs, n_channels, n_times)
            A plain array without `sfreq` comes back as it is.
        """
        data = self._input(X)
        self._fit(data)
        if isinstance(data, np.ndarray) and self.sfreq is not None:
            return wrap_array(data, float(self.sfreq), self.channels_)
        if not isinstance(data, EpochIndex):
            return data
        # After a fit on an array, the later steps know the channels by its made-up names.
        return replace(cut(data, self.context, self.pad), channels=self.channels_)

    def _fit(self, data: Input) -> None:
        check_choice("pad", self.pad, PADDING)
        if not isinstance(self.context, Real) or not 0 <= self.context < np.inf:
            raise ValueError(f"context must be 0 or more seconds, got {self.context!r}.")
        if isinstance(data, EpochIndex):
            cut(data)
        elif self.context:
            raise ValueError(
                "Context comes from whole recordings, and this input is already cut into epochs. "
                "Give Epocher rows from make_epochs, or use context=0."
            )


class EpochStep(SignalStep):
    """A signal step that needs all channels of an epoch at once, and cuts rows if it gets them."""

    _cuts = True

    def _conform(self, data: Input) -> Input:
        data = super()._conform(data)
        return cut(data) if isinstance(data, EpochIndex) else data

    def _transform_epochs(self, epochs: Epochs) -> Epochs:
        names = self._output_names(self.channels_)
        return map_epochs(epochs, self._epoch_operation(epochs.sfreq), channels=names)


def cut(index: EpochIndex, context: float = 0, pad: str = "reflect") -> Epochs:
    """Return the rows as epochs. All nights must have the channels and rates of the first."""
    rates = {name: signal.sfreq for name, signal in index.recordings[0].signals.items()}
    sfreq = max(rates.values())
    if not np.allclose(list(rates.values()), sfreq, rtol=1e-9):
        raise ValueError(
            f"Epochs need one sampling rate, but the channels have {rates} Hz. Put "
            f"Resample({sfreq:g}) or PickChannels before this step."
        )
    n_epoch = max(1, round(index.duration * sfreq))
    return cut_epochs(index, Cutter(tuple(rates), sfreq, n_epoch, round(context * sfreq), pad))
