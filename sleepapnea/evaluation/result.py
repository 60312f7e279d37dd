"""Out-of-fold predictions, and the metrics that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sleepapnea._params import check_count, check_number
from sleepapnea.evaluation.alignment import (
    align,
    decision_share,
    redecide_binary,
    redecide_multiclass,
)
from sleepapnea.evaluation.metrics import METRICS, Tally, positive_column


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` returns: a prediction for each test epoch, and its metrics.

    Report `summary`, with its `intervals`. The metrics are those of `compute_metrics`.

    Attributes
    ----------
    predictions : DataFrame
        A row for each test epoch, indexed by its position in ``X``, in that order. The columns are
        ``fold``; ``subject``, ``record`` and ``onset`` (s) where they are known; ``y_true`` and
        ``y_pred``; and ``score_<class>`` for each class. An epoch that no fold tested is absent,
        and one that several folds tested has several rows.
    classes : ndarray of shape (n_classes,)
        The labels, sorted.
    pos_label : label or None
        The positive class. None if there are more than two.
    response : {"predict_proba", "decision_function", None}
        The method that gave the scores. None if the estimator has neither.
    folds : DataFrame
        For each fold, the epochs in ``n_train`` and ``n_test``, the classes in ``train_classes``
        and ``test_classes``, and the number of ``shared_people`` on both sides.
    estimators : list of estimator or None
        The whole fitted estimator of each fold, with ``keep_estimators=True``.
    reference_scores : ndarray of shape (n_folds, n_reference, n_classes) or None
        What each fold's model gave to the same sample of up to 1,000 epochs. Most of them were
        among its training epochs, so they serve only to align the folds. None if there is one
        fold, or no scores.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X, y, people = [[0], [1], [0], [1], [0], [0]], [0, 1, 0, 1, 0, 1], list("aabbcc")
    >>> result = sa.evaluation.evaluate(DecisionTreeClassifier(), X, y, people, cv=3)
    >>> result.per_person["sensitivity"].to_dict()
    {'a': 1.0, 'b': 1.0, 'c': 0.0}
    """

    predictions: pd.DataFrame
    classes: np.ndarray
    pos_label: Any
    response: str | None
    folds: pd.DataFrame
    estimators: list[Any] | None = None
    reference_scores: np.ndarray | None = None

    @property
    def y_score(self) -> np.ndarray | None:
        """The scores of `predictions`, of shape (n_epochs, n_classes), if there are any."""
        return self._scores(self.predictions)

    @cached_property
    def aligned(self) -> pd.DataFrame:
        """`predictions`, with each fold's offset taken out of the scores.

        `summary`, `per_class`, `intervals` and the curves come from this table. Tied scores are
        spread over a small range. Below an AUROC of 0.8, ``y_pred`` is aligned too.
        :ref:`fold-bias` gives the method.
        """
        table, scores = self.predictions.copy(), self.y_score
        if scores is None or self.reference_scores is None:
            return table
        fold, y_true = table["fold"].to_numpy(), table["y_true"].to_numpy()
        arguments = scores, fold, self.reference_scores, self.response == "predict_proba"
        table[score_columns(self.classes)] = align(*arguments, y_true)
        if share := decision_share(self._tally(table).metrics()["auroc"]):
            chosen = np.searchsorted(self.classes, table["y_pred"].to_numpy())
            if (column := positive_column(self.classes, self.pos_label)) is None:
                chosen = redecide_multiclass(scores, align(*arguments, share=share), chosen)
            else:
                shifted = align(*arguments, y_true, share)[:, column]
                called = redecide_binary(scores[:, column], shifted, fold, chosen == column)
                chosen = np.where(called, column, 1 - column)
            table["y_pred"] = self.classes[chosen]
        return table

    @property
    def summary(self) -> pd.Series:
        """Each metric over all test epochs, free of the bias of pooling folds. Report this one.

        An uninformative model gets an AUROC of 0.5 here, however the people differ in prevalence.
        Accuracy has no such bias, and equals that of `pooled`. See :ref:`fold-bias`.
        """
        return pd.Series(self._summariser()(None))

    @property
    def pooled(self) -> pd.Series:
        """Each metric over `predictions` as they are, which is what most papers report.

        It underrates a weak model if the folds differ in prevalence. Prefer `summary`.
        """
        return pd.Series(self._tally(self.predictions).metrics())

    @property
    def per_class(self) -> pd.DataFrame:
        """A row for each class against the rest, with its ``n_epochs``. Aligned like `summary`."""
        tally = self._tally(self.aligned)
        rows = [tally.of_class(column) for column in range(len(self.classes))]
        table = pd.DataFrame(rows, index=pd.Index(self.classes, name="class")).astype(float)
        return table.assign(n_epochs=tally.matrix().sum(axis=1))

    @property
    def per_fold(self) -> pd.DataFrame:
        """A row for each fold, with its ``n_epochs`` and the ``n_classes`` among them."""
        return self._grouped("fold")

    @property
    def per_person(self) -> pd.DataFrame:
        """A row for each person, with their ``n_epochs`` and the ``n_classes`` among them."""
        self._people()
        return self._grouped("subject")

    @property
    def confusion_matrix(self) -> pd.DataFrame:
        """Counts of `predictions`: a row for each true class, a column for each predicted one."""
        return pd.DataFrame(
            self._tally(self.predictions).matrix(),
            index=pd.Index(self.classes, name="true"),
            columns=pd.Index(self.classes, name="predicted"),
        )

    def intervals(
        self, confidence: float = 0.95, *, n_resamples: int = 1000, random_state: Any = 0
    ) -> pd.DataFrame:
        """Give percentile bootstrap intervals of `summary`, resampling whole people.

        They show how much the score depends on who was tested. The fitted models stay as they are.

        Parameters
        ----------
        confidence : float, default=0.95
            The share of resamples that an interval covers.
        n_resamples : int, default=1000
            Those in which a metric is undefined do not count towards its interval.
        random_state : int, Generator or None, default=0
            Seeds the resampling.

        Returns
        -------
        DataFrame
            A row for each metric: ``estimate``, ``low`` and ``high``. The bounds are NaN if only
            one person was tested.
        """
        check_number("confidence", confidence, 0, 1, closed="neither")
        check_count("n_resamples", n_resamples)
        person, people = pd.factorize(self._people(), sort=True)
        summarise, rng, n = self._summariser(), np.random.default_rng(random_state), len(people)
        draws = (np.bincount(rng.integers(n, size=n), minlength=n) for _ in range(n_resamples))
        rows = [summarise(draw[person].astype(float)) for draw in draws] if n > 1 else []
        samples = pd.DataFrame(rows, columns=list(METRICS), dtype=float)
        low, high = (samples.quantile((1 + side * confidence) / 2) for side in (-1, 1))
        return pd.DataFrame({"estimate": pd.Series(summarise(None)), "low": low, "high": high})

    def to_binary(self, positive: ArrayLike) -> "Evaluation":
        """Merge the classes into two, without fitting again.

        Labels and predictions become 1 if they are among `positive`, and 0 if not. Probabilities
        are summed on each side. Of decision values, each side keeps its highest.

        Parameters
        ----------
        positive : label or list of labels
            For ``target="three_class"``, ``[1, 2]`` sets any event against normal breathing, and
            ``2`` sets apnea and hypopnea against the rest.

        Returns
        -------
        Evaluation
            With the classes 0 and 1.
        """
        wanted = np.atleast_1d(positive).tolist()
        if not wanted or not set(wanted) < set(self.classes.tolist()):
            raise ValueError(
                f"positive must be some, but not all, of {self.classes.tolist()}, got {wanted}."
            )
        table = self.predictions.drop(columns=score_columns(self.classes), errors="ignore")
        for column in ("y_true", "y_pred"):
            table[column] = table[column].isin(wanted).astype(int)
        chosen, reference = np.isin(self.classes, wanted), self.reference_scores
        if (scores := self.y_score) is not None:
            table[["score_0", "score_1"]] = self._two_sides(scores, chosen)
        if reference is not None:
            reference = self._two_sides(reference, chosen)
        return replace(
            self, predictions=table, classes=np.arange(2), pos_label=1, reference_scores=reference
        )

    def __repr__(self) -> str:
        parts = [f"{len(self.predictions)} epochs", f"folds={len(self.folds)}"]
        if "subject" in self.predictions:
            parts.append(f"people={self._people().nunique()}")
        scores = self.summary.to_string(float_format="{:.3f}".format)
        return f"Evaluation({', '.join(parts)})\n{scores}"

    def _summariser(self) -> Callable[[np.ndarray | None], dict[str, float]]:
        """Return a function from a weight for each epoch to the metrics of `summary`."""
        tally = self._tally(self.aligned)
        right = (self.predictions["y_true"] == self.predictions["y_pred"]).to_numpy()
        return lambda w: tally.metrics(w) | {"accuracy": float(np.average(right, weights=w))}

    def _two_sides(self, scores: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        negative, positive = scores[..., ~chosen], scores[..., chosen]
        if self.response == "predict_proba":
            return np.stack([negative.sum(axis=-1), positive.sum(axis=-1)], axis=-1)
        margin = positive.max(axis=-1) - negative.max(axis=-1)
        return np.stack([-margin, margin], axis=-1)

    def _people(self) -> pd.Series:
        if "subject" not in self.predictions:
            raise ValueError("The people behind these epochs are unknown. Pass groups to evaluate.")
        return self.predictions["subject"]

    def _scores(self, table: pd.DataFrame) -> np.ndarray | None:
        return table[score_columns(self.classes)].to_numpy() if self.response else None

    def _tally(self, table: pd.DataFrame) -> Tally:
        y_true, y_pred = table["y_true"].to_numpy(), table["y_pred"].to_numpy()
        positive = positive_column(self.classes, self.pos_label)
        return Tally(y_true, y_pred, self._scores(table), self.classes, positive)

    def _grouped(self, column: str) -> pd.DataFrame:
        rows = {
            key: self._tally(part).metrics()
            | {"n_epochs": len(part), "n_classes": part["y_true"].nunique()}
            for key, part in self.predictions.groupby(column)
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(column)


def score_columns(classes: np.ndarray) -> list[str]:
    """Return the names of the columns that hold each class's score."""
    return [f"score_{label}" for label in classes]
