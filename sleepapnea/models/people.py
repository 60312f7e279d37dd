"""Finding out whose each epoch is."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline


def length_of(X: Any) -> int:
    """Return the number of epochs, also of a sparse matrix."""
    if not hasattr(X, "shape") and not hasattr(X, "__len__"):
        raise TypeError(
            f"X must have a row for each epoch, got {type(X).__name__}. Use make_epochs."
        )
    return X.shape[0] if hasattr(X, "shape") else len(X)


def one_per_epoch(values: ArrayLike, n_rows: int | None, name: str) -> np.ndarray:
    """Return `values` as a 1-D array without gaps."""
    array = np.asarray(values)
    if array.ndim != 1 or n_rows not in (None, len(array)):
        what = "epoch" if n_rows is None else f"of the {n_rows} epochs"
        raise ValueError(f"{name} must have one value for each {what}, got shape {array.shape}.")
    if pd.isna(array).any():
        raise ValueError(f"{name} has missing values. Leave those epochs out.")
    return array


def find_people(X: Any, groups: ArrayLike | None) -> np.ndarray | None:
    """Return the person of each epoch, from `groups` or else from `X`, if either says."""
    people = subjects_of(X) if groups is None else groups
    return None if people is None else one_per_epoch(people, length_of(X), "groups")


def subjects_of(X: Any) -> np.ndarray | None:
    """Return the people that `X` itself carries."""
    return None if isinstance(X, pd.DataFrame) else getattr(X, "subjects", None)


def enclosing_fits(estimator: Any) -> Iterator[tuple[Pipeline, Any]]:
    """Yield each Pipeline that is now fitting `estimator` as its last step, and its own `X`.

    A scaler returns a bare array, and ``cross_val_score`` gives `groups` to the splitter alone. So
    the only place that still knows the people is the ``X`` argument of ``Pipeline.fit``, further up
    the call stack. Reading it there keeps no state, and so also holds under `n_jobs` and `memory`.
    The innermost pipeline comes first.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name != "fit":
            continue
        caller = frame.f_locals.get("self")
        if isinstance(caller, Pipeline) and caller.steps[-1][1] is estimator:
            yield caller, frame.f_locals.get("X")
            estimator = caller
