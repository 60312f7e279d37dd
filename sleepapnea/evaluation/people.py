"""Keeping people apart: in splits, and inside the estimators that split their training data."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    ShuffleSplit,
    StratifiedKFold,
    StratifiedShuffleSplit,
)
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from sleepapnea._pipelines import is_sampler
from sleepapnea.models.people import one_per_epoch

Split = tuple[np.ndarray, np.ndarray]

#: Splitters that take no notice of people.
_BLIND_SPLITTERS = (KFold, StratifiedKFold, ShuffleSplit, StratifiedShuffleSplit)


class LeakageWarning(UserWarning):
    """One person's epochs are on both sides of a split, so the score is too high.

    Examples
    --------
    To reproduce a paper's own split in silence:

    >>> import warnings
    >>> import sleepapnea as sa
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", sa.evaluation.LeakageWarning)
    """


def split_people(
    groups: ArrayLike,
    sizes: Sequence[float] = (0.7, 0.15, 0.15),
    *,
    stratify: ArrayLike | None = None,
    random_state: Any = None,
) -> tuple[np.ndarray, ...]:
    """Divide the epochs into parts, such as training, validation and test, that share no person.

    Parameters
    ----------
    groups : array-like of shape (n_epochs,)
        The person of each epoch.
    sizes : sequence of float, default=(0.7, 0.15, 0.15)
        Each part's share of the people. They sum to 1. Every part gets at least one person.
    stratify : array-like of shape (n_epochs,), optional
        Labels. People are ranked by their share of the commonest label, and each part draws from
        the whole range, so that it has both mild and severe cases.
    random_state : int, RandomState or None
        Seeds the draw.

    Returns
    -------
    tuple of ndarray of int
        The positions of each part, in rising order.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> groups = np.repeat(list("abcdefghij"), 3)
    >>> train, validation, test = sa.evaluation.split_people(groups, (0.7, 0.2, 0.1))
    >>> len(train), len(validation), len(test)
    (21, 6, 3)
    """
    shares = np.asarray(sizes, dtype=float)
    if shares.ndim != 1 or len(shares) < 2 or (shares <= 0).any() or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"sizes must be two or more positive shares that sum to 1, got {sizes!r}.")
    people, person = np.unique(one_per_epoch(groups, None, "groups"), return_inverse=True)
    if len(people) < len(shares):
        raise ValueError(f"{len(shares)} parts need as many people, but there are {len(people)}.")
    counts = np.ones(len(shares), int)
    while counts.sum() < len(people):
        counts[np.argmax(shares * len(people) - counts)] += 1

    rng = check_random_state(random_state)
    order = rng.permutation(len(people))
    if stratify is not None:
        labels = pd.Series(one_per_epoch(stratify, len(person), "stratify"))
        share = np.bincount(person, labels == labels.mode()[0]) / np.bincount(person)
        order = order[np.argsort(share[order], kind="stable")]
    # A part of n people takes one place at random from each n-th of the order.
    places = np.concatenate([(np.arange(n) + rng.uniform(size=n)) / n for n in counts])
    part = np.empty(len(people), int)
    part[order] = np.repeat(np.arange(len(counts)), counts)[np.argsort(places)]
    return tuple(np.flatnonzero(part[person] == i) for i in range(len(counts)))


def make_splits(cv: Any, X: Any, y: np.ndarray, people: np.ndarray | None) -> list[Split]:
    """Return the positions of each fold's epochs. A number means `GroupKFold`."""
    if isinstance(cv, Integral):
        if people is None:
            raise ValueError(
                "Folds by person need the person of each epoch, and X does not carry them. Pass "
                "groups, as make_epochs returns them."
            )
        if (n_people := len(np.unique(people))) < int(cv):
            raise ValueError(
                f"{cv} folds need at least {cv} people, but there are {n_people}. Lower cv."
            )
        cv = GroupKFold(cv)
    if isinstance(cv, str) or not (hasattr(cv, "split") or np.iterable(cv)):
        raise TypeError(f"cv must be a number, a splitter or (train, test) pairs, got {cv!r}.")
    if hasattr(cv, "split"):
        with warnings.catch_warnings():  # `evaluate` has a more telling warning for this.
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            cv = list(cv.split(X, y, people))
    rows, splits = np.arange(len(y)), []
    for pair in cv:
        if len(pair) != 2 or any(
            np.ndim(side) != 1 or not len(rows[side]) for side in _sides(pair)
        ):
            raise ValueError(
                "Each fold of cv must be a pair (train, test) of positions or masks, neither "
                "empty. For a single split, pass cv=[(train, test)]."
            )
        train, test = _sides(pair)
        splits.append((rows[train], rows[test]))
    if not splits:
        raise ValueError("cv gave no folds. If it is a generator, it may have been used up.")
    return splits


