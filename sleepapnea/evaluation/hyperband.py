"""Hyperband, with subject-wise validation."""

import math
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.model_selection import ParameterSampler
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sleepapnea._files import PathLike
from sleepapnea._parallel import progress
from sleepapnea._params import check_choice, check_count
from sleepapnea.evaluation.metrics import CLASS_METRICS, METRICS
from sleepapnea.evaluation.people import Split, fit_with_people, split_people
from sleepapnea.evaluation.precomputing import Prepared, prepare, searched_names
from sleepapnea.evaluation.search import PersonSearch, best_has, blocks
from sleepapnea.evaluation.validation import Task

_MOST_CANDIDATES = 1000


class HyperbandSearch(PersonSearch):
    """A classifier tuned by Hyperband on held-out people.

    Hyperband (Li et al., 2018) tries many settings for a few training epochs, and trains the best
    for longer. Each trial trains from the start, and no file is left behind. It works with any
    classifier, and on any backend of Keras.

    Parameters
    ----------
    estimator : classifier
        A network, or a Pipeline that ends in one.
    param_distributions : dict or list of dict
        Lists or distributions of values, as in `~sklearn.model_selection.RandomizedSearchCV`.
    metric : str, default="auroc"
        The metric of `compute_metrics` to maximise.
    cv : float, int, splitter or iterable of (train, test), default=0.2
        A float holds out that share of the people. Anything else is as in `evaluate`. Where nothing
        names the people, contiguous blocks of epochs stand in for them.
    max_epochs : int, default=27
        Maximum number of training epochs in a trial.
    factor : int, default=3
        Each round keeps one in `factor` settings, and trains them `factor` times longer.
    resource : str, optional
        The parameter that counts training epochs, such as ``"max_iter"``. By default the
        network's ``epochs``.
    random_state : int, RandomState or None
        Seeds the settings and the held-out people. The estimator has its own.
    pos_label, n_jobs, cache_dir
        As in `evaluate`.

    Attributes
    ----------
    best_params_ : dict
        The settings of the best trial, its `resource` included.
    best_score_ : float
        Its `metric`. It was chosen for being high, so it is no test result.
    best_estimator_ : classifier
        `estimator` with those settings, fitted on all the data.
    trials_ : dict of list
        The ``params``, ``epochs`` and ``score`` of each trial, ready for `pandas.DataFrame`.
    classes_ : ndarray of shape (n_classes,)
        The labels.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> network = sa.DenseClassifier(early_stopping=False, random_state=0)
    >>> space = {"learning_rate": [1e-9, 0.03]}
    >>> search = sa.evaluation.HyperbandSearch(network, space, max_epochs=2, random_state=0)
    >>> search.fit(X, X[:, 0] > 0, groups=np.arange(100) // 20).best_params_
    {'learning_rate': 0.03, 'epochs': 2}
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        metric: str = "auroc",
        cv: Any = 0.2,
        max_epochs: int = 27,
        factor: int = 3,
        resource: str | None = None,
        random_state: Any = None,
        pos_label: Any = None,
        n_jobs: int | None = None,
        cache_dir: PathLike | None = None,
    ) -> None:
        self.estimator = estimator
        self.param_distributions = param_distributions
        self.metric = metric
        self.cv = cv
        self.max_epochs = max_epochs
        self.factor = factor
        self.resource = resource
        self.random_state = random_state
        self.pos_label = pos_label
        self.n_jobs = n_jobs
        self.cache_dir = cache_dir

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None) -> "HyperbandSearch":
        """Run the trials, and fit the best settings.

        Parameters
        ----------
        X, y, groups
            As in `evaluate`.

        Returns
        -------
        HyperbandSearch
            Itself.
        """
        check_choice("metric", self.metric, METRICS)
        check_count("max_epochs", self.max_epochs)
        check_count("factor", self.factor, 2)
        resource, rng = self._resource(), check_random_state(self.random_state)
        task = self._task(X, y, groups, ordered=self.metric in set(CLASS_METRICS) - {"auroc"})
        splits = self._validation(task, rng)
        candidates = self._candidates(rng)
        tables: dict[str, Any] = {}
        scores: dict[tuple[int, int], float] = {}

        def prepared(index: int, epochs: int) -> Prepared:
            settings = clone({**candidates[index], resource: epochs}, safe=False)
            model = clone(self.estimator).set_params(**settings)
            return prepare(
                model, task.X, n_jobs=self.n_jobs, cache_dir=self.cache_dir, known=tables
            )

        def score(index: int, epochs: int) -> float:
            if (index, epochs) not in scores:
                result = task.run(prepared(index, epochs), splits, n_jobs=self.n_jobs)
                scores[index, epochs] = float(result.summary[self.metric])
            return scores[index, epochs]

        _run_hyperband(score, cycle(range(len(candidates))), self.max_epochs, self.factor)
        if not (defined := [trial for trial, value in scores.items() if not np.isnan(value)]):
            raise ValueError(
                f"{self.metric} is undefined in every trial. Hold out people of every class, or "
                "choose another metric."
            )
        index, epochs = max(defined, key=lambda trial: (scores[trial], trial[1]))
        best = prepared(index, epochs)
        self.best_estimator_ = best.join(fit_with_people(best.rest, best.X, task.y, task.people))
        self.best_params_ = {**candidates[index], resource: epochs}
        self.best_score_, self.classes_ = scores[index, epochs], task.classes
        self.trials_ = {
            "params": [candidates[index] for index, _ in scores],
            "epochs": [epochs for _, epochs in scores],
            "score": list(scores.values()),
        }
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Predict with ``best_estimator_``.

        Parameters
        ----------
        X : EpochIndex, array-like or Recording
            Whatever `estimator` takes.

        Returns
        -------
        ndarray of shape (n_epochs,)
            The labels.
        """
        check_is_fitted(self)
        return self.best_estimator_.predict(X)

    @best_has("decision_function")
    def decision_function(self, X: Any) -> np.ndarray:
        """Give the decision values of ``best_estimator_``.

        Parameters
        ----------
        X : EpochIndex, array-like or Recording
            Whatever `estimator` takes.

        Returns
        -------
        ndarray of shape (n_epochs,) or (n_epochs, n_classes)
            The values.
        """
        check_is_fitted(self)
        return self.best_estimator_.decision_function(X)

    def _resource(self) -> str:
        names = self.estimator.get_params()
        if self.resource is None:
            found = [name for name in names if name.split("__")[-1] == "epochs"]
        else:
            found = [name for name in names if name == self.resource]
        if len(found) != 1:
            raise ValueError(
                "Hyperband needs the one parameter that counts training epochs, but the estimator "
                f"has {len(found)} called {self.resource or 'epochs'!r}. Give its full name as "
                "resource=."
            )
        if found[0] in searched_names(self):
            raise ValueError(f"Hyperband sets {found[0]}. Take it out of param_distributions.")
        return found[0]

    def _validation(self, task: Task, rng: np.random.RandomState) -> list[Split]:
        if not isinstance(self.cv, float):
            return self._splits(task, self.cv)
        people = blocks(task.y, 10) if task.people is None else task.people
        train, test = split_people(
            people, (1 - self.cv, self.cv), stratify=task.y, random_state=rng
        )
        return [(train, test)]

    def _candidates(self, rng: np.random.RandomState) -> list[dict[str, Any]]:
        """Return settings in random order. A finite grid gives each of its settings once."""
        sampler = ParameterSampler(self.param_distributions, _MOST_CANDIDATES, random_state=rng)
        drawn = list(ParameterSampler(self.param_distributions, len(sampler), random_state=rng))
        return [drawn[i] for i in rng.permutation(len(drawn))]


