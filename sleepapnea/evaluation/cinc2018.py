"""The score and the submission format of the PhysioNet/CinC Challenge 2018."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sleepapnea._files import PathLike, atomic_path
from sleepapnea._params import check_positive
from sleepapnea.data.intervals import count_epochs
from sleepapnea.datasets.cinc2018 import SFREQ, read_target
from sleepapnea.evaluation.metrics import curve_areas

_STEPS = 1000


def score_cinc2018(
    targets: Iterable[ArrayLike | PathLike], predictions: Iterable[ArrayLike | PathLike]
) -> pd.Series:
    """Compute the score of the PhysioNet/CinC Challenge 2018.

    All samples of all records count together, but for those whose target is negative.
    Probabilities are rounded to 0.001. One record is in memory at a time.

    The challenge's target is arousal that is **not** due to apnea: apneas are not scored in it. It
    suits a model of RERAs, and says nothing of an apnea detector.

    Parameters
    ----------
    targets : iterable of array-like or path
        For each record, its ``-arousal.mat`` file, or a value for each sample: 1 arousal, 0 none,
        -1 not scored.
    predictions : iterable of array-like or path
        For each record, its ``.vec`` file, or a probability for each sample.

    Returns
    -------
    Series
        ``auprc``, which is the official score, and ``auroc``. NaN if a class is absent.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.evaluation.score_cinc2018([[0, 1, -1, 0]], [[0.1, 0.6, 0.9, 0.7]]).to_dict()
    {'auprc': 0.5, 'auroc': 0.5}
    """
    counts = np.zeros((2, _STEPS + 1))
    for target, prediction in _pairs(targets, predictions):
        truth, proba = _read_target(target), _read_prediction(prediction)
        if truth.shape != proba.shape:
            name = prediction if _is_path(prediction) else "A prediction"
            raise ValueError(
                f"{name} has {len(proba)} values, but its record has {len(truth)} samples. Give "
                "one for each sample, as write_cinc2018 does."
            )
        bins = np.floor(proba * _STEPS + 0.5).astype(int)
        counts += [
            np.bincount(bins[side], minlength=_STEPS + 1) for side in (truth > 0, truth == 0)
        ]
    auroc, auprc = curve_areas(*counts[:, ::-1])
    return pd.Series({"auprc": auprc, "auroc": auroc})


def write_cinc2018(
    path: PathLike, probabilities: ArrayLike, *, duration: float, n_samples: int
) -> None:
    """Write one record's predictions as a ``.vec`` file: a line for each sample at 200 Hz.

    Parameters
    ----------
    path : path
        The challenge expects ``<record>.vec``.
    probabilities : array-like of shape (n_epochs,)
        One for each epoch of the whole night, such as a column of ``predict_proba(recording)``.
    duration : float
        Seconds in an epoch.
    n_samples : int
        Samples in the record: ``round(recording.duration * 200)``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sleepapnea as sa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tr03-0005.vec")
    ...     sa.evaluation.write_cinc2018(path, [0.1, 0.75], duration=30, n_samples=7000)
    ...     path.read_text().split()[5999:6001]
    ['0.100', '0.750']
    """
    proba = _check_probabilities(np.asarray(probabilities, dtype=float), "probabilities")
    duration = check_positive("duration", duration, "seconds")
    if len(proba) != (needed := count_epochs(n_samples / SFREQ, duration)):
        raise ValueError(
            f"{n_samples} samples at {SFREQ} Hz are {needed} epochs of {duration:g} s, but there "
            f"are {len(proba)} probabilities. Predict the whole Recording, unscored epochs too."
        )
    starts = np.round(np.arange(len(proba)) * duration * SFREQ).astype(int)
    with atomic_path(path) as scratch, scratch.open("w", newline="\n") as file:
        for value, count in zip(proba, np.diff([*starts, n_samples]), strict=True):
            file.write(f"{value:.3f}\n" * count)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _pairs(targets: Iterable, predictions: Iterable) -> Iterable[tuple]:
    if _is_path(targets) or _is_path(predictions):
        raise TypeError("targets and predictions each need an item for each record: use lists.")
    return zip(targets, predictions, strict=True)


def _read_target(target: Any) -> np.ndarray:
    if _is_path(target):
        return read_target(Path(target), "Give the record's -arousal.mat file.")
    truth = np.asarray(target, dtype=float)
    if truth.ndim != 1 or np.isnan(truth).any():
        raise ValueError("Each target must be one record's vector of 1, 0 and -1. Use a list.")
    return truth


def _read_prediction(prediction: Any) -> np.ndarray:
    if not _is_path(prediction):
        return _check_probabilities(np.asarray(prediction, dtype=float), "Each prediction")
    try:
        proba = np.loadtxt(prediction, ndmin=1)
    except ValueError as error:
        raise ValueError(f"{prediction} must have one number on each line: {error}") from error
    return _check_probabilities(proba, str(prediction))


def _check_probabilities(proba: np.ndarray, name: str) -> np.ndarray:
    if proba.ndim != 1 or not ((proba >= 0) & (proba <= 1)).all():
        raise ValueError(
            f"{name} must be a vector of numbers from 0 to 1, such as one column of predict_proba."
        )
    return proba