def _sides(pair: Any) -> list[np.ndarray]:
    return [np.asarray(side) if np.size(side) else np.empty(0, int) for side in pair]


def shared_people(splits: list[Split], people: np.ndarray) -> list[np.ndarray]:
    """Return, for each fold, the people on both of its sides."""
    names, person = np.unique(people, return_inverse=True)
    return [names[np.intersect1d(person[train], person[test])] for train, test in splits]


def fit_with_people(estimator: Any, X: Any, y: np.ndarray, people: np.ndarray | None) -> Any:
    """Fit in place, giving `people` as ``groups`` to each part of it that takes them.

    Only metadata routing reaches every part, such as both a search's splitter and the network that
    it tunes, so it is switched on for this fit whatever the global setting.
    """
    if people is None:
        return estimator.fit(X, y)
    if has_fit_parameter(estimator, "groups"):
        return estimator.fit(X, y, groups=people)
    takers = [(part, resampled) for part, resampled in _parts(estimator) if _takes_groups(part)]
    if all(resampled for _, resampled in takers):
        return estimator.fit(X, y)
    with config_context(enable_metadata_routing=True):
        for part, resampled in takers:
            if has_fit_parameter(part, "groups") and hasattr(part, "set_fit_request"):
                part.set_fit_request(groups=not resampled)
        try:
            routed = get_routing_for_object(estimator).consumes("fit", ["groups"])
        except NotImplementedError:  # A part, such as AdaBoost, refuses routing altogether.
            routed = False
        if routed:
            return estimator.fit(X, y, groups=people)
    with config_context(enable_metadata_routing=False):
        return estimator.fit(X, y, **dict.fromkeys(_group_arguments(estimator), people))


def _group_arguments(estimator: Any) -> Iterator[str]:
    """Yield the names under which ``fit`` takes people without routing, as in ``step__groups``."""
    if isinstance(estimator, Pipeline):
        for name, step in estimator.steps:
            yield from (f"{name}__{argument}" for argument in _group_arguments(step))
            if is_sampler(step):
                return
    elif isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        yield "groups"
        yield from (name for name in _group_arguments(estimator.estimator) if name != "groups")
    elif has_fit_parameter(estimator, "groups"):
        yield "groups"


def warn_of_inner_leaks(estimator: Any, stacklevel: int) -> None:
    """Warn of each part that splits its training data, and cannot keep people apart."""
    for part, resampled in _parts(estimator):
        name, cv = type(part).__name__, getattr(part, "cv", "none")
        # For these, cv=None means five folds that ignore people; for others, no folds at all.
        folds_by_default = hasattr(part, "estimator") or hasattr(part, "estimators")
        if resampled and _takes_groups(part) and getattr(part, "early_stopping", True):
            problem = (
                f"{name} comes after a sampler, whose epochs belong to nobody, so it cannot hold "
                "out whole people. Give a network its sampler as sampler=, and put a search around "
                "the sampler."
            )
        elif _takes_groups(part):
            continue
        elif isinstance(cv, (Integral, *_BLIND_SPLITTERS)) or (cv is None and folds_by_default):
            problem = (
                f"{name}(cv={cv!r}) puts training people on both sides of its own folds, and so "
                "favours settings that recognise them. Give it cv=GroupKFold()."
            )
        else:
            continue
        warnings.warn(problem, LeakageWarning, stacklevel=stacklevel + 1)


def _takes_groups(part: Any) -> bool:
    if isinstance(part, BaseEstimator):
        return has_fit_parameter(part, "groups")
    return bool(get_routing_for_object(part).consumes("split", ["groups"]))


def _parts(value: Any, resampled: bool = False) -> Iterator[tuple[Any, bool]]:
    """Yield each estimator and splitter within `value`, and whether a sampler comes before it."""
    if isinstance(value, FrozenEstimator | type | str):
        return
    if isinstance(value, Pipeline):
        yield value, resampled
        for _, step in value.steps:
            yield from _parts(step, resampled)
            resampled = resampled or is_sampler(step)
    elif isinstance(value, BaseEstimator):
        yield value, resampled
        yield from _parts(value.get_params(deep=False), resampled)
    elif hasattr(value, "split"):
        yield value, resampled
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _parts(item, resampled)
