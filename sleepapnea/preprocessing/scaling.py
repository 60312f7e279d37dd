"""Standardising signals."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sleepapnea._parallel import progress
from sleepapnea._params import check_choice
from sleepapnea.data.epochs import Cutter, Epochs, cut_blocks, cut_epochs, finish_block, index_of
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.signal import Signal, derive
from sleepapnea.preprocessing import operations as ops
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.selection import Channels
from sleepapnea.preprocessing.signal_step import Operation, SignalStep


class Standardize(SignalStep):
    """Scale each channel to mean 0 and standard deviation 1.

    Missing samples are ignored and stay missing. A flat channel becomes 0. This step is for
    signals. To scale features, use `~sklearn.preprocessing.StandardScaler`.

    Parameters
    ----------
    per : {"recording", "epoch", "training"}, default="recording"
        Where the mean and deviation come from. ``"recording"``: each night's own, so it goes
        before `Epocher`. In an array or in ``mne.Epochs``, each epoch counts as a recording.
        ``"epoch"``: each epoch's own, so it goes after `Epocher`. ``"training"``: those of the
        epochs seen at `fit`. That one can go before or after `Epocher`.
    channels : str, int or list, optional
        Names, kinds or positions of the channels to scale. The others pass unchanged.

    Attributes
    ----------
    mean_, scale_ : ndarray of shape (n_channels,)
        What is subtracted and divided by, with ``per="training"``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> scaler = sa.Standardize("training").fit([[[0, 4]], [[4, 0]]])
    >>> scaler.transform([[[2, 8]]])
    array([[[0., 3.]]])
    """

    def __init__(self, per: str = "recording", *, channels: Channels = None) -> None:
        self.per = per
        self.channels = channels

    @property
    def _stateless(self) -> bool:  # type: ignore[override]
        return self.per != "training"

    def _conform(self, data: Input) -> Input:
        check_choice("per", self.per, ["recording", "epoch", "training"])
        if self.per == "epoch" and isinstance(data, EpochIndex):
            raise ValueError("Standardize('epoch') needs epochs. Put it after Epocher.")
        if self.per == "recording" and isinstance(data, Epochs) and index_of(data) is not None:
            raise ValueError(
                "Standardize('recording') needs the whole night. Put it before Epocher, or use "
                "Standardize('epoch'). To scale features, use scikit-learn's StandardScaler."
            )
        return super()._conform(data)

    def _fit(self, data: Input) -> None:
        selected = self._selected()
        if self.per == "training":
            self.mean_, self.scale_ = np.zeros(len(self.channels_)), np.ones(len(self.channels_))
            for i in selected:
                self.mean_[i], self.scale_[i] = _mean_and_scale(self._samples(data, i))

    def _samples(self, data: Input, channel: int) -> Iterator[np.ndarray]:
        """Yield a channel's samples in the training set: the rest of a night may be test data."""
        if isinstance(data, np.ndarray):
            yield data[:, channel] if data.ndim == 3 else data
            return
        if isinstance(data, EpochIndex):
            name, sfreq = self.channels_[channel], self.sfreqs_[channel]
            cutter = Cutter((name,), sfreq, max(1, round(data.duration * sfreq)), 0, "nan")
            data, channel = cut_epochs(data, cutter), 0
        for _, windows in progress(cut_blocks(data), desc="Standardize", unit="block"):
            yield finish_block(data, windows)[:, channel]

    def _operation(self, sfreq: Any, channel: int) -> Operation:
        if self.per == "training":
            return partial(ops.rescale, mean=self.mean_[channel], scale=self.scale_[channel])
        return ops.zscore

    def _transform_signal(self, signal: Signal, channel: int) -> Signal:
        return derive(signal, self._operation(signal.sfreq, channel), unit="")


def _mean_and_scale(blocks: Iterable[np.ndarray]) -> tuple[float, float]:
    present = (block[np.isfinite(block)] for block in blocks)
    parts = [(x.size, x.mean(), x.var()) for x in present if x.size]
    if not parts:
        return 0.0, 1.0
    counts, means, variances = np.transpose(parts)
    mean = np.average(means, weights=counts)
    deviation = np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
    return mean, deviation if deviation > 1e-13 * abs(mean) else 1.0
