"""Classification metrics, for a table of predictions or as scikit-learn scorers."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.metrics import make_scorer

RANKING_METRICS = ("auroc", "auprc")
CLASS_METRICS = ("sensitivity", "specificity", "precision", "f1", *RANKING_METRICS)
METRICS = (
    "accuracy",
    "balanced_accuracy",
    "sensitivity",
    "specificity",
    "precision",
    "f1",
    "mcc",
    "kappa",
    *RANKING_METRICS,
)
#: The columns of a printed table.
MAIN_METRICS = ("accuracy", "sensitivity", "specificity", "mcc", *RANKING_METRICS)


def compute_metrics(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    y_score: ArrayLike | None = None,
    *,
    classes: ArrayLike | None = None,
    pos_label: Any = None,
) -> pd.Series:
    """Compute every metric of some predictions.

    With two classes, sensitivity, specificity, precision, F1, AUROC and AUPRC are those of the
    positive class. With more, they are unweighted means over the classes in `y_true`, each taken
    against the rest. AUPRC is average precision. A metric that the data leave undefined is NaN:
    see :ref:`undefined-metrics`.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_epochs,)
        The true and the predicted labels.
    y_score : array-like of shape (n_epochs, n_classes) or (n_epochs,), optional
        Probabilities or decision values, a column for each of `classes`, or those of the positive
        class alone. Without them AUROC and AUPRC are NaN.
    classes : array-like of shape (n_classes,), optional
        Every class, in the order of the columns. By default those that occur, sorted.
    pos_label : label, optional
        Which of two classes is positive. By default the greater number or, of two names, the one
        that is not ``"normal"`` or ``"N"``.

    Returns
    -------
    Series
        ``accuracy``, ``balanced_accuracy``, ``sensitivity``, ``specificity``, ``precision``,
        ``f1``, ``mcc``, ``kappa``, ``auroc`` and ``auprc``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> scores = sa.evaluation.compute_metrics([0, 0, 1, 1], [0, 0, 0, 1], [0.1, 0.4, 0.3, 0.9])
    >>> scores[["accuracy", "sensitivity", "specificity", "auroc"]].tolist()
    [0.75, 0.5, 1.0, 0.75]
    """
    y_true, y_pred = np.asarray(y_true), np.asarray(y_pred)
    if y_true.ndim != 1 or y_true.shape != y_pred.shape or not len(y_true):
        raise ValueError(
            "y_true and y_pred must each have one label for each epoch, got shapes "
            f"{y_true.shape} and {y_pred.shape}."
        )
    classes = find_classes(np.concatenate([y_true, y_pred])) if classes is None else classes
    classes = np.asarray(classes)
    positive = positive_column(classes, pos_label)
    scores = None if y_score is None else np.asarray(y_score, dtype=float)
    if scores is not None and scores.ndim == 1 and positive is not None:
        scores = np.column_stack([-scores, scores] if positive else [scores, -scores])
    return pd.Series(Tally(y_true, y_pred, scores, classes, positive).metrics())


def make_scorers(*, classes: ArrayLike | None = None, pos_label: Any = None) -> dict[str, Any]:
    """Return a scikit-learn scorer for each metric of `compute_metrics`.

    Parameters
    ----------
    classes : array-like of shape (n_classes,), optional
        Every class. Give it if there are more than two, and a fold may lack one.
    pos_label : label, optional
        As in `compute_metrics`.

    Returns
    -------
    dict of str to scorer
        Pass it, or one of its values, as ``scoring=``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.dummy import DummyClassifier
    >>> X, y = [[0], [0], [0]], [0, 0, 1]
    >>> sa.evaluation.make_scorers()["specificity"](DummyClassifier().fit(X, y), X, y)
    1.0
    """
    classes = None if classes is None else np.unique(np.asarray(classes)).tolist()
    ranking = ("predict_proba", "decision_function")
    return {
        name: make_scorer(
            _score,
            response_method=ranking if name in RANKING_METRICS else "predict",
            metric=name,
            classes=classes,
            positive=pos_label,
        )
        for name in METRICS
    }


def _score(
    y_true: ArrayLike, response: np.ndarray, *, metric: str, classes: Any, positive: Any
) -> float:
    y_pred, y_score = response, None
    if metric in RANKING_METRICS:
        # Of two classes, scikit-learn passes the scores of the one that sorts last.
        y_pred = np.asarray(y_true)
        y_score = np.column_stack([-response, response]) if response.ndim == 1 else response
    return float(
        compute_metrics(y_true, y_pred, y_score, classes=classes, pos_label=positive)[metric]
    )


def find_classes(labels: np.ndarray) -> np.ndarray:
    """Return the sorted classes. Labels that are all 0, or all 1, are taken to be binary."""
    classes = np.unique(labels)
    if len(classes) == 1 and classes[0] in (0, 1):
        return np.array([0, 1], dtype=classes.dtype)
    return classes


def positive_column(classes: np.ndarray, pos_label: Any) -> int | None:
    """Return the position of the positive class, or None if there are more than two."""
    names = classes.tolist()
    if len(names) < 2:
        raise ValueError(f"There is only the class {names}. Name them all in classes=.")
    if pos_label is not None:
        if len(names) > 2 or pos_label not in names:
            raise ValueError(
                f"pos_label={pos_label!r} must be one of two classes, but the classes are {names}."
            )
        return names.index(pos_label)
    if len(names) > 2:
        return None
    if not isinstance(names[0], str):
        return int(np.argmax(classes))
    normal = [is_normal(name) for name in names]
    if sum(normal) != 1:
        raise ValueError(f"Cannot tell which of {names} is the positive class. Give pos_label=.")
    return normal.index(False)


def is_normal(label: Any) -> bool:
    """Tell whether a label is a name for normal breathing."""
    return str(label).lower() in ("normal", "n")


class Tally:
    """Predictions that can be counted under many weightings of the epochs.

    A bootstrap through scikit-learn's functions would check and sort the scores again for each
    resample and each metric. Here that happens once.
    """

    def __init__(
        self,
        y_true: np.ndarray,
        y_pred: np.ndarray,
        y_score: np.ndarray | None,
        classes: np.ndarray,
        positive: int | None,
    ) -> None:
        self.n_classes, self.positive = len(classes), positive
        self.true = _encode(y_true, classes)
        self.cells = self.true * self.n_classes + _encode(y_pred, classes)
        self.ranks = None
        if y_score is None:
            return
        if y_score.shape != (len(y_true), len(classes)):
            raise ValueError(
                f"y_score has shape {y_score.shape}, but there are {len(y_true)} epochs and the "
                f"classes {classes.tolist()}. Give a column for each class, and name them all in "
                "classes=."
            )
        if np.isnan(y_score).any():
            raise ValueError("Some scores are NaN. Look for missing samples or features in X.")
        self.ranks = [np.unique(-column, return_inverse=True)[1] for column in y_score.T]

    def matrix(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the confusion matrix, with a row for each true class."""
        return np.bincount(self.cells, weights, self.n_classes**2).reshape(self.n_classes, -1)

    def of_class(self, column: int, weights: np.ndarray | None = None) -> dict[str, float]:
        """Return the metrics of one class against the rest."""
        rates = class_rates(self.matrix(weights), column)
        areas = (np.nan, np.nan)
        if self.ranks is not None:
            counts = np.bincount(
                2 * self.ranks[column] + (self.true == column),
                weights,
                2 * self.ranks[column].max() + 2,
            )
            areas = curve_areas(counts[1::2], counts[::2])
        return {**rates, **dict(zip(RANKING_METRICS, areas, strict=True))}

    def metrics(self, weights: np.ndarray | None = None) -> dict[str, float]:
        """Return every metric."""
        matrix = self.matrix(weights)
        values = agreement(matrix)
        if self.positive is not None:
            values |= self.of_class(self.positive, weights)
        else:
            rows = [self.of_class(int(i), weights) for i in np.flatnonzero(matrix.sum(axis=1))]
            for row in rows:  # Missing a class altogether must not raise the mean.
                row["precision"] = np.nan_to_num(row["precision"])
            values |= {name: np.mean([row[name] for row in rows]) for name in CLASS_METRICS}
        return {name: float(values[name]) for name in METRICS}


