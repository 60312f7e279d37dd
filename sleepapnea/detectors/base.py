"""What the shipped detectors and `MinuteClassifier` share: prediction from a night's trace."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sleepapnea.data.index import EpochIndex, as_index
from sleepapnea.data.recording import Recording
from sleepapnea.detectors import network, traces

if TYPE_CHECKING:
    import keras


class TraceClassifier(ClassifierMixin, BaseEstimator):
    """An ensemble of networks that reads a whole night of one signal, and labels each minute."""

    signal: str
    dilations: Sequence[int]
    networks_: list[dict[str, np.ndarray]]
    shift_: float

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the logit of ``classes_[1]`` for each minute.

        Parameters
        ----------
        X : Recording, list of Recording or EpochIndex
            Nights, or the ``X`` of ``make_epochs(nights, duration=60)``. A night's partial last
            minute counts as a minute.

        Returns
        -------
        ndarray of shape (n_minutes,)
            Always finite. Where the signal is missing, it is a guess from the minutes around.
            It means nothing in minutes that `Detector.usable` rejects.
        """
        check_is_fitted(self)
        X = as_minutes(X)
        logits = np.empty(len(X))
        for night, rows in X.by_recording():
            (steps,) = self._run(self.network_input(night), ["output"])
            logits[rows] = self._minutes(steps, X.onsets[rows])
        return logits

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability of each class for each minute.

        Parameters
        ----------
        X : Recording, list of Recording or EpochIndex
            As for `decision_function`.

        Returns
        -------
        ndarray of shape (n_minutes, 2)
            Always finite. The columns follow ``classes_``.
        """
        positive = expit(self.decision_function(X))
        return np.column_stack([1 - positive, positive])

    def network_input(self, recording: Recording) -> np.ndarray:
        """Return a night as the networks read it, for `to_keras` and for exported files.

        Parameters
        ----------
        recording : Recording
            A night.

        Returns
        -------
        ndarray of shape (n_samples, 5)
            Float32. A minute has 120 samples for heartbeats, and 60 for SpO2.
        """
        return traces.network_input(traces.read_trace(recording, self.signal).values)

    def to_keras(self, n_minutes: int | None = None) -> "keras.Model":
        """Return the whole ensemble as one Keras model of stock layers.

        Parameters
        ----------
        n_minutes : int, optional
            The length of the nights that it takes. By default, any of 2 minutes or more.

        Returns
        -------
        keras.Model
            From a batch of `network_input` to probabilities of shape (batch, n_minutes, 2).
        """
        check_is_fitted(self)
        rate = traces.RATES[self.signal]
        return network.build_ensemble(self.networks_, rate, self.dilations, self.shift_, n_minutes)

    def _run(self, x: np.ndarray, layers: Sequence[str]) -> list[np.ndarray]:
        """Return the networks' mean logits from each of some output layers, in order of time."""
        rate, logits = traces.RATES[self.signal], []
        for weights in self.networks_:
            encoded = network.encode(weights, x, rate, self.dilations)
            logits.append([network.dense(weights, layer, encoded).ravel() for layer in layers])
        return [np.mean(each, axis=0) for each in zip(*logits, strict=True)]

    def _minutes(self, steps: np.ndarray, onsets: np.ndarray) -> np.ndarray:
        return network.minute_logits(steps, onsets + 30 + self.shift_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.two_d_array = False
        return tags


def as_minutes(X: Any) -> EpochIndex:
    """Return epochs of 60 s, a night or a list of nights as epochs of 60 s."""
    if isinstance(X, EpochIndex) and X.duration != 60:
        raise ValueError(
            f"X has epochs of {X.duration:g} s, but this model labels minutes. Use "
            "make_epochs(..., duration=60)."
        )
    index = as_index(X, 60)
    if index is None:
        raise TypeError(
            "This model takes a Recording, or the X of make_epochs(..., duration=60) with no "
            f"Epocher before it. Got {type(X).__name__}."
        )
    return index
