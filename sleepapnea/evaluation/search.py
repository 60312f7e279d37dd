"""What the searches that validate on whole people have in common."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin
from sklearn.utils import get_tags, indexable
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from sleepapnea.evaluation.metrics import is_normal
from sleepapnea.evaluation.people import Split, make_splits
from sleepapnea.evaluation.precomputing import ForwardsEpochs
from sleepapnea.evaluation.validation import Task
from sleepapnea.preprocessing.inputs import as_epochs


def best_has(method: str) -> Any:
    """Offer a method only if the tuned estimator has it."""
    return available_if(
        lambda self: hasattr(getattr(self, "best_estimator_", self.estimator), method)
    )


class PersonSearch(ForwardsEpochs, ClassifierMixin, MetaEstimatorMixin, BaseEstimator):
    """A classifier that tunes `estimator` on held-out people, and keeps ``best_estimator_``."""

    __metadata_request__fit = {"groups": True}

    pos_label: Any
    best_estimator_: Any

    @best_has("predict_proba")
    def predict_proba(self, X: Any) -> np.ndarray:
        """Give the probabilities of ``best_estimator_``.

        Parameters
        ----------
        X : EpochIndex, array-like or Recording
            Whatever `estimator` takes.

        Returns
        -------
        ndarray of shape (n_epochs, n_classes)
            In the order of ``classes_``.
        """
        check_is_fitted(self)
        return self.best_estimator_.predict_proba(X)

    @property
    def n_features_in_(self) -> int:
        """The number of columns that ``best_estimator_`` takes."""
        return self.best_estimator_.n_features_in_

    def _task(self, X: Any, y: Any, groups: ArrayLike | None, ordered: bool) -> Task:
        """Check the data. `ordered` says that the metric depends on which class is positive."""
        y = column_or_1d(y, warn=True)
        check_classification_targets(y)
        classes, pos_label = np.unique(y), self.pos_label
        if pos_label is None and not ordered and len(classes) == 2:
            pos_label = next(label for label in classes[::-1] if not is_normal(label))
        return Task.of(indexable(as_epochs(X))[0], y, groups, pos_label)

    def _splits(self, task: Task, cv: Any) -> list[Split]:
        if task.people is None and isinstance(cv, Integral):
            return make_splits(cv, task.X, task.y, blocks(task.y, int(cv)))
        return task.split(cv, report_classes=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags


def blocks(y: np.ndarray, n_blocks: int) -> np.ndarray:
    """Stand in for unknown people: cut the epochs of each class, in order, into equal runs."""
    block = np.empty(len(y), int)
    for label in np.unique(y):
        rows = np.flatnonzero(y == label)
        block[rows] = np.arange(len(rows)) * n_blocks // len(rows)
    return block
