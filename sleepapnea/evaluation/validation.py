"""Cross-validation by person."""

import logging
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.utils import _safe_indexing
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.parallel import Parallel, delayed

from sleepapnea._files import PathLike
from sleepapnea._parallel import progress
from sleepapnea._pipelines import is_sampler, parts
from sleepapnea.data.index import EpochIndex
from sleepapnea.evaluation.alignment import RULED_OUT, reference_epochs
from sleepapnea.evaluation.metrics import find_classes, positive_column
from sleepapnea.evaluation.people import (
    LeakageWarning,
    Split,
    fit_with_people,
    make_splits,
    shared_people,
    warn_of_inner_leaks,
)
from sleepapnea.evaluation.precomputing import Prepared, prepare
from sleepapnea.evaluation.result import Evaluation, score_columns
from sleepapnea.models.people import find_people, length_of, one_per_epoch, subjects_of
from sleepapnea.preprocessing.inputs import as_epochs

#: By method, in order of preference: the score of a class that a fold never trained on.
_RULED_OUT = {"predict_proba": 0.0, "decision_function": RULED_OUT}

_log = logging.getLogger(__name__)


def evaluate(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    cv: Any = 5,
    n_jobs: int | None = None,
    cache_dir: PathLike | None = None,
    pos_label: Any = None,
    keep_estimators: bool = False,
) -> Evaluation:
    """Cross-validate a classifier, subject-wise unless `cv` says otherwise.

    Leading stateless transformers run once for all folds, also within a search that does not tune
    them. Each step or splitter that takes ``groups`` is given the training people, whether or not
    metadata routing is on. `~sklearn.model_selection.cross_val_predict` does not pass them on by
    default, so its predictions can differ if there is such a step.

    Parameters
    ----------
    estimator : classifier
        Usually a Pipeline, scikit-learn's or imbalanced-learn's. It is cloned, and not changed.
    X : EpochIndex, mne.Epochs or array-like of shape (n_epochs, ...)
        The epochs, or a table of their features.
    y : array-like of shape (n_epochs,)
        The labels.
    groups : array-like of shape (n_epochs,), optional
        The person of each epoch. By default ``X.subjects``.
    cv : int, splitter or iterable of (train, test), default=5
        A number means `~sklearn.model_selection.GroupKFold`. Some epochs may go untested.
    n_jobs : int, optional
        How many nights, and then folds, to work on at once.
    cache_dir : path, optional
        Keeps the features of each night, so that another run resumes from them.
    pos_label : label, optional
        As in `compute_metrics`.
    keep_estimators : bool, default=False
        Keep each fold's fitted estimator in the result.

    Returns
    -------
    Evaluation
        The prediction for each test epoch, and the metrics.

    Warns
    -----
    LeakageWarning
        If a person is on both sides of a fold, or of the folds of a search inside `estimator`.
    UserWarning
        If a fold has a single class to test, or lacks a class to train on.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.ensemble import HistGradientBoostingClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> nights = sa.datasets.simulate_cohort(4, duration=1800, channels=[], ahi=30)
    >>> X, y, groups = sa.make_epochs(nights, duration=60)
    >>> pipe = make_pipeline(sa.HRVFeatures(), HistGradientBoostingClassifier(max_iter=10))
    >>> result = sa.evaluation.evaluate(pipe, X, y, cv=2)
    >>> result.per_fold["n_epochs"].tolist()
    [60, 60]
    """
    task = Task.of(X, y, groups, pos_label)
    splits = task.split(cv)
    warn_of_inner_leaks(estimator, stacklevel=2)
    prepared = prepare(estimator, task.X, n_jobs=n_jobs, cache_dir=cache_dir)
    return task.run(prepared, splits, n_jobs=n_jobs, keep_estimators=keep_estimators)