def _run_hyperband(
    score: Callable[[int, int], float], candidates: Iterator[int], max_epochs: int, factor: int
) -> None:
    """Call ``score(candidate, epochs)`` for each trial, and promote the best of each round."""
    brackets = schedule(max_epochs, factor)
    with progress(total=sum(n for rounds in brackets for n, _ in rounds), desc="Trials") as bar:
        for rounds in brackets:
            ranked = list(dict.fromkeys(islice(candidates, rounds[0][0])))  # A grid may run out.
            for n_trials, epochs in rounds:
                scores = {}
                for candidate in ranked[:n_trials]:
                    scores[candidate] = np.nan_to_num(score(candidate, epochs), nan=-np.inf)
                    bar.update()
                bar.update(n_trials - len(scores))
                ranked = sorted(scores, key=scores.__getitem__, reverse=True)


def schedule(max_epochs: int, factor: int) -> list[list[tuple[int, int]]]:
    """Return the number of trials and of training epochs in each round of each bracket."""
    most = 0
    while factor ** (most + 1) <= max_epochs:
        most += 1
    return [
        [
            (
                math.ceil((most + 1) * factor**left / (cuts + 1)),
                math.ceil(max_epochs / factor**left),
            )
            for left in range(cuts, -1, -1)
        ]
        for cuts in range(most, -1, -1)
    ]
