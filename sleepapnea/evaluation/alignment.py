"""Putting the scores of different folds on one scale, so that they can be pooled without bias.

A fold that tests people with much apnea has trained on people with little, so its model gives
everyone lower scores. Pooled as they are, such scores rank those people's epochs too low.

The offset is measured, and not assumed from the prevalence, since it depends on the estimator and
its class weights. Each fold's model scores the same reference epochs. Its test scores are then
shifted by the gap between its mean on those epochs and the mean of all folds.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

#: The decision value of a class that a fold never trained on.
RULED_OUT = float(np.finfo(np.float32).min)

_REFERENCE_SIZE = 1000
#: About the largest logit that a float64 probability below 1 has.
_CERTAIN = 37.0
#: Probabilities that are nearly all 0 or 1 would otherwise need a boundless shift.
_MAX_GAIN = 8.0


def reference_epochs(tests: list[np.ndarray], y: np.ndarray) -> np.ndarray:
    """Return the positions of tested epochs, with each fold and class in its own proportion."""
    epochs = np.concatenate([test[np.argsort(y[test], kind="stable")] for test in tests])
    size = min(len(epochs), _REFERENCE_SIZE)
    return np.unique(epochs[((np.arange(size) + 0.5) * len(epochs) / size).astype(int)])


def align(
    scores: np.ndarray,
    fold: np.ndarray,
    reference: np.ndarray,
    probabilities: bool,
    y_true: np.ndarray | None = None,
    share: float = 1.0,
) -> np.ndarray:
    """Return scores of shape (n_epochs, n_classes) without the offset of each epoch's fold.

    `reference` has shape (n_folds, n_reference, n_classes). Given `y_true`, tied scores are spread
    out: see `_spread`. Only `share` of each offset is removed.
    """
    aligned = scores.copy()
    for column in range(scores.shape[1]):
        values, common = scores[:, column], reference[..., column]
        means = common.mean(axis=1)
        if not np.ptp(means):
            continue
        widest = np.inf
        if probabilities:
            # A logit moves the mean probability less where the probabilities are extreme.
            flat, actual = np.mean((means * (1 - means))[fold]), np.mean(values * (1 - values))
            gain = flat / max(actual, flat / _MAX_GAIN) if flat > 0 else 1.0
            centre = float(_logit(means.mean()))
            if flat > 0:  # Then a shift carries as many epochs past a tie as it should.
                widest = gain / flat
            values, common = _logit(values), _logit(common)
            shifts = gain * (_logit(means) - centre)
        else:
            untrained = np.abs(means) > -RULED_OUT / 2
            centre = 0.0 if untrained.all() else means[~untrained].mean()
            values = np.where(untrained[fold], centre, values)
            shifts = np.where(untrained, 0, means - centre)
        if y_true is not None:
            values = values + _spread(values, fold, common, y_true, widest)
        values = np.round(values - share * shifts[fold], 11)  # So that constant models tie.
        aligned[:, column] = expit(values) if probabilities else values
    return aligned


def _logit(probabilities: np.ndarray) -> np.ndarray:
    values = logit(np.clip(probabilities, 0, 1))
    lowest = np.min(values, where=np.isfinite(values), initial=1 - _CERTAIN) - 1
    return np.clip(values, lowest, _CERTAIN)


def _spread(
    values: np.ndarray, fold: np.ndarray, reference: np.ndarray, y_true: np.ndarray, widest: float
) -> np.ndarray:
    """Return offsets that spread each fold's tied scores up to half-way to its nearest other score.

    Trees and nearest neighbours give few distinct scores. The smallest shift would decide every tie
    between two folds in the same direction. Once spread, a small shift decides few of them. Each
    class is spread evenly by itself, so that a tie still counts as half right.
    """
    widths = np.zeros(len(values))
    for number, common in enumerate(reference):
        own = fold == number
        levels = np.unique(np.round(np.concatenate([values[own], common]), 9))
        if len(levels) > 1:
            gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
            nearest = np.minimum(gaps[:-1], gaps[1:])
            widths[own] = nearest[np.searchsorted(levels, np.round(values[own], 9))]
    table = pd.DataFrame({"fold": fold, "value": np.round(values, 9), "label": y_true})
    ties = table.sample(frac=1, random_state=0).groupby(list(table), sort=False)
    sizes = ties["fold"].transform("size").sort_index().to_numpy()
    places = (ties.cumcount().sort_index().to_numpy() + 0.5) / sizes
    if (tied := widths[sizes > 1]).size:  # Or the fold with the widest would rank first and last.
        widest = min(widest, np.quantile(tied, 0.25))
    return np.minimum(widths, widest) * (places - 0.5)


def decision_share(auroc: float) -> float:
    """Return how much of the offsets to take out of the decisions of a model with this AUROC.

    A weak model's offsets come from the training prevalence, and decide whole folds the wrong way.
    A strong model's are mostly errors that it would also make on new people, so they must count.
    """
    return float(np.interp(np.nan_to_num(auroc, nan=1), [0.6, 0.8], [1, 0]))


def redecide_binary(
    scores: np.ndarray, aligned: np.ndarray, fold: np.ndarray, called: np.ndarray
) -> np.ndarray:
    """Return which epochs are positive under one threshold for all folds.

    The estimator's own threshold is unknown, and may be tuned. So the common one is that which
    calls as many epochs positive as `called` does. Decisions that defy the scores stay.
    """
    table = pd.DataFrame(
        {"no": np.where(called, np.nan, scores), "yes": np.where(called, scores, np.nan)}
    )
    by_fold = table.groupby(fold)
    if (by_fold["no"].max() > by_fold["yes"].min()).any():
        return called
    _, rank, counts = np.unique(-aligned, return_inverse=True, return_counts=True)
    return rank < np.abs(np.cumsum([0, *counts]) - called.sum()).argmin()


def redecide_multiclass(scores: np.ndarray, aligned: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the column with the highest aligned score, if the estimator chose by highest score.

    Where it had to break a tie, its choice stays.
    """
    highest = scores == scores.max(axis=1, keepdims=True)
    if not highest[np.arange(len(chosen)), chosen].all():
        return chosen
    return np.where(highest.sum(axis=1) > 1, chosen, aligned.argmax(axis=1))
