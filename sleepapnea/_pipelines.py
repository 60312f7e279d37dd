"""Looking inside a Pipeline, a FeatureUnion, a search or another estimator that wraps one."""

from collections.abc import Iterator
from typing import Any

from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import FeatureUnion, Pipeline

#: Where a wrapper keeps the estimator that it predicts with: a search, then a threshold tuner.
_FITTED_INNER = ("best_estimator_", "estimator_")


def is_sampler(step: Any) -> bool:
    """Tell whether a step follows imbalanced-learn's sampler protocol, and so acts only in fit."""
    return hasattr(step, "fit_resample")


def is_skipped(step: Any) -> bool:
    """Tell whether a step is a placeholder: None, ``"passthrough"`` or ``"drop"``."""
    return step is None or isinstance(step, str)


def parts(estimator: Any) -> list[Any]:
    """Return the steps of a Pipeline or the branches of a FeatureUnion, without placeholders.

    Any other estimator has none.
    """
    if not isinstance(estimator, Pipeline | FeatureUnion):
        return []
    named = estimator.steps if isinstance(estimator, Pipeline) else estimator.transformer_list
    return [part for _, part in named if not is_skipped(part)]


def wrapped(estimator: Any) -> Any | None:
    """Return the one fitted estimator whose predictions a wrapper passes on, if there is one.

    The wrappers are searches, threshold tuners and ``FrozenEstimator``. An ensemble is none, since
    its ``estimator_`` is only the template of its members. Nor is a feature selector.
    """
    from sklearn.frozen import FrozenEstimator

    if isinstance(estimator, FrozenEstimator):
        return estimator.estimator
    state = getattr(estimator, "__dict__", {})
    if "estimators_" in state or isinstance(estimator, TransformerMixin):
        return None
    return next((state[key] for key in _FITTED_INNER if key in state), None)


def chain(estimator: Any) -> list[Any]:
    """Return the estimators that data go through in turn at prediction.

    Nested pipelines and fitted wrappers are opened. Samplers and placeholders are left out.
    """
    if isinstance(estimator, Pipeline):
        return [step for part in parts(estimator) if not is_sampler(part) for step in chain(part)]
    inner = wrapped(estimator)
    return [estimator] if inner is None else chain(inner)


def final_step(estimator: Any) -> Any:
    """Return the estimator that makes the predictions, however deep it is."""
    return chain(estimator)[-1]


def final_input(estimator: Any, X: Any) -> Any:
    """Return `X` as the final step of a fitted estimator receives it."""
    for step in chain(estimator)[:-1]:
        X = step.transform(X)
    return X


def paths(model: Any) -> Iterator[list[Any]]:
    """Yield the fitted steps along each way by which data go through a model."""
    steps = chain(model)
    for i, step in enumerate(steps):
        if branches := _branches(step):
            yield from (steps[:i] + path for branch in branches for path in paths(branch))
            return
    yield steps


def _branches(step: Any) -> list[Any]:
    """Return the fitted estimators that each get a step's input."""
    from sklearn.calibration import CalibratedClassifierCV
    from sklearn.ensemble import StackingClassifier, VotingClassifier

    if isinstance(step, FeatureUnion):
        return parts(step)
    if isinstance(step, CalibratedClassifierCV):
        return [step.calibrated_classifiers_[0].estimator]
    if isinstance(step, VotingClassifier | StackingClassifier):
        return [member for member in step.estimators_ if not is_skipped(member)]
    return []


def walk(estimator: Any) -> Iterator[Any]:
    """Yield an estimator and all that are inside it: in its parameters and in its fitted state."""
    seen: set[int] = set()

    def visit(value: Any) -> Iterator[Any]:
        if id(value) in seen:
            return
        if isinstance(value, BaseEstimator):
            seen.add(id(value))
            yield value
            value = vars(value)
        if isinstance(value, dict | list | tuple):
            for item in value.values() if isinstance(value, dict) else value:
                yield from visit(item)

    return visit(estimator)
