"""From the ``X`` of a pipeline to batches that a network can take."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from math import prod
from typing import Any, TypeAlias

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from sleepapnea.data.epochs import Epochs, cut_blocks, finish_block
from sleepapnea.data.index import as_index
from sleepapnea.data.spool import Spool
from sleepapnea.preprocessing.inputs import as_epochs

#: Anything that gives an array for an array of positions of epochs.
Store: TypeAlias = np.ndarray | Spool

_VALUES_AT_ONCE = 2**20
_VALUES_FOR_MEANS = 2**22


def check_input(estimator: Any, X: Any, *, reset: bool) -> np.ndarray | Epochs:
    """Validate `X` without reading lazy epochs. Record its layout, or compare with the record."""
    name, X = type(estimator).__name__, as_epochs(X)
    if as_index(X) is not None:
        raise TypeError(
            f"{name} takes samples or features, not recordings or positions in them. Put Epocher() "
            "or HRVFeatures() before it in a pipeline."
        )
    lazy = isinstance(X, Epochs)
    if not reset:
        _check_layout(estimator, X)
    if not lazy:
        floats = [np.float64, np.float32]
        X = validate_data(
            estimator, X, reset=reset, dtype=floats, allow_nd=True, ensure_all_finite=False
        )
    if X.ndim > 3 or 0 in X.shape:
        raise ValueError(
            f"{name} takes X of shape (epochs, features) or (epochs, channels, time), with no "
            f"empty axis. Got {X.shape}."
        )
    if reset:
        estimator.n_features_in_ = X.shape[1]
        estimator.input_shape_ = tuple(X.shape[1:])
        estimator.sfreq_ = float(X.sfreq) if lazy else None
        estimator.channels_ = list(X.channels) if lazy else None
        if lazy:
            vars(estimator).pop("feature_names_in_", None)
    elif X.shape[1:] != tuple(estimator.input_shape_):
        raise ValueError(
            f"X has epochs of shape {X.shape[1:]}, but {name} was fitted on epochs of shape "
            f"{estimator.input_shape_}. Use the same channels, epoch length and context as in fit."
        )
    return X


def _check_layout(estimator: Any, X: Any) -> None:
    if not isinstance(X, Epochs) or estimator.sfreq_ is None:
        return
    name = type(estimator).__name__
    if not np.isclose(X.sfreq, estimator.sfreq_, rtol=1e-9):
        raise ValueError(
            f"X is sampled at {X.sfreq:g} Hz, but {name} was fitted at {estimator.sfreq_:g} Hz. "
            f"Put Resample({estimator.sfreq_:g}) first in the pipeline, or fit again."
        )
    if list(X.channels) != estimator.channels_:
        raise ValueError(
            f"X has the channels {X.channels}, but {name} was fitted on {estimator.channels_}. "
            f"Put PickChannels({estimator.channels_}) first in the pipeline, or fit again."
        )


def encode_labels(estimator: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the classes in order, and each epoch's position among them."""
    name = type(estimator).__name__
    if y is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
    check_classification_targets(y)
    classes, labels = np.unique(y, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(
            f"{name} needs at least two classes, but y has one class: {classes.tolist()}. Add "
            "nights that have the other."
        )
    return classes, labels


def check_weights(
    sample_weight: Any, X: Any, labels: np.ndarray, people: np.ndarray | None
) -> np.ndarray:
    """Return a weight for each epoch, having checked the lengths of `labels` and `people`."""
    weights = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    for name, values in {"y": labels, "sample_weight": weights, "groups": people}.items():
        if values is not None and values.shape != (len(X),):
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {len(X)} epochs, but {name} has "
                f"shape {values.shape}. Give one entry for each epoch."
            )
    if not np.isfinite(weights).all() or weights.min() < 0:
        raise ValueError("sample_weight must be finite and not negative.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one must be a non-zero number.")
    return weights


def open_store(X: np.ndarray | Epochs) -> AbstractContextManager[Store]:
    """Give random access to the epochs. Lazy epochs are read once, into a temporary file."""
    return Spool(X) if isinstance(X, Epochs) else nullcontext(X)


def epoch_blocks(store: Store) -> Iterator[np.ndarray]:
    """Yield all epochs in order, a few megabytes at a time."""
    count = min(len(store), -(-prod(store.shape) // _VALUES_AT_ONCE))
    return (store[rows] for rows in np.array_split(np.arange(len(store)), count))


def without_empty_epochs(store: Store, weights: np.ndarray) -> np.ndarray:
    """Return `weights`, with zero for each epoch that is missing throughout."""
    known = (np.isfinite(block).reshape(len(block), -1) for block in epoch_blocks(store))
    weights = weights * np.concatenate([part.any(axis=1) for part in known])
    if not weights.any():
        raise ValueError("Every epoch of X is NaN throughout. Check the steps before this one.")
    return weights


def typical_values(store: Store, rows: np.ndarray) -> np.ndarray:
    """Return the mean of each feature or channel, from evenly spaced epochs if there are many."""
    wanted = max(64, _VALUES_FOR_MEANS // prod(store.shape[1:]))
    sample = store[rows[:: -(-len(rows) // wanted)]]
    axes = (0, *range(2, sample.ndim))
    known = np.isfinite(sample)
    return sample.sum(axes, dtype=float, where=known) / np.maximum(known.sum(axes), 1)


def fill_missing(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `x` as float32 with `values` for NaN and infinity, and which epochs had data."""
    x = np.asarray(x, dtype=np.float32)
    known = np.isfinite(x)
    if known.all():
        return x, np.ones(len(x), dtype=bool)
    fill = np.asarray(values, dtype=np.float32).reshape(-1, *[1] * (x.ndim - 2))
    return np.where(known, x, fill), known.reshape(len(x), -1).any(axis=1)


def read_blocks(X: np.ndarray | Epochs, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield positions and samples of `size` epochs at a time, reading each night once."""
    if not isinstance(X, Epochs):
        for first in range(0, len(X), size):
            yield np.arange(first, min(first + size, len(X))), X[first : first + size]
        return
    rows, samples = np.empty(0, dtype=int), np.empty((0, *X.shape[1:]))
    for more, windows in cut_blocks(X):
        rows = np.concatenate([rows, more])
        samples = np.concatenate([samples, finish_block(X, windows)])
        while len(rows) >= size:
            yield rows[:size], samples[:size]
            rows, samples = rows[size:], samples[size:]
    if len(rows):
        yield rows, samples


@dataclass(frozen=True)
class Examples:
    """Some epochs of a store, with a class number and a weight for each."""

    store: Store
    rows: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    fill_values: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the samples, labels and weights of some of the examples."""
        x, _ = fill_missing(self.store[self.rows[which]], self.fill_values)
        return x, self.labels[which], self.weights[which].astype(np.float32)