@dataclass(frozen=True)
class Task:
    """Checked epochs, labels and people."""

    X: Any
    y: np.ndarray
    people: np.ndarray | None
    classes: np.ndarray
    pos_label: Any

    @classmethod
    def of(cls, X: Any, y: ArrayLike, groups: ArrayLike | None, pos_label: Any) -> "Task":
        """Check the arguments of `evaluate`."""
        X = as_epochs(X)
        labels = one_per_epoch(y, length_of(X), "y")
        check_classification_targets(labels)
        if len(np.unique(labels)) < 2:
            raise ValueError(
                f"y has no more than one class, {np.unique(labels).tolist()}: there is nothing to "
                "tell apart. Add nights with and without apnea."
            )
        classes = find_classes(labels)
        column = positive_column(classes, pos_label)
        positive = None if column is None else classes.tolist()[column]
        return cls(X, labels, find_people(X, groups), classes, positive)

    def split(self, cv: Any, report_classes: bool = True) -> list[Split]:
        """Return the folds, and warn the caller's caller of what is wrong with them."""
        splits = make_splits(cv, self.X, self.y, self.people)
        shared = self._shared(splits)
        if leaky := [fold for fold, people in enumerate(shared) if len(people)]:
            warnings.warn(
                f"{len(leaky)} of {len(splits)} folds have the same people in training and test "
                f"(such as {shared[leaky[0]].tolist()[0]!r}), so the scores overstate how the "
                "model does on someone new. Split by person, as cv=5 does.",
                LeakageWarning,
                stacklevel=3,
            )
        if report_classes:
            self._report_classes(splits)
        return splits

    def _report_classes(self, splits: list[Split]) -> None:
        """Report the folds in which a metric is undefined, or a class cannot be learnt."""
        counts = np.array([[len(np.unique(self.y[side])) for side in split] for split in splits])
        if folds := np.flatnonzero(counts[:, 0] < len(self.classes)).tolist():
            warnings.warn(
                f"Folds {folds} lack a class in training, and never predict it. Add people, or use "
                "StratifiedGroupKFold.",
                stacklevel=4,
            )
        if folds := np.flatnonzero(counts[:, 1] == 1).tolist():
            warnings.warn(
                f"Folds {folds} have a single class to test, so some of their own metrics are NaN. "
                "Their epochs still count in the summary.",
                stacklevel=4,
            )

    def run(
        self,
        prepared: Prepared,
        splits: list[Split],
        *,
        n_jobs: int | None = None,
        keep_estimators: bool = False,
    ) -> Evaluation:
        """Fit and predict each fold."""
        response = response_method(prepared.rest)
        common = None
        if response and len(splits) > 1:
            common = _safe_indexing(prepared.X, reference_epochs([s[1] for s in splits], self.y))
        # Bound, not passed: Dask would keep passed arrays on one worker, and lose them with it.
        folds = (
            partial(
                _run_fold,
                clone(prepared.rest),
                _safe_indexing(prepared.X, train),
                self.y[train],
                None if self.people is None else self.people[train],
                _safe_indexing(prepared.X, test),
                common,
                self.classes,
                response,
                keep_estimators,
            )
            for train, test in splits
        )
        done = Parallel(n_jobs=n_jobs, return_as="generator")(delayed(f)() for f in folds)
        outcomes = []
        for outcome in progress(done, total=len(splits), desc="Folds"):
            outcomes.append(outcome)
            _log.info("fold %d of %d done", len(outcomes), len(splits))
        tables, references, fitted = zip(*outcomes, strict=True)
        rows, pieces = self._describe_epochs(), []
        for fold, ((_, test), table) in enumerate(zip(splits, tables, strict=True)):
            pieces.append(pd.concat([rows.iloc[test], table.set_axis(test)], axis=1))
            pieces[-1].insert(0, "fold", fold)
        predictions = pd.concat(pieces).sort_index(kind="stable").rename_axis("row")
        estimators = [prepared.join(model) for model in fitted] if keep_estimators else None
        sizes = self._describe_folds(splits)
        reference = None if common is None else np.stack(references)
        return Evaluation(
            predictions, self.classes, self.pos_label, response, sizes, estimators, reference
        )

    def _shared(self, splits: list[Split]) -> list[np.ndarray]:
        """Find people on both sides. X may know that two of the caller's groups are one person."""
        known = [people for people in (self.people, subjects_of(self.X)) if people is not None]
        found = [shared_people(splits, people) for people in known]
        return [max(fold, key=len) for fold in zip(*found, strict=True)]

    def _describe_epochs(self) -> pd.DataFrame:
        columns = {} if self.people is None else {"subject": self.people}
        if isinstance(self.X, EpochIndex):
            columns |= {"record": self.X.records, "onset": self.X.onsets}
        return pd.DataFrame({**columns, "y_true": self.y})

    def _describe_folds(self, splits: list[Split]) -> pd.DataFrame:
        columns = {
            "n_train": [len(train) for train, _ in splits],
            "n_test": [len(test) for _, test in splits],
            "train_classes": [len(np.unique(self.y[train])) for train, _ in splits],
            "test_classes": [len(np.unique(self.y[test])) for _, test in splits],
            "shared_people": [len(people) for people in self._shared(splits)] or np.nan,
        }
        return pd.DataFrame(columns).rename_axis("fold")


def response_method(estimator: Any) -> str | None:
    """Return the name of the method that scores each class, if there is one."""
    return next((name for name in _RULED_OUT if hasattr(estimator, name)), None)


def class_scores(model: Any, X: Any, response: str, classes: np.ndarray) -> np.ndarray:
    """Return a column of scores for each of `classes`, also those that `model` never saw."""
    values = np.asarray(getattr(model, response)(X), dtype=float)
    if values.ndim == 1:
        values = np.column_stack([-values, values])
    if values.shape[1] != len(model.classes_):
        raise ValueError(
            f"{type(model).__name__}.{response} gave {values.shape[1]} columns for "
            f"{len(model.classes_)} classes. For an SVC, use decision_function_shape='ovr'."
        )
    scores = np.full((len(values), len(classes)), _RULED_OUT[response])
    scores[:, np.searchsorted(classes, model.classes_)] = values
    return scores


def _run_fold(
    estimator: Any,
    X_train: Any,
    y_train: np.ndarray,
    people: np.ndarray | None,
    X_test: Any,
    X_reference: Any,
    classes: np.ndarray,
    response: str | None,
    keep: bool,
) -> tuple[pd.DataFrame, np.ndarray | None, Any]:
    """Return the test predictions, the scores of the reference epochs, and the estimator."""
    constant = len(np.unique(y_train)) == 1  # Most classifiers refuse. One answer is possible.
    if constant:
        estimator = DummyClassifier().fit(np.zeros((len(y_train), 1)), y_train)
    else:
        fit_with_people(estimator, X_train, y_train, people)
    # Features are computed once for labels and scores. A wrapper may have a threshold of its own.
    *before, model = [step for step in parts(estimator) if not is_sampler(step)] or [estimator]
    for step in before:
        X_test = step.transform(X_test)

    def score(model: Any, X: Any, response: str) -> np.ndarray:
        if not constant:
            return class_scores(model, X, response, classes)
        lowest = _RULED_OUT[response]
        return np.tile(np.where(classes == y_train[0], 1 - lowest, lowest), (length_of(X), 1))

    table, reference = pd.DataFrame({"y_pred": model.predict(X_test)}), None
    if response:
        table[score_columns(classes)] = score(model, X_test, response)
        reference = None if X_reference is None else score(estimator, X_reference, response)
    return table, reference, estimator if keep else None
