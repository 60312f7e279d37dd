"""Feature tables that lead back to their signals, so that a pipeline can add features in turn.

A Pipeline hands each step only what the step before it returned. So a feature step returns an
ordinary array or DataFrame that also carries its `Origin`. Other estimators never see it.
"""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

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


class FeatureTable(np.ndarray):
    """An array of shape (n_epochs, n_features) that was computed from signals.

    Selecting epochs keeps the `origin`. Any other array derived from it has none, since its rows
    may have moved, but is still known to hold features. `numpy.asarray` gives the plain array.
    """

    origin: Origin | None = None
    __array_priority__ = 1.0  # What FeatureUnion concatenates is a feature table too.

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        array = np.asarray(array)
        if array.shape == self.shape and array.dtype.kind == "f":
            return array.view(FeatureTable)
        return array[()] if array.ndim == 0 else array

    def __getitem__(self, key: Any) -> Any:
        result = super().__getitem__(key)
        if not isinstance(result, FeatureTable):
            return result
        if result.ndim != 2:
            return np.asarray(result)
        rows, *rest = key if isinstance(key, tuple) and key else (key,)
        selects_epochs = isinstance(rows, slice | list | np.ndarray) and all(
            part is Ellipsis for part in rest
        )
        if self.origin is not None and selects_epochs:
            result.origin = Origin(self.origin.signals[rows], self.origin.names)
        return result

    def __reduce_ex__(self, protocol: Any) -> Any:
        return as_table, (np.asarray(self), self.origin)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    @property
    def strides(self) -> tuple[int, ...]:  # type: ignore[misc]
        """The usual strides, with the origin attached.

        joblib hashes an array by its values, type, shape and strides, never by its attributes.
        Without this, ``Pipeline(memory=...)`` would confuse equal tables of different signals.
        """
        strides = _Strides(super().strides)
        strides.origin = self.origin
        return strides


class _Strides(tuple[int, ...]):
    origin: Origin | None


class _Note(str):
    """A DataFrame's origin, among its ``attrs``. To pandas's writers it is only text."""

    origin: Origin
    labels: pd.Index

    def __deepcopy__(self, memo: Any) -> str:
        return str(self)  # pandas copies attrs to each derived frame, whose rows may have moved.


@dataclass(frozen=True, eq=False, repr=False)
class SignalsWithFeatures:
    """What a signal step returns for a feature table: new signals, and the features so far."""

    signals: Signals
    values: np.ndarray
    names: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the signals."""
        return self.signals.shape

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: Any) -> "SignalsWithFeatures":
        rows = key[0] if isinstance(key, tuple) else key
        return SignalsWithFeatures(self.signals[rows], self.values[rows], self.names)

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


def as_frame(values: np.ndarray, origin: Origin, index: Any = None) -> pd.DataFrame:
    """Return `values` as a DataFrame of features."""
    frame = pd.DataFrame(values, index, origin.names, copy=False)
    frame.attrs[_KEY] = note = _Note("features")
    note.origin, note.labels = origin, frame.index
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
    if isinstance(note, _Note) and X.index.equals(note.labels):  # Not sorted in place.
        return SignalsWithFeatures(note.origin.signals, X.to_numpy(float), list(X.columns))
    return None
