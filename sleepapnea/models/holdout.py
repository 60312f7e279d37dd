"""Choosing the people whom early stopping watches."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sleepapnea._pipelines import is_sampler, parts
from sleepapnea.models.people import enclosing_fits, find_people, length_of, subjects_of
from sleepapnea.preprocessing.inputs import as_epochs

if TYPE_CHECKING:
    from sleepapnea.models.base import KerasClassifier

_BLOCKS = 20
_DRAWS = 50


@dataclass(frozen=True)
class Provenance:
    """Where the epochs of a fit come from: their people, or else a sampler that has mixed them."""

    people: np.ndarray | None = None
    sampler: str | None = None

    @classmethod
    def of(cls, estimator: Any, X: Any, groups: ArrayLike | None) -> Self:
        """Ask `groups`, then `X`, then the input of each pipeline that `estimator` ends."""
        if groups is not None:
            return cls(find_people(X, groups))
        people = find_people(X, None)
        for pipeline, given in enclosing_fits(estimator):
            if people is not None:
                break
            if samplers := [step for step in parts(pipeline) if is_sampler(step)]:
                return cls(sampler=type(samplers[0]).__name__)
            given = as_epochs(given)
            if subjects_of(given) is not None and length_of(given) == length_of(X):
                people = find_people(given, None)
        return cls(people)


def split(
    estimator: "KerasClassifier",
    labels: np.ndarray,
    usable: np.ndarray,
    provenance: Provenance,
    rng: np.random.Generator,
    *,
    warm: bool,
) -> np.ndarray:
    """Return the epochs to train on. Record on `estimator` who is held out, and who is not."""
    people = provenance.people
    trained: Any = estimator.training_subjects_ if warm else []
    held = np.zeros(len(labels), dtype=bool)
    if estimator.validation_subjects is not None:
        if provenance.sampler:
            raise ValueError(
                f"validation_subjects cannot be held out. {_mixed(provenance.sampler)}."
            )
        held = _named(estimator.validation_subjects, labels, people, trained or [])
    elif not estimator.early_stopping:
        pass
    elif provenance.sampler:
        _warn(_mixed(provenance.sampler))
    elif warm and (kept := _as_before(estimator, labels, people)).any():
        held = kept
    elif warm and (people is None or trained is None or _among(people, trained).all()):
        _warn("warm_start finds no person whom it is sure not to have trained on. Add new people")
    else:
        free = usable if people is None else usable & ~_among(people, trained or [])
        named = None if people is None else people[usable]
        fraction = estimator.validation_fraction
        held[usable] = hold_out(labels[usable], named, fraction, rng, free[usable])

    rows = np.flatnonzero(usable & ~held)
    estimator.validation_rows_ = np.flatnonzero(usable & held)
    estimator._labels_digest = joblib.hash(labels.tobytes())
    if people is None or trained is None:
        estimator.training_subjects_ = None
    else:
        everyone: Any = list(dict.fromkeys([*trained, *people[rows].tolist()]))
        estimator.training_subjects_ = everyone
    watched: list[Any] = [] if people is None else people[estimator.validation_rows_].tolist()
    watched += list(estimator._held_out) if warm and people is not None else []
    learnt = set() if people is None else set(people[rows].tolist())
    estimator._held_out = tuple(name for name in dict.fromkeys(watched) if name not in learnt)
    return rows


def _as_before(
    estimator: "KerasClassifier", labels: np.ndarray, people: np.ndarray | None
) -> np.ndarray:
    """Return a mask of the people that earlier fits held out, or else of their blocks."""
    held = np.zeros(len(labels), dtype=bool)
    if people is not None and len(pd.unique(people)) > 1:
        held = _among(people, estimator._held_out)
    elif joblib.hash(labels.tobytes()) == estimator._labels_digest:
        held[estimator.validation_rows_] = True
    return held & _leaves_every_class(labels, held)


def _leaves_every_class(labels: np.ndarray, held: np.ndarray) -> bool:
    return len(np.unique(labels[~held])) == len(np.unique(labels))


def _among(people: np.ndarray, names: Any) -> np.ndarray:
    return pd.Index(people, dtype=object).isin(list(names))


def _named(names: Any, labels: np.ndarray, people: np.ndarray | None, trained: list) -> np.ndarray:
    """Return a mask of the epochs of the people whom the user chose."""
    names = [names] if np.isscalar(names) else list(names)
    names = [name.item() if isinstance(name, np.generic) else name for name in names]
    if people is None:
        raise ValueError("validation_subjects needs the person of each epoch. Pass groups to fit.")
    held = _among(people, names)
    if not held.any():
        raise ValueError(
            f"None of validation_subjects={names} is among the people of this fit: "
            f"{pd.unique(people).tolist()}. Under cross-validation, name someone in every fold."
        )
    if seen := [name for name in names if name in trained]:
        raise ValueError(f"warm_start has already trained on {seen}. Validate on other people.")
    if not _leaves_every_class(labels, held):
        raise ValueError(f"validation_subjects={names} leaves training without one of the classes.")
    return held


def _mixed(sampler: str) -> str:
    return (
        f"{sampler} has resampled the epochs, so training and validation would share people. "
        f"Pass sampler={sampler}() to the network in place of that step"
    )


def _warn(reason_and_remedy: str) -> None:
    warnings.warn(
        f"Nobody can be held out for early stopping, so all training epochs are run. "
        f"{reason_and_remedy}, or set early_stopping=False.",
        stacklevel=2,
    )


def hold_out(
    labels: np.ndarray,
    people: np.ndarray | None,
    fraction: float,
    rng: np.random.Generator,
    free: np.ndarray | None = None,
) -> np.ndarray:
    """Return a mask of about `fraction` of the epochs: whole people, or else contiguous blocks.

    Of several random draws, the one is kept that has the most classes and then comes nearest to
    that share of each class. Training always keeps every class; where that cannot be, nothing is
    held out. `free` marks the epochs that may be chosen, if not all.
    """
    units = np.zeros(1, int) if people is None else pd.factorize(people, use_na_sentinel=False)[0]
    by_person = units.max() > 0
    if not by_person:
        units = np.arange(len(labels)) * min(_BLOCKS, len(labels)) // len(labels)
    classes = np.unique(labels, return_inverse=True)[1]
    counts = np.zeros((units.max() + 1, classes.max() + 1))
    np.add.at(counts, (units, classes), 1)
    totals = counts.sum(axis=0)

    candidates = np.unique(units if free is None else units[free])
    best, lowest = np.empty(0, dtype=int), np.inf
    for _ in range(_DRAWS if len(candidates) else 0):
        order = rng.permutation(candidates)
        shares = counts[order].cumsum(axis=0) / totals
        # A class that validation lacks costs more than any error in size.
        cost = np.abs(shares - fraction).mean(axis=1) + (shares == 0).sum(axis=1)
        cost[(shares == 1).any(axis=1)] = np.inf
        if cost.min() < lowest:
            best, lowest = order[: cost.argmin() + 1], cost.min()
    if by_person and not len(best):
        _warn("Any choice would take a whole class out of training. Add people")
    return np.isin(units, best)
