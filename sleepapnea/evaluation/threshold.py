"""Choosing a decision threshold on the training people."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sleepapnea._files import PathLike
from sleepapnea._params import check_choice
from sleepapnea.evaluation.metrics import agreement, class_rates
from sleepapnea.evaluation.people import fit_with_people
from sleepapnea.evaluation.precomputing import prepare
from sleepapnea.evaluation.search import PersonSearch
from sleepapnea.evaluation.validation import class_scores, response_method


class ThresholdSearch(PersonSearch):
    """A binary classifier whose threshold is tuned within its training people.

    `fit` cross-validates subject-wise, and takes the threshold that is best for the out-of-fold
    scores, aligned as for `Evaluation.summary`. It then fits on all epochs. Inside `evaluate`, the
    test people play no part in the choice.

    Parameters
    ----------
    estimator : classifier
        With ``predict_proba`` or ``decision_function``.
    metric : {"mcc", "f1", "kappa", "balanced_accuracy", "accuracy"}, default="mcc"
        What to maximise.
    cv : int, splitter or iterable of (train, test), default=5
        As in `evaluate`. Where nothing names the people, a number cuts the data into contiguous
        blocks.
    pos_label, n_jobs, cache_dir
        As in `evaluate`.

    Attributes
    ----------
    best_threshold_ : float
        An epoch is positive above this score.
    best_score_ : float
        The out-of-fold `metric` there. It was chosen for being high, so it is no test result.
    best_estimator_ : classifier
        `estimator`, fitted on all the data.
    classes_ : ndarray of shape (2,)
        The labels.
    pos_label_ : label
        The positive one.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> from sklearn.datasets import make_classification
    >>> from sklearn.linear_model import LogisticRegression
    >>> X, y = make_classification(400, weights=[0.9], class_sep=0.5, random_state=0)
    >>> tuned = sa.evaluation.ThresholdSearch(LogisticRegression(), metric="balanced_accuracy")
    >>> tuned.fit(X, y, groups=np.arange(400) // 40).best_threshold_ < 0.5
    True
    """

    def __init__(
        self,
        estimator: Any,
        *,
        metric: str = "mcc",
        cv: Any = 5,
        pos_label: Any = None,
        n_jobs: int | None = None,
        cache_dir: PathLike | None = None,
    ) -> None:
        self.estimator = estimator
        self.metric = metric
        self.cv = cv
        self.pos_label = pos_label
        self.n_jobs = n_jobs
        self.cache_dir = cache_dir

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None) -> "ThresholdSearch":
        """Tune the threshold, and fit the estimator.

        Parameters
        ----------
        X, y, groups
            As in `evaluate`.

        Returns
        -------
        ThresholdSearch
            Itself.
        """
        check_choice("metric", self.metric, ("mcc", "f1", "kappa", "balanced_accuracy", "accuracy"))
        task = self._task(X, y, groups, ordered=self.metric == "f1")
        if len(task.classes) != 2:
            raise ValueError(
                "Only binary classification is supported. A threshold parts two classes, and y "
                f"has {task.classes.tolist()}: fold them first, as in np.isin(y, [1, 2])."
            )
        if response_method(self.estimator) is None:
            raise TypeError("estimator needs predict_proba or decision_function to be thresholded.")
        splits = self._splits(task, self.cv)
        prepared = prepare(self.estimator, task.X, n_jobs=self.n_jobs, cache_dir=self.cache_dir)
        table = task.run(prepared, splits, n_jobs=self.n_jobs).aligned
        self.best_threshold_, self.best_score_ = best_threshold(
            (table["y_true"] == task.pos_label).to_numpy(),
            table[f"score_{task.pos_label}"].to_numpy(),
            self.metric,
        )
        model = fit_with_people(clone(prepared.rest), prepared.X, task.y, task.people)
        self.best_estimator_ = prepared.join(model)
        self.classes_, self.pos_label_ = task.classes, task.pos_label
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict with the tuned threshold.

        Parameters
        ----------
        X : EpochIndex, array-like or Recording
            Whatever `estimator` takes.

        Returns
        -------
        ndarray of shape (n_epochs,)
            The labels.
        """
        above = self.decision_function(X) > 0
        return self.classes_[above.astype(int)]

    def decision_function(self, X: Any) -> np.ndarray:
        """Give the distance of each score from the threshold.

        Parameters
        ----------
        X : EpochIndex, array-like or Recording
            Whatever `estimator` takes.

        Returns
        -------
        ndarray of shape (n_epochs,)
            Above zero for ``classes_[1]``.
        """
        check_is_fitted(self)
        model, column = self.best_estimator_, self.classes_.tolist().index(self.pos_label_)
        scores = class_scores(model, X, str(response_method(model)), self.classes_)
        return (scores[:, column] - self.best_threshold_) * (1 if column else -1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def best_threshold(positive: np.ndarray, scores: np.ndarray, metric: str) -> tuple[float, float]:
    """Try every threshold that changes a decision. Return the best, and its metric."""
    if positive.all() or not positive.any():
        raise ValueError(
            "The folds of cv test only one class, so no threshold is best. Add people."
        )
    levels, rank = np.unique(scores, return_inverse=True)
    counts = np.bincount(2 * rank + positive, minlength=2 * len(levels)).reshape(-1, 2)
    below = np.vstack([[0, 0], counts.cumsum(axis=0)])
    matrices = np.stack([below, below[-1] - below], axis=-1)
    values = (agreement(matrices) | class_rates(matrices, 1))[metric]
    # Half-way between neighbouring scores, and beyond the ends for a constant prediction.
    edges = np.concatenate([[levels[0] - 1], levels, [levels[-1] + 1]])
    best = int(np.nanargmax(values))
    return float((edges[best] + edges[best + 1]) / 2), float(values[best])
