"""The base class of the transformers that turn signals into signals."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from sleepapnea.data.arrays import with_names
from sleepapnea.data.epochs import Epochs, map_epochs
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.recording import Recording, with_signals
from sleepapnea.data.signal import Signal, derive
from sleepapnea.preprocessing.base import Input, Step
from sleepapnea.preprocessing.selection import Channels, select_channels

#: A picklable function of samples along the last axis.
Operation = Callable[[np.ndarray], np.ndarray]


class SignalStep(Step, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A step that gives signals, in the form in which it was given them."""

    channels: Channels = None
    #: The sampling rate that comes out, for a step that changes it.
    target_sfreq: float | None = None
    _cuts = False

    def __init_subclass__(cls) -> None:
        # Signals are not tables, so scikit-learn must never wrap them in a DataFrame.
        super().__init_subclass__(auto_wrap_output_keys=None)

    def transform(self, X: Any) -> Any:
        """Apply the step: to whole nights before `Epocher`, and to each epoch after it.

        Parameters
        ----------
        X : EpochIndex, Recording, Epochs, mne.Epochs, feature table or ndarray
            With the channels and sampling rates of the fit. An array has shape
            (n_epochs, n_channels, n_times).

        Returns
        -------
        EpochIndex, Recording, Epochs or ndarray
            Of the same type as `X`, except that a step that needs epochs returns `Epochs`. Only an
            array is computed at once. For a feature table, the result holds both the new signals
            and the features, for the next feature step to add to.
        """
        data, earlier = self._split_input(X)
        result = self._transform(data)
        if earlier is not None:
            return replace(earlier, signals=result)
        if isinstance(result, EpochIndex) and not isinstance(X, EpochIndex):
            return result.recordings[0] if isinstance(X, Recording) else result.recordings
        return result

    def _transform(self, data: Input) -> Input:
        if isinstance(data, EpochIndex):
            return data.map(self._transform_night)
        if isinstance(data, Epochs):
            return self._transform_epochs(data)
        _, (sfreq, *_) = self._layout(data)
        samples = np.asarray(data)
        block = self._epoch_operation(sfreq)(samples.reshape(len(data), -1, data.shape[-1]))
        block = block[:, 0] if data.ndim == 2 and block.shape[1] == 1 else block
        return with_names(block, self._output_names(self.channels_), self.target_sfreq or sfreq)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the channels that come out, after those of any earlier features.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the channels that go in. By default, those of the fit.

        Returns
        -------
        ndarray of str of shape (n_channels,)
            The names.
        """
        earlier, channels = self._input_names(input_features)
        return np.array(earlier + self._output_names(channels), dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Change nothing, since signals are not tables, so that a whole Pipeline can be set.

        Parameters
        ----------
        transform : str, optional
            Ignored.

        Returns
        -------
        self
            The step.
        """
        return self

    def _operation(self, sfreq: Any, channel: int) -> Operation:
        """Return what to do to one channel. Raise if the parameters do not suit its rate."""
        raise NotImplementedError

    def _output_names(self, names: list[str]) -> list[str]:
        return names

    def _fit(self, data: Input) -> None:
        for i in self._selected():
            self._operation(self.sfreqs_[i], i)

    def _selected(self) -> list[int]:
        return select_channels(self.channels, self.channels_, "X")

    def _transform_night(self, night: Recording) -> Recording:
        signals = dict(night.signals)
        for i in self._selected():
            name = night.channels[i]
            signals[name] = self._transform_signal(signals[name], i)
        return with_signals(night, signals)

    def _transform_signal(self, signal: Signal, channel: int) -> Signal:
        return derive(signal, self._operation(signal.sfreq, channel))

    def _transform_epochs(self, epochs: Epochs) -> Epochs:
        return map_epochs(epochs, self._epoch_operation(epochs.sfreq))

    def _epoch_operation(self, sfreq: Any) -> Operation:
        """Return what to do to a block of shape (epochs, channels, time)."""
        return partial(_per_channel, {i: self._operation(sfreq, i) for i in self._selected()})


def _per_channel(operations: dict[int, Operation], block: np.ndarray) -> np.ndarray:
    channels = block.swapaxes(0, 1)
    return np.stack([operations[i](x) if i in operations else x for i, x in enumerate(channels)], 1)