def class_rates(matrix: np.ndarray, column: int) -> dict[str, Any]:
    """Return the rates of one class from matrices of shape (..., n_classes, n_classes)."""
    hits = matrix[..., column, column]
    true, called = matrix[..., column, :].sum(axis=-1), matrix[..., column].sum(axis=-1)
    others = matrix.sum(axis=(-2, -1)) - true
    return {
        "sensitivity": _ratio(hits, true),
        "specificity": _ratio(others - (called - hits), others),
        "precision": _ratio(hits, called),
        "f1": _ratio(2 * hits, true + called),
    }


def agreement(matrix: np.ndarray) -> dict[str, Any]:
    """Return the metrics that treat all classes alike, from matrices as in `class_rates`."""
    matrix = matrix.astype(float)
    true, called = matrix.sum(axis=-1), matrix.sum(axis=-2)
    hits, total = np.diagonal(matrix, axis1=-2, axis2=-1), true.sum(axis=-1)
    chance = (true * called).sum(axis=-1)
    excess = hits.sum(axis=-1) * total - chance
    spread = (total**2 - (true**2).sum(axis=-1)) * (total**2 - (called**2).sum(axis=-1))
    present = np.count_nonzero(true, axis=-1)
    values = {
        "balanced_accuracy": np.nansum(_ratio(hits, true), axis=-1) / present,
        "mcc": np.nan_to_num(_ratio(excess, np.sqrt(spread))),  # 0 for a constant prediction.
        "kappa": _ratio(excess, total**2 - chance),
    }
    values = {name: np.where(present > 1, value, np.nan) for name, value in values.items()}
    return {"accuracy": hits.sum(axis=-1) / total, **values}


def curve_areas(positives: np.ndarray, negatives: np.ndarray) -> tuple[float, float]:
    """Return AUROC and average precision from the counts at each score, highest score first."""
    hits, alarms = np.cumsum(positives, dtype=float), np.cumsum(negatives, dtype=float)
    if not hits[-1] or not alarms[-1]:
        return np.nan, np.nan
    auroc = np.sum(negatives * (hits - positives / 2)) / (hits[-1] * alarms[-1])
    auprc = np.nansum(positives * _ratio(hits, hits + alarms)) / hits[-1]
    return float(auroc), float(auprc)


def _ratio(part: Any, whole: Any) -> np.ndarray:
    return np.divide(part, whole, out=np.full(np.shape(whole), np.nan), where=whole > 0)


def _encode(labels: np.ndarray, classes: np.ndarray) -> np.ndarray:
    codes = np.full(len(labels), -1)
    for code, label in enumerate(classes):
        codes[labels == label] = code
    if (codes < 0).any():
        raise ValueError(
            f"The label {labels[codes < 0].tolist()[0]!r} is not one of the classes "
            f"{classes.tolist()}. Leave out epochs without a label."
        )
    return codes
