"""What every transformer shares: the kinds of input, and checking them against the fit."""

import os
import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sleepapnea._params import check_choice as check_choice
from sleepapnea._params import check_positive
from sleepapnea.data.channels import channel_kind, same_channel
from sleepapnea.data.epochs import Epochs
from sleepapnea.data.index import EpochIndex, as_index
from sleepapnea.data.recording import Recording, with_signals
from sleepapnea.io.units import spell_unit
from sleepapnea.preprocessing.selection import select_channels as select_channels

Input = EpochIndex | Epochs | np.ndarray


class Step(TransformerMixin, BaseEstimator):
    """A transformer of rows, recordings, `Epochs` or plain arrays.

    A 2-D array is (epochs, time) of one channel. Fitting notes the channels (`channels_`), their
    rates (`sfreqs_`, None where unknown) and units (`units_`), and the length of an epoch: in
    seconds (`duration_`) for rows, or else in samples (`n_times_`).
    """

    sfreq: float | None = None
    #: Whether the result depends on the training rows. If not, one pass serves all folds.
    _learns = False
    #: Whether it cuts nights into epochs.
    _cuts = True
    _needs_rate = False
    _checks_rate = True

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters against the input, and note its channels and rates.

        Parameters
        ----------
        X : EpochIndex, Recording, Epochs or ndarray of shape (n_epochs, n_channels, n_times)
            The input. An array of shape (n_epochs, n_times) is one channel.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted step.
        """
        for stale in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        data = self._read(X, reset=True)
        if isinstance(data, EpochIndex):
            signals = data.recordings[0].signals
            layout = list(signals), [signal.sfreq for signal in signals.values()]
        else:
            signals, layout = {}, self._layout(data)
        self.channels_, self.sfreqs_ = layout
        self.units_ = {name: signal.unit for name, signal in signals.items()}
        self.n_times_ = data.shape[-1] if isinstance(data, np.ndarray) else None
        self.duration_ = data.duration if isinstance(data, EpochIndex) else None
        self._fit(self._conform(data))
        return self

    def _fit(self, data: Input) -> None:
        """Check the parameters, and learn whatever there is to learn."""

    def _input(self, X: Any) -> Input:
        """Return `X` for `transform`: checked against the fit, with channels in fitted order."""
        check_is_fitted(self)
        return self._conform(self._read(X, reset=False))

    def _read(self, X: Any, reset: bool) -> Input:
        if self.sfreq is not None:
            check_positive("sfreq", self.sfreq, "Hz")
        if isinstance(X, str | os.PathLike):
            raise TypeError(f"X is a path. Read it first, with read_recording({str(X)!r}).")
        index = as_index(X, None if reset else self._epoch_duration(X))
        data = X if isinstance(X, Epochs) else index
        if data is None:
            array = validate_data(
                self, X, reset=reset, dtype=float, allow_nd=True, ensure_all_finite=False
            )
            if array.ndim > 3 or array.size == 0:
                raise ValueError(f"Expected (epochs, channels, time), got shape {array.shape}.")
            return array
        if len(data) == 0:
            raise ValueError("X has no rows. Check that the recordings are scored and not empty.")
        return data

    def _epoch_duration(self, X: Any) -> float | None:
        """Return the seconds in a row, if `X` is to be cut as the fit was."""
        if self.duration_ or not self._cuts or (index := as_index(X)) is None:
            return self.duration_
        rates = [signal.sfreq for night in index.recordings for signal in night.signals.values()]
        sfreq = self.sfreqs_[0] or max(rates, default=None)
        if self.n_times_ is None or sfreq is None:
            raise ValueError(
                f"{type(self).__name__} was fitted on Epochs, and cannot cut recordings in the "
                "same way. Pass them through the same steps first, or fit a whole Pipeline."
            )
        return self.n_times_ / sfreq

    def _layout(self, data: Epochs | np.ndarray) -> tuple[list[str], list[Any]]:
        if isinstance(data, Epochs):
            return list(data.channels), [data.sfreq] * len(data.channels)
        if self._needs_rate and self.sfreq is None:
            raise ValueError(
                f"{type(self).__name__} needs the sampling rate of a plain array. Pass sfreq= in "
                "Hz, or give it rows from make_epochs."
            )
        n_channels = data.shape[1] if data.ndim == 3 else 1
        return [f"ch{i}" for i in range(n_channels)], [self.sfreq] * n_channels

    def _conform(self, data: Input) -> Input:
        if isinstance(data, EpochIndex):
            return data.map(self._conform_night)
        names, rates = self._layout(data)
        named = isinstance(data, Epochs)
        if self._match(names, "X", by_name=named) != list(range(len(names))):
            raise ValueError(
                f"X has the channels {names}, but {type(self).__name__} was fitted on the order "
                f"{self.channels_}. Reorder them with PickChannels({self.channels_})."
            )
        self._check_rates(rates, "X")
        return data

    def _conform_night(self, night: Recording) -> Recording:
        where = f"Recording {night.name!r}"
        if not night.signals:
            raise ValueError(
                f"{where} has no signals for {type(self).__name__}. Load it with channels=, or "
                "use HRVFeatures, which needs only beats."
            )
        signals = list(night.signals.values())
        signals = [signals[i] for i in self._match(night.channels, where, by_name=True)]
        self._check_rates([signal.sfreq for signal in signals], where)
        for name, signal in zip(self.channels_, signals, strict=True):
            units = {spell_unit(signal.unit), spell_unit(self.units_.get(name, ""))}
            if len(units & {"V", "mV", "uV"}) > 1 and channel_kind(name) in ("eeg", "ecg"):
                warnings.warn(
                    f"{where} has {name!r} in {signal.unit}, but the pipeline was fitted on "
                    f"{self.units_[name]}. Convert it, as from_arrays(..., units=) does.",
                    stacklevel=2,
                )
        names = night.channels if self._fitted_on_array else self.channels_
        return with_signals(night, dict(zip(names, signals, strict=True)))

    @property
    def _fitted_on_array(self) -> bool:
        return hasattr(self, "n_features_in_")

    def _match(self, names: list[str], where: str, by_name: bool) -> list[int]:
        """Return the position in `names` of each fitted channel."""
        if by_name and not self._fitted_on_array:
            order = [
                i
                for fitted in self.channels_
                for i, name in enumerate(names)
                if (name == fitted if fitted in names else same_channel(fitted, name))
            ]
        else:
            order = list(range(len(self.channels_)))
        if len(order) != len(self.channels_) or sorted(order) != list(range(len(names))):
            raise ValueError(
                f"{where} has the channels {names}, but {type(self).__name__} was fitted on "
                f"{self.channels_}. Read the same channels with channels=, or start the pipeline "
                "with PickChannels, which can pick by kind, as in PickChannels('eeg')."
            )
        return order

    def _check_rates(self, rates: list[Any], where: str) -> None:
        for channel, rate, fitted in zip(self.channels_, rates, self.sfreqs_, strict=True):
            if rate is None:
                continue
            if self.sfreq is not None and not np.isclose(rate, self.sfreq, rtol=1e-9):
                raise ValueError(
                    f"{where} has {channel!r} at {rate:g} Hz, but {type(self).__name__} has "
                    f"sfreq={self.sfreq:g}. Leave sfreq out: it is only for plain arrays."
                )
            if self._checks_rate and fitted is not None and not np.isclose(rate, fitted, rtol=1e-9):
                raise ValueError(
                    f"{where} has {channel!r} at a sampling rate of {rate:g} Hz, but "
                    f"{type(self).__name__} was fitted at {fitted:g} Hz. Start the pipeline with "
                    f"Resample({fitted:g}), or fit it again at this rate."
                )

    def _input_names(self, input_features: Any) -> list[str]:
        """Return the channel names, as an earlier step of a pipeline gave them if it did."""
        check_is_fitted(self)
        if input_features is not None and len(input_features) == len(self.channels_):
            return [str(name) for name in input_features]
        if input_features is not None and len(input_features) != vars(self).get("n_features_in_"):
            raise ValueError(
                f"input_features should have length equal to the number of channels "
                f"({len(self.channels_)}), got {len(input_features)}."
            )
        return self.channels_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags
