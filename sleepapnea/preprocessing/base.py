"""The base class of every transformer: reading its input, and checking it against the fit."""

import os
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sleepapnea._params import check_positive
from sleepapnea.data.arrays import NamedArray, carried_rate, default_names, with_names
from sleepapnea.data.epochs import Epochs, index_of, take_channels
from sleepapnea.data.index import EpochIndex, as_index
from sleepapnea.data.recording import Recording, with_signals
from sleepapnea.data.tables import SignalsWithFeatures, is_table, unpack
from sleepapnea.io.mne_raw import is_raw
from sleepapnea.preprocessing import inputs
from sleepapnea.preprocessing.matching import differs, match_order, warn_of_units

Input = EpochIndex | Epochs | np.ndarray


class Step(TransformerMixin, BaseEstimator):
    """A transformer of an `EpochIndex`, recordings, `Epochs`, ``mne.Epochs`` or plain arrays.

    A plain 2-D array is (epochs, time) of one channel. Given the table of a feature step, it works
    on the signals that the table was computed from.

    Fitting notes the channels (`channels_`), their rates (`sfreqs_`, None where unknown) and units
    (`units_`), the length of an epoch in seconds (`duration_`) and in samples (`n_times_`) where
    these are known, the ``target`` of `make_epochs` (`target_`), and the names of the features
    that earlier steps computed (`earlier_features_`).
    """

    sfreq: float | None = None
    # A step saved by release 0.1 has neither. It keeps reading any array as bare samples.
    target_: str | None = None
    earlier_features_: list[str] | None = None

    #: Whether the result is independent of the training data, so that it is computed once for all
    #: folds. It is not inherited: see `is_stateless`.
    _stateless = False
    #: Whether it works on epochs, and so cuts the nights that it is given.
    _cuts = True
    _needs_rate = False
    _checks_rate = True

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters against the input, and note its channels and sampling rates.

        Parameters
        ----------
        X : EpochIndex, Recording, Epochs, mne.Epochs, feature table or ndarray
            An array has shape (n_epochs, n_channels, n_times), or (n_epochs, n_times) for one
            channel. A feature table stands for the signals that it was computed from.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted step.
        """
        for stale in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        earlier = self._unpack(X)
        self.earlier_features_ = [] if earlier is None else list(earlier.names)
        X = X if earlier is None else earlier.signals
        data = self._read(X, reset=True)
        if isinstance(data, EpochIndex):
            signals = data.recordings[0].signals
            self.channels_ = list(signals)
            self.sfreqs_ = [signal.sfreq for signal in signals.values()]
            self.units_ = {name: signal.unit for name, signal in signals.items()}
            self.n_times_ = None
            self.duration_ = data.duration if self._cuts or data is X else None
        else:
            self.channels_, self.sfreqs_ = self._layout(data)
            if isinstance(X, NamedArray) and X.channels is not None:
                self.channels_ = list(X.channels)
            self.units_, self.n_times_, self.duration_ = {}, data.shape[-1], None
            if isinstance(data, np.ndarray) and earlier is None:
                inputs.warn_of_features(data, type(self).__name__)
            elif isinstance(data, Epochs) and self._cuts and index_of(data) is None:
                self.duration_ = self.n_times_ / data.sfreq
        index = index_of(data)
        self.target_ = None if index is None else index.target
        self._fit(self._conform(data))
        return self

    def _fit(self, data: Input) -> None:
        """Check the parameters, and learn whatever there is to learn."""

    def _fingerprint(self) -> dict[str, Any]:
        """Return a picklable value that changes whenever the result could."""
        return {key: value for key, value in vars(self).items() if key != "target_"}

    def _split_input(self, X: Any) -> tuple[Input, SignalsWithFeatures | None]:
        """Return the checked signals of `X`, and the features that come with them, if any do."""
        check_is_fitted(self)
        earlier = None if self.earlier_features_ is None else self._unpack(X)
        expected = len(self.earlier_features_ or [])
        given = 0 if earlier is None else len(earlier.names)
        if given != expected:
            raise ValueError(
                f"{type(self).__name__} was fitted after {expected} features had been computed, "
                f"but X comes with {given}. Pass X through the same steps as at fit."
            )
        data = self._conform(self._read(X if earlier is None else earlier.signals, reset=False))
        self._check_length(data)
        return data, earlier

    def _unpack(self, X: Any) -> SignalsWithFeatures | None:
        earlier = unpack(X)
        if earlier is None and (is_table(X) or inputs.has_feature_names(X)):
            raise ValueError(
                f"{type(self).__name__} needs signals, but got a feature table that does not lead "
                f"back to them. {inputs.TABLE_ADVICE}"
            )
        return earlier

    def _read(self, X: Any, reset: bool) -> Input:
        if self.sfreq is not None:
            check_positive("sfreq", self.sfreq, "Hz")
        if isinstance(X, str | os.PathLike):
            raise TypeError(f"X is a path. Read it first, with read_recording({str(X)!r}).")
        if is_raw(X):
            raise TypeError("X is an MNE Raw. Convert it first, with read_recording(raw).")
        X = inputs.as_epochs(X)
        data = X if isinstance(X, Epochs) else as_index(X, self._epoch_duration(X, reset))
        if data is None:
            shape = np.shape(X) if isinstance(X, list) else getattr(X, "shape", ())
            if reset or shape[1:2] != (len(self.channels_),):
                inputs.check_channels_first(shape)
            array = validate_data(
                self, X, reset=reset, dtype=float, allow_nd=True, ensure_all_finite=False
            )
            if array.ndim > 3 or array.size == 0:
                raise ValueError(f"Expected (epochs, channels, time), got shape {array.shape}.")
            if self.earlier_features_ is None or carried_rate(X) is None:
                return array
            return with_names(array, X.channels, X.sfreq)
        if len(data) == 0:
            raise ValueError("X has no epochs. Check that the recordings are scored and not empty.")
        return data

    def _epoch_duration(self, X: Any, reset: bool) -> float | None:
        """Return the seconds that an epoch of `X` must have. None leaves it open."""
        if reset:
            return None
        if self.duration_ or not self._cuts or (index := as_index(X)) is None:
            return self.duration_
        rates = [signal.sfreq for night in index.recordings for signal in night.signals.values()]
        sfreq = self.sfreqs_[0] or max(rates, default=None)
        if not (self._fitted_on_array and self.n_times_ and sfreq):
            raise ValueError(
                f"{type(self).__name__} was fitted on Epochs, and cannot cut recordings in the "
                "same way. Pass them through the same steps first, or fit a whole Pipeline."
            )
        return self.n_times_ / sfreq

    def _layout(self, data: Epochs | np.ndarray) -> tuple[list[str], list[Any]]:
        if isinstance(data, Epochs):
            return list(data.channels), [data.sfreq] * len(data.channels)
        sfreq = carried_rate(data) or self.sfreq
        if self._needs_rate and sfreq is None:
            advice = "SignalFunction keeps the rate, where FunctionTransformer loses it."
            if data.ndim == 2:
                advice = f"If this array is a feature table: {inputs.TABLE_ADVICE}"
            raise ValueError(
                f"{type(self).__name__} needs the sampling rate of a plain array. Pass sfreq= in "
                f"Hz, or give it the X of make_epochs. {advice}"
            )
        n_channels = data.shape[1] if data.ndim == 3 else 1
        return default_names(n_channels), [sfreq] * n_channels

    def _conform(self, data: Input) -> Input:
        if isinstance(data, EpochIndex):
            return data.map(self._conform_night)
        names, rates = self._layout(data)
        order = self._match(names, "X", named=isinstance(data, Epochs))
        self._check_rates(rates, "X")
        if isinstance(data, Epochs) and order != sorted(order):
            return take_channels(data, order, self.channels_)
        return data

    def _conform_night(self, night: Recording) -> Recording:
        where = f"Recording {night.name!r}"
        if not night.signals:
            raise ValueError(
                f"{where} has no signals for {type(self).__name__}. Load it with channels=, or "
                "use HRVFeatures or Tachogram, which need only beats."
            )
        signals = list(night.signals.values())
        signals = [signals[i] for i in self._match(night.channels, where, named=True)]
        self._check_rates([signal.sfreq for signal in signals], where)
        warn_of_units(dict(zip(self.channels_, signals, strict=True)), self.units_, where)
        names = night.channels if self._fitted_on_array else self.channels_
        return with_signals(night, dict(zip(names, signals, strict=True)))

    @property
    def _fitted_on_array(self) -> bool:
        return "n_features_in_" in vars(self)

    def _match(self, names: list[str], where: str, named: bool) -> list[int]:
        by_name, step = named and not self._fitted_on_array, type(self).__name__
        return match_order(self.channels_, names, by_name=by_name, where=where, step=step)

    def _check_rates(self, rates: list[Any], where: str) -> None:
        for channel, rate, fitted in zip(self.channels_, rates, self.sfreqs_, strict=True):
            if differs(rate, self.sfreq):
                raise ValueError(
                    f"{where} has {channel!r} at {rate:g} Hz, but {type(self).__name__} has "
                    f"sfreq={self.sfreq:g}. Leave sfreq out: it is only for input without a rate."
                )
            if self._checks_rate and differs(rate, fitted):
                raise ValueError(
                    f"{where} has {channel!r} at a sampling rate of {rate:g} Hz, but "
                    f"{type(self).__name__} was fitted at {fitted:g} Hz. Start the pipeline with "
                    f"Resample({fitted:g}), or fit it again at this rate."
                )

    def _check_length(self, data: Input) -> None:
        """Raise if epochs are not as long as at the fit: most features depend on the length."""
        if not self._cuts or isinstance(data, EpochIndex):
            return
        rates = [self._layout(data)[1][0], *self.sfreqs_]
        sfreq, expected = next(filter(None, rates), None), self.n_times_
        if self.duration_ and sfreq:
            expected = max(1, round(self.duration_ * sfreq))
        if expected not in (None, data.shape[-1]):
            raise ValueError(
                f"X has epochs of {data.shape[-1]} samples, but {type(self).__name__} was fitted "
                f"on a length of {expected}. Cut the epochs as at fit, or fit again."
            )

    def _input_names(self, input_features: Any) -> tuple[list[str], list[str]]:
        """Return the names of the earlier features and of the channels.

        A pipeline passes the names that the step before gave: the features, then any channels.
        """
        check_is_fitted(self)
        earlier = self.earlier_features_ or []
        if input_features is None:
            return earlier, self.channels_
        names = [str(name) for name in input_features]
        if len(names) == len(earlier) + len(self.channels_):
            return names[: len(earlier)], names[len(earlier) :]
        if earlier and len(names) == len(earlier):
            return names, self.channels_
        if len(names) != vars(self).get("n_features_in_"):
            raise ValueError(
                f"input_features should have length equal to the number of channels "
                f"({len(self.channels_)}), got {len(names)}."
            )
        return earlier, self.channels_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags


def is_stateless(step: Any) -> bool:
    """Tell whether a step's own class declares `_stateless`. A subclass may learn in its fit."""
    return isinstance(step, Step) and "_stateless" in vars(type(step)) and step._stateless
