"""Several evaluations side by side: of models, of channels, and of ways to split."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.model_selection import StratifiedKFold

from sleepapnea._files import PathLike
from sleepapnea._params import check_choice
from sleepapnea.data.index import EpochIndex
from sleepapnea.evaluation.metrics import MAIN_METRICS, METRICS
from sleepapnea.evaluation.people import make_splits, warn_of_inner_leaks
from sleepapnea.evaluation.precomputing import prepare
from sleepapnea.evaluation.result import Evaluation
from sleepapnea.evaluation.validation import Task
from sleepapnea.models.people import one_per_epoch

_log = logging.getLogger(__name__)


class Comparison(Mapping[str, Evaluation]):
    """Evaluations by name, as `compare`, `ablate_channels` and `audit_leakage` return them.

    It reads like a dict, and prints as a table.

    Parameters
    ----------
    results : mapping of str to Evaluation
        Build one yourself to compare models that need a different ``X``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.dummy import DummyClassifier
    >>> X, y, people = [[0]] * 6, [0, 0, 1] * 2, list("aaabbb")
    >>> result = sa.evaluation.evaluate(DummyClassifier(), X, y, people, cv=2)
    >>> sa.evaluation.Comparison({"always normal": result}).summary["auroc"].to_dict()
    {'always normal': 0.5}
    """

    def __init__(self, results: Mapping[str, Evaluation]) -> None:
        self._results = dict(results)

    @property
    def summary(self) -> pd.DataFrame:
        """`Evaluation.summary` for each name. Compare models by this table."""
        return pd.DataFrame([result.summary for result in self.values()], index=list(self))

    @property
    def pooled(self) -> pd.DataFrame:
        """`Evaluation.pooled` for each name. Its bias favours models with class weights."""
        return pd.DataFrame([result.pooled for result in self.values()], index=list(self))

    def ttest(self, metric: str = "auroc", baseline: str | None = None) -> pd.DataFrame:
        """Test each result against one of them, with a t-test paired by fold.

        Folds share training data, so the plain test finds differences too readily. The corrected
        one (Nadeau and Bengio, 2003) multiplies the variance of the differences by
        ``1 / n_folds + n_test / n_train`` in place of ``1 / n_folds``.

        Parameters
        ----------
        metric : str, default="auroc"
            One of those of `compute_metrics`. Folds in which it is undefined are left out.
        baseline : str, optional
            The name to test the others against. By default the first.

        Returns
        -------
        DataFrame
            A row for each other name: the mean ``difference`` from the baseline, the corrected
            ``t`` and two-sided ``p``, ``t_uncorrected``, ``p_uncorrected`` and ``n_folds``. Nothing
            is adjusted for the number of comparisons.
        """
        check_choice("metric", metric, METRICS)
        baseline = next(iter(self)) if baseline is None else baseline
        reference, rows = self[baseline], {}
        for name in (name for name in self if name != baseline):
            if not _same_folds(self[name], reference):
                raise ValueError(
                    f"{name!r} and {baseline!r} were not tested on the same folds and labels, so "
                    "they cannot be paired. Use compare, or give both the same cv."
                )
            differences = (self[name].per_fold[metric] - reference.per_fold[metric]).dropna()
            if len(differences) < 2:
                raise ValueError(
                    f"A t-test needs {metric} in at least 2 folds, but {name!r} and {baseline!r} "
                    f"have it in {len(differences)}. Use more folds, or another metric."
                )
            sizes = reference.folds.loc[differences.index]
            rows[name] = _paired_t(differences, sizes["n_test"].sum() / sizes["n_train"].sum())
        return pd.DataFrame.from_dict(rows, orient="index")

    def __getitem__(self, name: str) -> Evaluation:
        if name not in self._results:
            raise KeyError(f"There is no result {name!r}. Choose from {list(self)}.")
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return self.summary.reindex(columns=MAIN_METRICS).to_string(float_format="{:.3f}".format)


def compare(
    estimators: Mapping[str, Any],
    X: Any,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    cv: Any = 5,
    n_jobs: int | None = None,
    cache_dir: PathLike | None = None,
    pos_label: Any = None,
) -> Comparison:
    """Evaluate several classifiers on the very same folds.

    Pipelines that begin with the same stateless transformers share one feature table.

    Parameters
    ----------
    estimators : mapping of str to classifier
        The models, by name.
    X, y, groups, cv, n_jobs, cache_dir, pos_label
        As in `evaluate`.

    Returns
    -------
    Comparison
        An `Evaluation` for each name.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> from sklearn.datasets import make_classification
    >>> from sklearn.dummy import DummyClassifier
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y = make_classification(200, random_state=0)
    >>> models = {"chance": DummyClassifier(), "bayes": GaussianNB()}
    >>> results = sa.evaluation.compare(models, X, y, groups=np.arange(200) // 20)
    >>> bool(results.ttest("auroc").loc["bayes", "p"] < 0.01)
    True
    """
    if not isinstance(estimators, Mapping) or not estimators:
        raise TypeError("estimators must map names to classifiers, as in {'forest': pipeline}.")
    task = Task.of(X, y, groups, pos_label)
    splits = task.split(cv)
    known: dict[str, Any] = {}
    results = {}
    for name, estimator in estimators.items():
        _log.info("%s", name)
        warn_of_inner_leaks(estimator, stacklevel=2)
        prepared = prepare(estimator, task.X, n_jobs=n_jobs, cache_dir=cache_dir, known=known)
        results[name] = task.run(prepared, splits, n_jobs=n_jobs)
    return Comparison(results)


def audit_leakage(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    records: ArrayLike | None = None,
    n_splits: int = 5,
    random_state: Any = 0,
    n_jobs: int | None = None,
    cache_dir: PathLike | None = None,
    pos_label: Any = None,
) -> Comparison:
    """Score one classifier with shuffled epochs, by record and by person.

    Only the last says how it does on someone new. The gap to the others is what it gains by
    recognising a night or a person. The features are computed once for all three.

    Parameters
    ----------
    estimator, X, y, groups
        As in `evaluate`.
    records : array-like of shape (n_epochs,), optional
        The night of each epoch. By default ``X.records``.
    n_splits : int, default=5
        Folds of each kind: `~sklearn.model_selection.StratifiedKFold` for the epochs, and
        `~sklearn.model_selection.GroupKFold` for the others.
    random_state : int, RandomState or None, default=0
        Seeds the shuffling of epochs.
    n_jobs, cache_dir, pos_label
        As in `evaluate`.

    Returns
    -------
    Comparison
        With the names ``"shuffled epochs"``, ``"by record"`` and ``"by person"``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.ensemble import HistGradientBoostingClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> nights = sa.datasets.simulate_cohort(3, 1800, channels=[], nights_per_subject=2, ahi=30)
    >>> X, y, groups = sa.make_epochs(nights, duration=60)
    >>> pipe = make_pipeline(sa.HRVFeatures(), HistGradientBoostingClassifier(max_iter=10))
    >>> list(sa.evaluation.audit_leakage(pipe, X, y, n_splits=2))
    ['shuffled epochs', 'by record', 'by person']
    """
    task = Task.of(X, y, groups, pos_label)
    if records is None and not isinstance(X, EpochIndex):
        raise ValueError(
            "The audit needs the night of each epoch, and X does not carry them. Pass records=, "
            "which is the same as groups if each person has one night."
        )
    nights = one_per_epoch(X.records if records is None else records, len(task.y), "records")
    by_person = task.split(n_splits)
    shuffle = StratifiedKFold(n_splits, shuffle=True, random_state=random_state)
    schemes = {
        "shuffled epochs": make_splits(shuffle, task.X, task.y, None),
        "by record": make_splits(n_splits, task.X, task.y, nights),
        "by person": by_person,
    }
    warn_of_inner_leaks(estimator, stacklevel=2)
    prepared = prepare(estimator, task.X, n_jobs=n_jobs, cache_dir=cache_dir)
    return Comparison(
        {name: task.run(prepared, splits, n_jobs=n_jobs) for name, splits in schemes.items()}
    )


def _same_folds(first: Evaluation, second: Evaluation) -> bool:
    columns = ["fold", "y_true"]
    same_rows = first.predictions[columns].equals(second.predictions[columns])
    return same_rows and first.folds["n_train"].equals(second.folds["n_train"])


def _paired_t(differences: pd.Series, test_to_train: float) -> dict[str, float]:
    n, mean = len(differences), np.float64(differences.mean())
    row: dict[str, Any] = {"difference": mean}
    for suffix, share in (("", 1 / n + test_to_train), ("_uncorrected", 1 / n)):
        with np.errstate(divide="ignore"):
            t = mean / np.sqrt(differences.var() * share) if mean else 0.0
        row |= {f"t{suffix}": t, f"p{suffix}": 2 * stats.t.sf(abs(t), n - 1)}
    return row | {"n_folds": n}
