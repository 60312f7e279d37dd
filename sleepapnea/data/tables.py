"""Feature tables that lead back to their signals, so that a pipeline can add features in turn.

A Pipeline hands each step only what the step before it returned. So a feature step returns an
ordinary array or DataFrame that also carries its `Origin`. Other estimators never see it.
"""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sleepapnea.data.arrays import QuietArray, selects_epochs
from sleepapnea.data.epochs import Epochs
from sleepapnea.data.index import EpochIndex

#: What a transformer works on: positions in recordings, epochs, or a plain array of epochs.
Signals = EpochIndex | Epochs | np.ndarray

_KEY = "sleepapnea"


@dataclass(frozen=True, eq=False)
class Origin:
    """The signals that a table was computed from, and the names of its columns."""

    signals: Signals
    names: list[str]


class FeatureTable(QuietArray):
    """An array of shape (n_epochs, n_features) that was computed from signals.

    Copying it or selecting epochs keeps the `origin`. Anything else loses it, since the rows may
    have moved, but the result is still known to hold features.
    """

    origin: Origin | None = None
    __array_priority__ = 1.0  # What FeatureUnion concatenates is a feature table too.

    def __getitem__(self, key: Any) -> Any:
        result = super().__getitem__(key)
        if not isinstance(result, FeatureTable):
            return result
        if result.ndim != 2:
            return np.asarray(result)
        if self.origin is not None and selects_epochs(key):
            rows = key[0] if isinstance(key, tuple) else key
            result.origin = Origin(self.origin.signals[rows], self.origin.names)
        return result

    def __setitem__(self, key: Any, value: Any) -> None:
        self.origin = None
        super().__setitem__(key, value)

    def copy(self, order: Any = "C") -> Any:
        """Return a copy with the same origin."""
        return as_table(np.asarray(self).copy(order), self.origin)


class _Note(str):
    """A DataFrame's origin, among its ``attrs``. To pandas's writers it is only text.

    pandas hands ``attrs`` on to every derived frame, so the note also has the original rows.
    """

    origin: Origin
    values: np.ndarray
    labels: pd.Index

    def __deepcopy__(self, memo: Any) -> "_Note":
        return self

    def signals_of(self, frame: pd.DataFrame) -> Signals | None:
        """Return the signals behind `frame`, if it holds some of the original rows, unchanged."""
        rows: Any = slice(None)
        if not frame.index.equals(self.labels):
            rows = self.labels.get_indexer(frame.index) if self.labels.is_unique else np.array([-1])
            if (rows < 0).any():
                return None
        values = frame.to_numpy()
        if values.dtype != float or not np.array_equal(values, self.values[rows], equal_nan=True):
            return None
        return self.origin.signals[rows]


@dataclass(frozen=True, eq=False, repr=False)
class SignalsWithFeatures:
    """What a signal step returns for a feature table: new signals, and the features so far."""

    signals: Signals
    values: np.ndarray
    names: list[str]
    #: The index of the table, if it was a DataFrame.
    labels: pd.Index | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the signals."""
        return self.signals.shape

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> "SignalsWithFeatures":
        rows = key[0] if isinstance(key, tuple) else key
        labels = None if self.labels is None else self.labels[rows]
        return SignalsWithFeatures(self.signals[rows], self.values[rows], self.names, labels)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise TypeError(
            "A signal step follows a feature step, so this estimator got signals and features "
            "together. Add another feature step before it, or move the signal step before the "
            "features. To scale features, use scikit-learn's StandardScaler, not Standardize."
        )

    def __repr__(self) -> str:
        return f"SignalsWithFeatures(shape={self.shape}, features={len(self.names)})"


def as_table(values: np.ndarray, origin: Origin | None) -> FeatureTable:
    """Return `values` as a feature table, without copying them."""
    table = values.view(FeatureTable)
    table.origin = origin
    return table


def as_frame(values: np.ndarray, origin: Origin, X: Any) -> pd.DataFrame:
    """Return `values` as a DataFrame of features, with the index of the input `X` if it has one."""
    labels = X.labels if isinstance(X, SignalsWithFeatures) else None
    labels = X.index if isinstance(X, pd.DataFrame) else labels
    frame = pd.DataFrame(values, labels, origin.names, copy=True)
    frame.attrs[_KEY] = note = _Note("features")
    note.origin, note.values, note.labels = origin, values, frame.index
    return frame


def is_table(X: Any) -> bool:
    """Tell whether `X` came from a feature step, or was derived from such a table."""
    if isinstance(X, pd.DataFrame):
        return _KEY in X.attrs
    return isinstance(X, FeatureTable) and X.ndim == 2


def unpack(X: Any) -> SignalsWithFeatures | None:
    """Return the signals and the features in `X`, if it leads back to signals."""
    if isinstance(X, SignalsWithFeatures):
        return X
    if isinstance(X, FeatureTable) and X.origin is not None:
        return SignalsWithFeatures(X.origin.signals, np.asarray(X), X.origin.names)
    note = X.attrs.get(_KEY) if isinstance(X, pd.DataFrame) else None
    if isinstance(note, _Note) and (signals := note.signals_of(X)) is not None:
        return SignalsWithFeatures(signals, X.to_numpy(), list(map(str, X.columns)), X.index)
    return None
